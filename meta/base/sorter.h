/* Sorting any number of byte strings in little memory. What does not fit goes to a nameless file in
 * $TMPDIR or /var/tmp, and stays in memory only if there is no room there. */
#ifndef SILTFS_SORTER_H
#define SILTFS_SORTER_H

#include <stdio.h>

#include "kv/base/codec.h"

/* Start it zeroed, but for the first two fields. */
struct sorter {
    size_t budget_bytes; /* 0 for the default, 8 MiB */
    bool is_secret;      /* the file is then encrypted, with a key that ends with the sorter */

    struct buffer records;
    struct buffer offsets; /* of those */
    FILE *file;
    struct cipher *cipher;
    struct buffer run_ends; /* in the file */
    bool cannot_spill;
};

int sorter_add(struct sorter *sorter, struct slice record);

/* Returns 0 to go on. The record is valid until it returns. */
typedef int sorter_visitor(void *context, struct slice record);

/* Visits the records in the order of slice_compare. Nothing can be added afterwards. */
int sorter_finish(struct sorter *sorter, sorter_visitor *visit, void *context);

void sorter_destroy(struct sorter *sorter);

#endif
