/* A pack is an object that holds bytes of segments. It is cut into pages, each with a checksum of
 * its contents and its place. So any part of it can be verified, in an answer from the store or in
 * a sparse copy, where a page that was never fetched fails like a damaged one. */
#ifndef SILT_BUCKET_PACK_H
#define SILT_BUCKET_PACK_H

#include "kv/base/hash.h"
#include "kv/bucket/names.h"

enum {
    PAGE_BYTES = 4096,
    PAGE_PAYLOAD_BYTES = PAGE_BYTES - CHECKSUM_BYTES,
    PACK_MAX_PAGES = 2048,
    PACK_MAX_BYTES = PACK_MAX_PAGES * PAGE_PAYLOAD_BYTES,
};

/* Sizes and offsets leave out the checksums, unless they are called stored. */
struct pack_ref {
    struct pack_id id;
    uint64_t size;
};

/* Neighbouring pages of one pack. Only the pack's last page may be short. */
struct pages {
    struct pack_ref pack;
    uint64_t first, end;
};

/* Those that hold these bytes, as far as the pack goes. */
struct pages pages_around(struct pack_ref pack, uint64_t offset, uint64_t size);

static inline uint64_t pages_stored_offset(struct pages pages) {
    return pages.first * PAGE_BYTES;
}

size_t pages_stored_size(struct pages pages);

/* Turns the bytes of some pages, or of a whole pack, into those pages, in a buffer that has room.
 */
void pages_seal(struct pages pages, uint8_t *bytes);
void pack_seal(struct pack_ref pack, uint8_t *bytes);

bool pages_are_whole(struct pages pages, const uint8_t *stored);

/* Copies out bytes that the pages hold. */
void pages_extract(struct pages pages, const uint8_t *stored, uint64_t offset, uint8_t *data,
                   size_t size);

#endif
