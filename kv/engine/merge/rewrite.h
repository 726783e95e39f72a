/* The output side of a conversion or a merge: new tables and value segments, in a new view.
 * Everything here needs the edit lock. */
#ifndef SILT_REWRITE_H
#define SILT_REWRITE_H

#include "kv/engine/merge/maintainer.h"
#include "kv/engine/version/retention.h"
#include "kv/store/table/table_writer.h"

/* The zstd levels of what is packed. Tables are merged again and again, and on one thread. */
enum { PACKED_VALUE_LEVEL = 9, PACKED_TABLE_LEVEL = 7 };

/* How tables are compressed. */
struct packing {
    struct dictionary *dictionary; /* or null */
    bool is_quick;                 /* at the store's own level */
};

struct rewrite {
    struct maintainer *maintainer;
    const struct segment_env *env;
    struct view *next;
    enum table_kind kind;   /* may change between tables */
    struct packing packing; /* so may this */
    bool clusters;
    struct retention retention;
    struct visibility visibility; /* of all that has not been rolled back */
    struct table_writer *table;   /* null between tables */
    struct table_writer *history; /* null until a SortedStore needs one */
    bool adds_older;              /* the records that come now are not their key's newest */
    struct value_writer values;
    struct buffer stored;
    struct buffer pointer;
};

/* Whatever this returns, call rewrite_end. */
int rewrite_begin(struct rewrite *rewrite, struct maintainer *maintainer, enum table_kind kind);

/* Adds a record to the open table. A value too large for a table goes to the value log, and a
 * pointer to one that has moved is forwarded. */
int rewrite_add(struct rewrite *rewrite, const struct record *record);

/* Adds a RECORD_POINTER, with its value moved from `from` to a new segment. */
int rewrite_add_moved(struct rewrite *rewrite, const struct record *record, struct segment *from,
                      struct value_pointer pointer);

/* Finishes the open table, if there is one, and its history, as the newest of a range of `next`. */
int rewrite_cut(struct rewrite *rewrite, size_t range);

/* Commits `next` unless `error` is set, frees everything, and returns the first error. */
int rewrite_end(struct rewrite *rewrite, int error);

#endif
