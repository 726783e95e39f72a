/* Merges sorted sources into one stream: the newest visible version of each key. */
#ifndef SILT_MERGER_H
#define SILT_MERGER_H

#include "kv/store/visibility.h"

/* Set what is wanted of the first three, zero the rest, and add the sources newest first. */
struct merger {
    const struct visibility *visibility; /* null sees everything */
    bool keeps_versions;                 /* the older ones follow the newest */
    bool skips_damage;                   /* if set, a source that meets damage is asked again */
    uint64_t skipped;
    bool is_older; /* the last record has the key of the one before */

    struct buffer inputs;
    size_t heap_size;
    bool started;
    int error;
    struct key previous;
    struct buffer previous_name;
};

/* Takes the source over. A null source counts as a lack of memory. */
void merger_add(struct merger *merger, struct source *source);

/* Returns 1 and a record that is valid until the next call, 0 at the end, or an error. */
int merger_next(struct merger *merger, const struct record **record);

void merger_destroy(struct merger *merger);

#endif
