/* MICA's layout: each partition is a circular log under a lossy index. New blocks overwrite the
 * oldest, and a full bucket forgets its oldest slot, so nothing is ever allocated or freed. */
#include "kv/store/table/block_cache.h"

#include <pthread.h>
#include <stdlib.h>

#include "kv/base/hash.h"

enum {
    PARTITIONS_MAX = 16,
    PARTITION_MIN_BYTES = 1 << 20,
    BUCKET_SLOTS = 4,
    LOG_BYTES_PER_BUCKET = 8 << 10,
};

struct slot {
    struct block_address address;
    uint64_t start; /* counts every byte ever logged, so it also tells the slot's age */
    uint64_t size;
};

struct partition {
    pthread_mutex_t lock;
    uint8_t *log;
    struct slot *slots;
    uint64_t end;
    uint64_t hits;
};

struct block_cache {
    uint64_t log_bytes;
    uint64_t bucket_count;
    uint64_t partition_count;
    struct partition partitions[PARTITIONS_MAX];
};

struct block_cache *block_cache_new(uint64_t size_bytes) {
    struct block_cache *cache = calloc(1, sizeof *cache);
    if (!cache)
        return NULL;
    cache->partition_count = min_u64(size_bytes / PARTITION_MIN_BYTES + 1, PARTITIONS_MAX);
    uint64_t bucket_bytes = LOG_BYTES_PER_BUCKET + BUCKET_SLOTS * sizeof(struct slot);
    cache->bucket_count = max_u64(size_bytes / cache->partition_count / bucket_bytes, 1);
    cache->log_bytes = cache->bucket_count * LOG_BYTES_PER_BUCKET;

    bool complete = true;
    for (size_t i = 0; i < cache->partition_count; i++) {
        struct partition *partition = &cache->partitions[i];
        pthread_mutex_init(&partition->lock, NULL);
        partition->log = malloc(cache->log_bytes);
        partition->slots = calloc(cache->bucket_count * BUCKET_SLOTS, sizeof(struct slot));
        complete = complete && partition->log && partition->slots;
    }
    if (complete)
        return cache;
    block_cache_free(cache);
    return NULL;
}

void block_cache_free(struct block_cache *cache) {
    for (size_t i = 0; cache && i < cache->partition_count; i++) {
        pthread_mutex_destroy(&cache->partitions[i].lock);
        free(cache->partitions[i].log);
        free(cache->partitions[i].slots);
    }
    free(cache);
}

static struct partition *lock_bucket(struct block_cache *cache, struct block_address address,
                                     struct slot **bucket) {
    uint64_t hash = hash_pair(address.segment, address.offset);
    struct partition *partition = &cache->partitions[hash % cache->partition_count];
    *bucket = &partition->slots[(hash >> 16) % cache->bucket_count * BUCKET_SLOTS];
    pthread_mutex_lock(&partition->lock);
    return partition;
}

static bool is_for(const struct slot *slot, struct block_address address) {
    return slot->size && slot->address.segment == address.segment &&
           slot->address.offset == address.offset;
}

/* Needs the partition's lock. A block never wraps around the end of the log. */
static void append(const struct block_cache *cache, struct partition *partition, struct slot *slot,
                   struct block_address address, struct slice plain) {
    if (partition->end % cache->log_bytes + plain.size > cache->log_bytes)
        partition->end = round_up(partition->end, cache->log_bytes);
    memcpy(partition->log + partition->end % cache->log_bytes, plain.data, plain.size);
    *slot = (struct slot){address, partition->end, plain.size};
    partition->end += plain.size;
}

bool block_cache_get(struct block_cache *cache, struct block_address address,
                     struct buffer *plain) {
    struct slot *bucket;
    struct partition *partition = lock_bucket(cache, address, &bucket);
    bool hit = false;
    for (struct slot *slot = bucket; !hit && slot < bucket + BUCKET_SLOTS; slot++) {
        uint64_t age = partition->end - slot->start;
        hit = is_for(slot, address) && age <= cache->log_bytes && buffer_reset(plain, slot->size);
        if (!hit)
            continue;
        memcpy(plain->data, partition->log + slot->start % cache->log_bytes, slot->size);

        /* A block in use is logged again as it nears eviction, which approximates LRU. */
        if (age > cache->log_bytes - cache->log_bytes / 4)
            append(cache, partition, slot, address, buffer_slice(plain));
    }
    partition->hits += hit;
    pthread_mutex_unlock(&partition->lock);
    return hit;
}

void block_cache_put(struct block_cache *cache, struct block_address address, struct slice plain) {
    if (plain.size > cache->log_bytes)
        return;
    struct slot *bucket;
    struct partition *partition = lock_bucket(cache, address, &bucket);
    struct slot *victim = bucket;
    for (struct slot *slot = bucket; slot < bucket + BUCKET_SLOTS && !is_for(victim, address);
         slot++) {
        if (is_for(slot, address) || slot->start + slot->size < victim->start + victim->size)
            victim = slot;
    }
    append(cache, partition, victim, address, plain);
    pthread_mutex_unlock(&partition->lock);
}

uint64_t block_cache_hits(struct block_cache *cache) {
    uint64_t hits = 0;
    for (size_t i = 0; i < cache->partition_count; i++) {
        pthread_mutex_lock(&cache->partitions[i].lock);
        hits += cache->partitions[i].hits;
        pthread_mutex_unlock(&cache->partitions[i].lock);
    }
    return hits;
}
