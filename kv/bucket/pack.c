/* Pages: making, checking and reading them. */
#include "kv/bucket/pack.h"

static uint64_t salt_of(struct pack_id id, uint64_t page) {
    return hash_pair(hash_pair(id.nonce, id.serial), page);
}

static size_t payload_bytes(struct pack_ref pack, uint64_t page) {
    return min_u64(PAGE_PAYLOAD_BYTES, pack.size - page * PAGE_PAYLOAD_BYTES);
}

struct pages pages_around(struct pack_ref pack, uint64_t offset, uint64_t size) {
    return (struct pages){pack, offset / PAGE_PAYLOAD_BYTES,
                          divide_up(min_u64(offset + size, pack.size), PAGE_PAYLOAD_BYTES)};
}

size_t pages_stored_size(struct pages pages) {
    assert(pages.first < pages.end);
    return (pages.end - 1 - pages.first) * PAGE_BYTES + CHECKSUM_BYTES +
           payload_bytes(pages.pack, pages.end - 1);
}

void pages_seal(struct pages pages, uint8_t *bytes) {
    for (uint64_t i = pages.end - pages.first; i-- > 0;) {
        uint8_t *stored = bytes + i * PAGE_BYTES;
        size_t size = payload_bytes(pages.pack, pages.first + i);
        memmove(stored + CHECKSUM_BYTES, bytes + i * PAGE_PAYLOAD_BYTES, size);
        checksum_seal(stored, CHECKSUM_BYTES + size, salt_of(pages.pack.id, pages.first + i));
    }
}

void pack_seal(struct pack_ref pack, uint8_t *bytes) {
    pages_seal(pages_around(pack, 0, pack.size), bytes);
}

bool pages_are_whole(struct pages pages, const uint8_t *stored) {
    for (uint64_t page = pages.first; page < pages.end; page++, stored += PAGE_BYTES) {
        struct slice bytes = {stored, CHECKSUM_BYTES + payload_bytes(pages.pack, page)};
        if (!checksum_is_sealed(bytes, salt_of(pages.pack.id, page)))
            return false;
    }
    return true;
}

void pages_extract(struct pages pages, const uint8_t *stored, uint64_t offset, uint8_t *data,
                   size_t size) {
    for (size_t done = 0, part; done < size; done += part) {
        uint64_t page = (offset + done) / PAGE_PAYLOAD_BYTES - pages.first;
        uint64_t within = (offset + done) % PAGE_PAYLOAD_BYTES;
        part = min_u64(size - done, PAGE_PAYLOAD_BYTES - within);
        memcpy(data + done, stored + page * PAGE_BYTES + CHECKSUM_BYTES + within, part);
    }
}
