/* The read path: gets, scans and lists of changes. It changes nothing but the cache, and never
 * waits for a merge or a sync.
 *
 * Each function does what its namesake in silt.h does, errors included. */
#ifndef SILT_READER_H
#define SILT_READER_H

#include "kv/engine/view/manifest.h"

struct reader;

struct reader_counts {
    uint64_t gets;
    uint64_t cache_hits;
};

/* Returns null if memory is short. */
struct reader *reader_new(struct manifest *manifest, struct cache *cache);
void reader_free(struct reader *reader);
struct reader_counts reader_counts(const struct reader *reader);

int reader_get(struct reader *reader, struct vantage vantage, struct silt_key key,
               struct silt_value *value);
void reader_get_many(struct reader *reader, struct silt_request *requests, size_t count);

int reader_scan(struct reader *reader, struct vantage vantage, uint64_t group, uint64_t from,
                enum silt_scan_mode mode, silt_visitor *visit, void *context);

int reader_changes(struct reader *reader, struct vantage vantage, uint64_t since,
                   struct silt_place from, enum silt_scan_mode mode, silt_visitor *visit,
                   void *context);

int reader_sharers(struct reader *reader, struct vantage vantage, const uint64_t *segments,
                   size_t count, silt_visitor *visit, void *context);

/* Returns 1 with the pointer to a key's value, or 0 if that is not in the value log. */
int reader_locate(struct reader *reader, struct vantage vantage, struct silt_key key,
                  struct value_pointer *pointer);

struct silt_place reader_place_of(const struct reader *reader, struct silt_key key);
void reader_prefetch(struct reader *reader, struct vantage vantage, const struct silt_key *keys,
                     size_t count, enum silt_prefetch_mode mode);

int reader_warm(struct reader *reader, struct vantage vantage, uint64_t group,
                struct silt_warming *warming);

int reader_list_snapshots(struct reader *reader, bool measures, silt_snapshot_visitor *visit,
                          void *context);

#endif
