/* Each partition is a circular log under a lossy index. New entries overwrite the oldest, and a
 * full bucket forgets its oldest slot, so nothing is ever allocated or freed.
 *
 * Invariants:
 * 1. An entry never changes, and never wraps around the end of the log.
 * 2. `end` moves past an entry's place before that is written. So a reader that copies an entry,
 * and then finds it within one lap of `end`, has copied it whole. */
#include "kv/store/cache.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "kv/base/bits.h"

enum {
    LINE_BYTES = 64,
    WORD_BYTES = 8,
    PARTITIONS_MAX = 16,
    PARTITION_MIN_BYTES = 1 << 20,
    BUCKET_SLOTS = LINE_BYTES / WORD_BYTES,
    LOG_WORDS_PER_BUCKET = 96,
    STAMPS = 4096,
    START_BITS = 48, /* of a slot; the rest is a tag */
    HUGE_PAGE_BYTES = 2 << 20,
    LEAD_KEYS = 8,
};

/* An entry's first words. The name and the value follow, each padded to a word. */
enum { GROUP, HASH, SIZES, HEADER_WORDS };

struct partition {
    alignas(LINE_BYTES) _Atomic uint64_t end; /* counts every word ever logged */
    _Atomic uint64_t *slots;
    _Atomic uint64_t *log;
    pthread_mutex_t lock;                     /* for writers */
    uint64_t stamps[STAMPS / PARTITIONS_MAX]; /* the last batch to change some key, by tag */
};

/* On a line of its own, since every write changes it. */
struct clock {
    alignas(LINE_BYTES) _Atomic uint64_t ticks;
};

struct cache {
    uint64_t partition_count;
    uint64_t bucket_count;
    uint64_t log_words;
    void *memory;
    size_t memory_bytes;
    struct clock clock;
    struct partition partitions[PARTITIONS_MAX];
};

struct place {
    struct partition *partition;
    _Atomic uint64_t *bucket;
    uint64_t tag;
};

struct cache *cache_new(uint64_t size_bytes) {
    struct cache *cache = aligned_alloc(LINE_BYTES, sizeof *cache);
    if (!cache)
        return NULL;
    uint64_t bucket_words = BUCKET_SLOTS + LOG_WORDS_PER_BUCKET;
    *cache = (struct cache){.partition_count =
                                min_u64(size_bytes / PARTITION_MIN_BYTES + 1, PARTITIONS_MAX)};
    cache->bucket_count =
        max_u64(size_bytes / WORD_BYTES / bucket_words / cache->partition_count, 1);
    cache->bucket_count = min_u64(cache->bucket_count, UINT32_MAX);
    cache->log_words = cache->bucket_count * LOG_WORDS_PER_BUCKET;
    cache->memory_bytes = cache->partition_count * cache->bucket_count * bucket_words * WORD_BYTES;
    cache->memory =
        mmap(NULL, cache->memory_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (cache->memory == MAP_FAILED) {
        free(cache);
        return NULL;
    }
    _Atomic uint64_t *words = cache->memory;
    for (size_t i = 0; i < cache->partition_count;
         i++, words += cache->bucket_count * bucket_words) {
        cache->partitions[i].slots = words;
        cache->partitions[i].log = words + cache->bucket_count * BUCKET_SLOTS;
        pthread_mutex_init(&cache->partitions[i].lock, NULL);
    }
    if (cache->memory_bytes >= PARTITIONS_MAX * HUGE_PAGE_BYTES)
        madvise(cache->memory, cache->memory_bytes, MADV_HUGEPAGE);
    return cache;
}

void cache_free(struct cache *cache) {
    if (cache)
        munmap(cache->memory, cache->memory_bytes);
    free(cache);
}

uint64_t cache_clock(const struct cache *cache) {
    return cache->clock.ticks;
}

void cache_tick(struct cache *cache) {
    cache->clock.ticks++;
}

/* A block's tag is odd, so that invalidating an item never mistakes a block for it. */
static struct place place_of(const struct cache *cache, struct position position) {
    uint64_t digest = position_digest(position);
    const struct partition *partition =
        &cache->partitions[(digest >> 16 & 0xffff) * cache->partition_count >> 16];
    uint64_t bucket = (digest >> 32) * cache->bucket_count >> 32;
    return (struct place){(struct partition *)partition, partition->slots + bucket * BUCKET_SLOTS,
                          max_u64(digest & 0xfffe, 2) | position.hash >> 63};
}

static uint64_t *stamp_of(struct place place) {
    return &place.partition->stamps[place.tag / 2 % (STAMPS / PARTITIONS_MAX)];
}

/* Sets `slot` to what the slot holds. A bucket has a tag at most once. */
static _Atomic uint64_t *find_slot(struct place place, uint64_t *slot) {
    for (size_t i = 0; i < BUCKET_SLOTS; i++) {
        *slot = atomic_load_explicit(&place.bucket[i], memory_order_acquire);
        if (*slot >> START_BITS == place.tag)
            return &place.bucket[i];
    }
    return NULL;
}

/* In words. It wraps with the slot's bits, long after any entry has gone. */
static uint64_t age_of(const struct partition *partition, uint64_t slot) {
    return (partition->end - slot) & bits_mask(START_BITS);
}

static uint64_t words_for(uint64_t bytes) {
    return (bytes + WORD_BYTES - 1) / WORD_BYTES;
}

/* The last word of some bytes is padded with zeros. */
static uint64_t word_of(struct slice bytes, size_t index) {
    uint64_t word = 0;
    if (bytes.size - index * WORD_BYTES >= WORD_BYTES)
        memcpy(&word, bytes.data + index * WORD_BYTES, WORD_BYTES);
    else
        memcpy(&word, bytes.data + index * WORD_BYTES, bytes.size % WORD_BYTES);
    return word;
}

static _Atomic uint64_t *put_words(_Atomic uint64_t *out, struct slice bytes) {
    for (size_t i = 0; i < words_for(bytes.size); i++)
        atomic_store_explicit(out++, word_of(bytes, i), memory_order_release);
    return out;
}

static uint64_t take_word(const _Atomic uint64_t *word) {
    return atomic_load_explicit(word, memory_order_acquire);
}

/* Needs the partition's lock. */
static void append(const struct cache *cache, struct place place, _Atomic uint64_t *slot,
                   const struct key *key, struct slice value) {
    struct partition *partition = place.partition;
    uint64_t words = HEADER_WORDS + words_for(key->name.size) + words_for(value.size);
    uint64_t start = partition->end;
    if (words > cache->log_words / 4)
        return;
    if (start % cache->log_words + words > cache->log_words)
        start = round_up(start, cache->log_words);
    if ((start + words) >> START_BITS)
        return; /* Petabytes have passed through, and the slots can count no further. */
    partition->end = start + words;

    uint64_t header[HEADER_WORDS] = {key->position.group, key->position.hash,
                                     (uint64_t)key->name.size << 32 | value.size};
    _Atomic uint64_t *out = partition->log + start % cache->log_words;
    put_words(put_words(put_words(out, (struct slice){(const uint8_t *)header, sizeof header}),
                        key->name),
              value);
    atomic_store_explicit(slot, place.tag << START_BITS | start, memory_order_release);
}

/* The entry may be overwritten meanwhile, so nothing in it is trusted to keep within the log. */
static bool copy_entry(const struct cache *cache, const struct partition *partition, uint64_t slot,
                       const struct key *key, struct buffer *value) {
    uint64_t offset = (slot & bits_mask(START_BITS)) % cache->log_words;
    const _Atomic uint64_t *entry = partition->log + offset;
    uint64_t sizes = take_word(entry + SIZES), size = (uint32_t)sizes;
    uint64_t name_words = words_for(key->name.size), value_words = words_for(size);
    if (sizes >> 32 != key->name.size || take_word(entry + GROUP) != key->position.group ||
        take_word(entry + HASH) != key->position.hash ||
        offset + HEADER_WORDS + name_words + value_words > cache->log_words)
        return false;
    entry += HEADER_WORDS;
    for (size_t i = 0; i < name_words; i++) {
        if (take_word(entry++) != word_of(key->name, i))
            return false;
    }
    if ((!value->data || value->capacity < value_words * WORD_BYTES) &&
        !buffer_reset(value, value_words * WORD_BYTES))
        return false;
    uint8_t *out = value->data;
    for (size_t i = 0; i < value_words; i++) {
        uint64_t word = take_word(entry + i);
        memcpy(out + i * WORD_BYTES, &word, WORD_BYTES);
    }
    value->size = size;
    return true;
}

static bool get_from(const struct cache *cache, struct place place, const struct key *key,
                     struct buffer *value) {
    uint64_t seen;
    _Atomic uint64_t *slot = find_slot(place, &seen);
    if (!slot || age_of(place.partition, seen) > cache->log_words ||
        !copy_entry(cache, place.partition, seen, key, value))
        return false;
    uint64_t age = age_of(place.partition, seen);
    if (age > cache->log_words)
        return false;

    /* An entry in use is logged again as it nears eviction, which approximates LRU. */
    if (age > cache->log_words - cache->log_words / 4 &&
        pthread_mutex_trylock(&place.partition->lock) == 0) {
        if (*slot == seen)
            append(cache, place, slot, key, buffer_slice(value));
        pthread_mutex_unlock(&place.partition->lock);
    }
    return true;
}

bool cache_get(struct cache *cache, const struct key *key, struct buffer *value) {
    return get_from(cache, place_of(cache, key->position), key, value);
}

static void prefetch_entry(const struct cache *cache, struct place place) {
    uint64_t slot;
    if (!find_slot(place, &slot))
        return;
    uint64_t offset = (slot & bits_mask(START_BITS)) % cache->log_words;
    for (uint64_t line = 0; line < 3; line++)
        __builtin_prefetch((const void *)(place.partition->log +
                                          min_u64(offset + line * BUCKET_SLOTS, cache->log_words)));
}

/* A get waits for memory twice: for its bucket, then for its entry. Each is prefetched a few keys
 * ahead, which is as many as the processor can wait for at once. */
void cache_get_many(struct cache *cache, struct cache_request *requests, size_t count) {
    struct place places[CACHE_MANY_MAX];
    for (size_t i = 0; i < count + 2 * LEAD_KEYS; i++) {
        size_t entry = i - LEAD_KEYS, get = entry - LEAD_KEYS; /* these wrap at first */
        if (i < count) {
            places[i] = place_of(cache, requests[i].key->position);
            __builtin_prefetch((const void *)places[i].bucket);
        }
        if (entry < count)
            prefetch_entry(cache, places[entry]);
        if (get < count)
            requests[get].hit =
                get_from(cache, places[get], requests[get].key, requests[get].value);
    }
}

/* Needs the partition's lock. An empty slot counts as the oldest. */
static _Atomic uint64_t *oldest_slot(struct place place) {
    _Atomic uint64_t *oldest = place.bucket;
    for (size_t i = 1; i < BUCKET_SLOTS; i++) {
        if ((place.bucket[i] & bits_mask(START_BITS)) < (*oldest & bits_mask(START_BITS)))
            oldest = &place.bucket[i];
    }
    return oldest;
}

void cache_offer(struct cache *cache, const struct key *key, struct slice value,
                 uint64_t sequence) {
    struct place place = place_of(cache, key->position);
    pthread_mutex_lock(&place.partition->lock);
    if (*stamp_of(place) <= sequence) {
        uint64_t seen;
        _Atomic uint64_t *slot = find_slot(place, &seen);
        append(cache, place, slot ? slot : oldest_slot(place), key, value);
    }
    pthread_mutex_unlock(&place.partition->lock);
}

bool cache_invalidate(struct cache *cache, struct position position, uint64_t sequence) {
    struct place place = place_of(cache, position);
    pthread_mutex_lock(&place.partition->lock);
    *stamp_of(place) = sequence;
    uint64_t seen;
    _Atomic uint64_t *slot = find_slot(place, &seen);
    if (slot)
        *slot = 0;
    pthread_mutex_unlock(&place.partition->lock);
    return slot && age_of(place.partition, seen) <= cache->log_words;
}

void cache_invalidate_all(struct cache *cache, uint64_t sequence) {
    for (size_t i = 0; i < cache->partition_count; i++) {
        struct partition *partition = &cache->partitions[i];
        pthread_mutex_lock(&partition->lock);
        for (size_t j = 0; j < STAMPS / PARTITIONS_MAX; j++)
            partition->stamps[j] = sequence;
        for (size_t j = 0; partition->end && j < cache->bucket_count * BUCKET_SLOTS; j++)
            atomic_store_explicit(&partition->slots[j], 0, memory_order_release);
        pthread_mutex_unlock(&partition->lock);
    }
}

void cache_prefetch(const struct cache *cache, struct position position) {
    __builtin_prefetch((const void *)place_of(cache, position).bucket);
}
