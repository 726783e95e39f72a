/* Sorting any number of byte strings in little memory. What does not fit goes to a nameless file in
 * $TMPDIR or /var/tmp, and stays in memory only if there is no room there. */
#ifndef SILT_SORTER_H
#define SILT_SORTER_H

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

    struct sorter_run *runs; /* null until reading begins; then a heap, and those that have ended */
    size_t run_count, heap_count;
};

int sorter_add(struct sorter *sorter, struct slice record);

/* Adds the record that has been built in a buffer, and empties that. -ENOMEM if it has failed. */
int sorter_drain(struct sorter *sorter, struct buffer *record);

/* Gives the records in the order of slice_compare. Returns 1 having set one, which is valid until
 * the next call, or 0 at the end. Nothing can be added afterwards. */
int sorter_next(struct sorter *sorter, struct slice *record);

/* Returns 0 to go on. The record is valid until it returns. */
typedef int sorter_visitor(void *context, struct slice record);

/* Visits each record that sorter_next gives. */
int sorter_finish(struct sorter *sorter, sorter_visitor *visit, void *context);

void sorter_destroy(struct sorter *sorter);

/* A number in a record, spelled so that it sorts as one. */
static inline void sortable_put(struct buffer *record, uint64_t number) {
    buffer_put_u64(record, __builtin_bswap64(number));
}

static inline uint64_t sortable_take(struct cursor *record) {
    return __builtin_bswap64(cursor_u64(record));
}

#endif
