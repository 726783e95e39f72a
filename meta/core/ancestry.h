/* Whether directories lie within a certain one. Every directory that a climb passes is remembered,
 * in a few bits, so any number of questions read each parent record once. */
#ifndef SILTFS_ANCESTRY_H
#define SILTFS_ANCESTRY_H

#include "kv/base/codec.h"
#include "meta/base/number_map.h"
#include "meta/meta.h"

/* Set `meta` and `top`, and zero the rest. */
struct ancestry {
    struct meta *meta;
    uint64_t top;

    struct number_map within, outside; /* bitmaps */
    struct buffer climbed;
    uint64_t dead_end; /* where the last climb that failed had got to */
};

/* Returns 1 if the directory is the top or lies below it, and 0 if it leads to the root or the
 * trash by another way. -ENOENT if it leads nowhere, by a missing parent record or a loop. */
int ancestry_is_within(struct ancestry *ancestry, uint64_t directory);

/* Frees all that it remembers. It can still be used. */
void ancestry_forget(struct ancestry *ancestry);

#endif
