/* Partial-key cuckoo tables of any size: a tag's two buckets add up to a hash of the tag, modulo
 * the number of buckets, so that number need not be a power of two. */
#include "kv/index/cuckoo.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/hash.h"

enum {
    BUCKET_BYTES = CUCKOO_WAYS * sizeof(uint16_t),
    DISPLACEMENTS_MAX = 500,
    TARGET_OCCUPANCY_PERCENT = 94,
};

struct place {
    uint16_t tag;
    uint32_t buckets[2];
};

struct entry {
    uint16_t tag;
    uint32_t number;
};

static uint32_t scale(uint32_t fraction, uint32_t range) {
    return (uint32_t)((uint64_t)fraction * range >> 32);
}

static uint32_t other_bucket(uint32_t bucket, uint16_t tag, uint32_t bucket_count) {
    uint32_t sum = scale((uint32_t)hash_mix(tag), bucket_count);
    return sum >= bucket ? sum - bucket : sum + bucket_count - bucket;
}

static struct place place_of(uint64_t hash, uint32_t bucket_count) {
    uint16_t tag = (uint16_t)hash ? (uint16_t)hash : 1;
    uint32_t bucket = scale((uint32_t)(hash >> 32), bucket_count);
    return (struct place){tag, {bucket, other_bucket(bucket, tag, bucket_count)}};
}

static uint32_t buckets_for(uint64_t key_count) {
    return (uint32_t)(key_count * 100 / TARGET_OCCUPANCY_PERCENT / CUCKOO_WAYS + 1);
}

static int allocate(struct cuckoo *cuckoo, uint32_t bucket_count, bool with_numbers) {
    *cuckoo = (struct cuckoo){calloc(bucket_count, BUCKET_BYTES), NULL, bucket_count};
    if (with_numbers)
        cuckoo->numbers = calloc(bucket_count, CUCKOO_WAYS * sizeof(uint32_t));
    if (cuckoo->tags && (cuckoo->numbers || !with_numbers))
        return 0;
    cuckoo_free(cuckoo);
    return -ENOMEM;
}

int cuckoo_init(struct cuckoo *cuckoo, uint32_t key_count) {
    return allocate(cuckoo, buckets_for(key_count), true);
}

void cuckoo_free(struct cuckoo *cuckoo) {
    free(cuckoo->tags);
    free(cuckoo->numbers);
    *cuckoo = (struct cuckoo){0};
}

size_t cuckoo_memory_bytes(const struct cuckoo *cuckoo) {
    size_t slot_bytes = sizeof(uint16_t) + (cuckoo->numbers ? sizeof(uint32_t) : 0);
    return (size_t)cuckoo->bucket_count * CUCKOO_WAYS * slot_bytes;
}

/* Puts `entry` in a slot, and returns what was there. */
static struct entry exchange(struct cuckoo *cuckoo, size_t slot, struct entry entry) {
    struct entry old = {le16toh(cuckoo->tags[slot]), 0};
    cuckoo->tags[slot] = htole16(entry.tag);
    if (cuckoo->numbers) {
        old.number = cuckoo->numbers[slot];
        cuckoo->numbers[slot] = entry.number;
    }
    return old;
}

static bool settle(struct cuckoo *cuckoo, uint32_t bucket, struct entry entry) {
    for (size_t way = 0; way < CUCKOO_WAYS; way++) {
        size_t slot = (size_t)bucket * CUCKOO_WAYS + way;
        if (cuckoo->tags[slot] == 0) {
            exchange(cuckoo, slot, entry);
            return true;
        }
    }
    return false;
}

bool cuckoo_insert(struct cuckoo *cuckoo, uint64_t hash, uint32_t number) {
    struct place place = place_of(hash, cuckoo->bucket_count);
    struct entry homeless = {place.tag, number};
    if (settle(cuckoo, place.buckets[0], homeless) || settle(cuckoo, place.buckets[1], homeless))
        return true;

    size_t path[DISPLACEMENTS_MAX];
    uint32_t bucket = place.buckets[0];
    for (size_t step = 0; step < DISPLACEMENTS_MAX; step++) {
        path[step] = (size_t)bucket * CUCKOO_WAYS + hash_mix(hash + step) % CUCKOO_WAYS;
        homeless = exchange(cuckoo, path[step], homeless);
        bucket = other_bucket(bucket, homeless.tag, cuckoo->bucket_count);
        if (settle(cuckoo, bucket, homeless))
            return true;
    }
    for (size_t step = DISPLACEMENTS_MAX; step-- > 0;)
        homeless = exchange(cuckoo, path[step], homeless);
    return false;
}

uint32_t cuckoo_find(const struct cuckoo *cuckoo, uint64_t hash,
                     uint32_t numbers[CUCKOO_CANDIDATES]) {
    if (cuckoo->bucket_count == 0)
        return 0;
    struct place place = place_of(hash, cuckoo->bucket_count);
    uint32_t count = 0;
    for (size_t i = 0; i < CUCKOO_CANDIDATES; i++) {
        size_t slot = (size_t)place.buckets[i / CUCKOO_WAYS] * CUCKOO_WAYS + i % CUCKOO_WAYS;
        if (le16toh(cuckoo->tags[slot]) == place.tag)
            numbers[count++] = cuckoo->numbers[slot];
    }
    return count;
}

void cuckoo_prefetch(const struct cuckoo *cuckoo, uint64_t hash) {
    struct place place = place_of(hash, cuckoo->bucket_count);
    for (size_t i = 0; cuckoo->bucket_count && i < 2; i++) {
        __builtin_prefetch(&cuckoo->tags[(size_t)place.buckets[i] * CUCKOO_WAYS]);
        __builtin_prefetch(&cuckoo->numbers[(size_t)place.buckets[i] * CUCKOO_WAYS]);
    }
}

/* Compares all four tags at once: a lane that matches becomes zero, and borrows when decremented.
 */
static bool bucket_has(struct slice filter, uint32_t bucket, uint16_t tag) {
    const uint64_t ones = 0x0001000100010001U;
    uint64_t difference = load_u64(filter.data + (size_t)bucket * BUCKET_BYTES) ^ tag * ones;
    return ((difference - ones) & ~difference & ones << 15) != 0;
}

bool cuckoo_filter_contains(struct slice filter, uint64_t hash) {
    if (filter.size < BUCKET_BYTES)
        return true;
    struct place place = place_of(hash, (uint32_t)(filter.size / BUCKET_BYTES));
    return bucket_has(filter, place.buckets[0], place.tag) ||
           bucket_has(filter, place.buckets[1], place.tag);
}

void cuckoo_filter_prefetch(struct slice filter, uint64_t hash) {
    struct place place = place_of(hash, (uint32_t)(filter.size / BUCKET_BYTES));
    __builtin_prefetch(filter.data + (size_t)place.buckets[0] * BUCKET_BYTES);
    __builtin_prefetch(filter.data + (size_t)place.buckets[1] * BUCKET_BYTES);
}

static struct slice filter_of(const struct cuckoo *cuckoo) {
    return (struct slice){(const uint8_t *)cuckoo->tags, cuckoo_memory_bytes(cuckoo)};
}

static bool fill_filter(struct cuckoo *cuckoo, const uint64_t *hashes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (!cuckoo_filter_contains(filter_of(cuckoo), hashes[i]) &&
            !cuckoo_insert(cuckoo, hashes[i], 0))
            return false;
    }
    return true;
}

void cuckoo_filter_build(struct buffer *out, const uint64_t *hashes, size_t count) {
    bool filled = false;
    for (uint32_t buckets = buckets_for(count); !filled; buckets += buckets / 32 + 1) {
        struct cuckoo cuckoo;
        if (allocate(&cuckoo, buckets, false) != 0) {
            out->failed = true;
            return;
        }
        filled = fill_filter(&cuckoo, hashes, count);
        if (filled)
            buffer_put_bytes(out, cuckoo.tags, cuckoo_memory_bytes(&cuckoo));
        cuckoo_free(&cuckoo);
    }
}
