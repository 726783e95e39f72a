/* Storage in an object store, with a cache directory on this host. docs/design.md explains it. */
#ifndef SILT_BUCKET_H
#define SILT_BUCKET_H

#include "kv/objects/objects.h"
#include "kv/storage/storage.h"

/* Takes over the store, even if it fails. `location` is the store's name, by which a cache
 * directory is tied to it. Of the options it heeds those for buckets, `commit_ms`, `lock_wait_ms`
 * and the reporter, and the environment fills in for them.
 *
 * Without threads, requests are made one at a time by whoever waits for them, and nothing is
 * uploaded unless somebody does. */
int bucket_new(struct object_store *store, const char *location, const struct silt_options *options,
               bool has_threads, struct storage **storage);

/* Sets what the next commit stores as the capacity, and returns what it was. 0 is no limit. */
uint64_t bucket_set_capacity(struct storage *storage, uint64_t capacity_bytes);

/* ---- For inspection ---- */

struct bucket_summary {
    uint64_t commit; /* the number of the newest that was read or made */
    uint64_t manifest_bytes;
    uint64_t capacity_bytes; /* or 0 */
    struct storage_root root;
};

/* False if this is another kind of storage. */
bool bucket_summarize(struct storage *storage, struct bucket_summary *summary);

enum { BUCKET_NAME_BYTES = 80 };

/* Names the object that has a segment's first bytes, and says where in it they are. The name is
 * empty if no pack has them. */
uint64_t bucket_segment_start(const struct storage_segment *segment, char name[BUCKET_NAME_BYTES]);

#endif
