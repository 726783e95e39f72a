/* Partial-key cuckoo hashing. A key's hash gives a 16-bit tag and a bucket of four slots. Its other
 * bucket follows from the first and the tag, so entries can be displaced without their keys.
 *
 * With a number beside each tag this is the LogStore's index. Without, it is the HashStore's
 * filter, which lets through about one absent key in 8,600. */
#ifndef SILT_CUCKOO_H
#define SILT_CUCKOO_H

#include "kv/base/codec.h"

enum { CUCKOO_WAYS = 4, CUCKOO_CANDIDATES = 2 * CUCKOO_WAYS };

struct cuckoo {
    uint16_t *tags;    /* little-endian; 0 marks an empty slot */
    uint32_t *numbers; /* null in a filter */
    uint32_t bucket_count;
};

/* Makes an empty index with room for `key_count` keys, most likely. */
int cuckoo_init(struct cuckoo *cuckoo, uint32_t key_count);
void cuckoo_free(struct cuckoo *cuckoo);
size_t cuckoo_memory_bytes(const struct cuckoo *cuckoo);

/* Returns false, and leaves the table as it was, if no slot can be freed. */
bool cuckoo_insert(struct cuckoo *cuckoo, uint64_t hash, uint32_t number);

/* Lists the numbers stored under this hash's tag, and returns how many there are. */
uint32_t cuckoo_find(const struct cuckoo *cuckoo, uint64_t hash,
                     uint32_t numbers[CUCKOO_CANDIDATES]);

void cuckoo_prefetch(const struct cuckoo *cuckoo, uint64_t hash);

/* Appends a filter that holds the hashes. They may repeat. */
void cuckoo_filter_build(struct buffer *out, const uint64_t *hashes, size_t count);
bool cuckoo_filter_contains(struct slice filter, uint64_t hash);

void cuckoo_filter_prefetch(struct slice filter, uint64_t hash);

#endif
