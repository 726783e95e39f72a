/* Copies of packs in the cache directory, and the bound on that directory's size.
 *
 * A copy is a sparse file with pages at their places. Its checksums say which are there, so it is
 * never synced, needs no index, and any process may add to it or delete it at any time. The copies
 * that have gone unused for longest make way for new ones, and for what is pending. */
#ifndef SILT_BUCKET_COPIES_H
#define SILT_BUCKET_COPIES_H

#include "kv/bucket/cache_directory.h"
#include "kv/bucket/pack.h"

struct copies {
    const struct cache_directory *cache;
    uint64_t limit_bytes; /* for them and what is pending together */
};

/* Sets the limit, which is less than `wanted_bytes` if the disk is small. Gives -ENOSPC if that
 * leaves too little. */
int copies_open(struct copies *copies, const struct cache_directory *cache, uint64_t wanted_bytes);

/* Whether the pages are there and whole. `renews` counts it as a use. */
bool copies_read(const struct copies *copies, struct pages pages, uint8_t *stored, bool renews);

/* Whether they seem to be there, without reading them. */
bool copies_have(const struct copies *copies, struct pages pages);

/* False if there is no room. */
bool copies_write(const struct copies *copies, struct pages pages, const uint8_t *stored);

void copies_remove(const struct copies *copies, struct pack_id id);
void copies_remove_all(const struct copies *copies);
void copies_remove_with_nonce(const struct copies *copies, uint64_t nonce);

/* Tells everyone how much is kept for the writer, and makes that room. The figure is read under the
 * lock, so that of two calls the newer stands. */
void copies_make_way(const struct copies *copies, const _Atomic uint64_t *pending_bytes);

uint64_t copies_bytes(const struct copies *copies);

#endif
