/* The reader's state, and the steps of a get, which scans need too. */
#ifndef SILT_READER_PRIVATE_H
#define SILT_READER_PRIVATE_H

#include "kv/engine/read/reader.h"

struct reader {
    struct manifest *manifest;
    const struct segment_env *env;
    struct cache *cache;
    _Atomic uint64_t gets;
    _Atomic uint64_t cache_hits;
    atomic_bool expects_miss; /* the last get missed the cache */
};

/* Finds a key's newest visible record, whose value then lies in `bytes`. A tombstone gives -ENOENT,
 * and is the only absence that sets `record`'s kind to RECORD_TOMBSTONE. */
int get_record(struct reader *reader, const struct view *view, const struct visibility *visibility,
               const struct key *key, struct buffer *bytes, struct record *record);

/* Replaces the contents of `out` with the value of a record, which may lie in `out`. */
int get_value(struct reader *reader, const struct view *view, const struct record *record,
              struct buffer *out);

/* The same, but a large value may come from the cache, if it has been prefetched. Scans do without,
 * since they are also how values are checked. */
int get_prefetched_value(struct reader *reader, const struct view *view,
                         const struct record *record, struct buffer *out);

/* Sets an item's value, which then lies in `out`, and its stored size, as a scan's mode asks. */
int get_item_value(struct reader *reader, const struct view *view, const struct record *record,
                   enum silt_scan_mode mode, struct buffer *out, struct silt_item *item);

/* Returns whether the record's value may be shared, and if so its pointer. */
bool get_shared_value(const struct view *view, const struct record *record,
                      struct value_pointer *pointer);

/* What a record takes, with any value that it points to. */
uint64_t get_stored_bytes(const struct record *record);

#endif
