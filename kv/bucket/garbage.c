/* Deleting is safe even for a writer that has been taken over from and does not know it. It deletes
 * only what its own roots have done with, and what earlier writers left. */
#include "kv/bucket/garbage.h"

#include <errno.h>
#include <stdlib.h>

/* The names of one request. */
struct doomed {
    size_t count;
    struct object_name names[OBJECT_BATCH_MAX];
};

void collector_destroy(struct collector *collector) {
    buffer_free(&collector->listing.token);
    buffer_free(&collector->listing.names);
}

void collector_sweep_again(struct collector *collector) {
    collector->phase = SWEEP_COMMITS;
    collector->listing.token.size = 0;
}

/* Never 0, which stands for a pack that lives. */
static uint64_t time_of_death_ms(void) {
    return max_u64(clock_wall_ms(), 1);
}

void collector_judge(struct collector *collector, struct bucket *bucket) {
    catalog_count_uses(&bucket->catalog, HELD_BY_SHIPPER);
    uint64_t now_ms = time_of_death_ms();
    for (size_t i = 0; i < catalog_pack_count(&bucket->catalog); i++) {
        struct pack *pack = catalog_pack(&bucket->catalog, i);
        if (pack->counted_bytes > 0 || !pack->dead_since_ms)
            pack->dead_since_ms = pack->counted_bytes > 0 ? 0 : now_ms;
    }
    collector->judged_ms = now_ms;
}

void collector_confirm(struct collector *collector, struct bucket *bucket) {
    uint64_t now_ms = time_of_death_ms();
    pthread_mutex_lock(&bucket->lock);
    for (size_t i = 0; i < catalog_pack_count(&bucket->catalog); i++) {
        struct pack *pack = catalog_pack(&bucket->catalog, i);
        if (pack->dead_since_ms == collector->judged_ms)
            pack->dead_since_ms = now_ms;
    }
    pthread_mutex_unlock(&bucket->lock);
    collector->judged_ms = 0;
}

static bool has_expired(const struct bucket *bucket, const struct pack *pack, uint64_t now_ms) {
    uint64_t grace_ms = bucket->settings.grace_ms;
    return pack->dead_since_ms && (grace_ms == 0 || pack->dead_since_ms + grace_ms <= now_ms);
}

static void doom_packs(struct bucket *bucket, struct doomed *doomed) {
    struct catalog *catalog = &bucket->catalog;
    uint64_t now_ms = clock_wall_ms();
    bool is_counted = false;
    pthread_mutex_lock(&bucket->lock);
    for (size_t i = 0; i < catalog_pack_count(catalog) && doomed->count < OBJECT_BATCH_MAX; i++) {
        const struct pack *pack = catalog_pack(catalog, i);
        if (!has_expired(bucket, pack, now_ms))
            continue;
        if (!is_counted)
            catalog_count_uses(catalog, HELD_BY_ANY);
        is_counted = true;
        if (pack->counted_bytes == 0)
            doomed->names[doomed->count++] = name_of_pack(pack->ref.id);
    }
    pthread_mutex_unlock(&bucket->lock);
}

static int remove_doomed(struct bucket *bucket, const struct doomed *doomed) {
    const char *names[OBJECT_BATCH_MAX];
    for (size_t i = 0; i < doomed->count; i++)
        names[i] = doomed->names[i].text;
    int error = doomed->count ? remote_remove(bucket->remote, names, doomed->count) : 0;
    for (size_t i = 0; !error && i < doomed->count; i++) {
        struct pack_id id;
        if (!name_parse_pack(names[i], &id))
            continue;
        copies_remove(&bucket->copies, id);
        pthread_mutex_lock(&bucket->lock);
        catalog_remove_pack(&bucket->catalog, id);
        pthread_mutex_unlock(&bucket->lock);
    }
    return error;
}

static int collect(struct collector *collector, struct bucket *bucket, bool is_thorough,
                   struct doomed *doomed) {
    const struct chain *chain = &bucket->chain;
    uint64_t kept =
        is_thorough || bucket->settings.grace_ms == 0 ? chain->base : chain->previous_base;
    uint64_t number = collector->next_commit;
    for (; number < min_u64(kept, chain->announced) && doomed->count < OBJECT_BATCH_MAX; number++) {
        if (!chain_is_fence(chain, number))
            doomed->names[doomed->count++] = name_of_commit(number);
    }
    if (!collector->judged_ms)
        doom_packs(bucket, doomed);
    int error = remove_doomed(bucket, doomed);
    if (!error)
        collector->next_commit = number;
    return error ? error : doomed->count > 0;
}

/* A later epoch's packs are a later writer's business. An earlier one's may hold its unsent work,
 * which can be read for as long as they last, so they get the grace period like any other. */
static bool is_stray_pack(struct bucket *bucket, struct pack_id id) {
    if (id.epoch == 0 || id.epoch > bucket->chain.epoch)
        return false;
    pthread_mutex_lock(&bucket->lock);
    bool is_stray = !catalog_find_pack(&bucket->catalog, id);
    if (is_stray && id.epoch < bucket->chain.epoch && bucket->settings.grace_ms > 0) {
        struct pack *pack = catalog_add_pack(&bucket->catalog, (struct pack_ref){id, 0});
        if (pack)
            pack->dead_since_ms = time_of_death_ms();
        is_stray = false;
    }
    pthread_mutex_unlock(&bucket->lock);
    return is_stray;
}

static bool is_stray(const struct collector *collector, struct bucket *bucket, const char *name) {
    uint64_t number;
    struct pack_id id;
    if (name_parse_commit(name, &number))
        return number < collector->next_commit && !chain_is_fence(&bucket->chain, number);
    return name_parse_pack(name, &id) && is_stray_pack(bucket, id);
}

static int sweep(struct collector *collector, struct bucket *bucket, struct doomed *doomed) {
    struct object_listing *listing = &collector->listing;
    listing->prefix = collector->phase == SWEEP_COMMITS ? COMMITS_PREFIX : PACKS_PREFIX;
    listing->limit = OBJECT_BATCH_MAX;
    int error = remote_list(bucket->remote, listing);
    for (size_t at = 0; !error && at < listing->names.size && doomed->count < OBJECT_BATCH_MAX;) {
        const char *name = (const char *)listing->names.data + at;
        if (is_stray(collector, bucket, name))
            memcpy(doomed->names[doomed->count++].text, name, strlen(name) + 1);
        at += strlen(name) + 1;
    }
    if (!error)
        error = remove_doomed(bucket, doomed);
    if (error)
        listing->token.size = 0;
    else if (listing->token.size == 0)
        collector->phase++;
    return error ? error : 1;
}

int collector_step(struct collector *collector, struct bucket *bucket, bool is_thorough) {
    struct doomed *doomed = malloc(sizeof *doomed);
    if (!doomed)
        return -ENOMEM;
    doomed->count = 0;
    int error = chain_announce(&bucket->chain);
    int result = collect(collector, bucket, is_thorough, doomed);
    if (result == 0 && !error && collector->phase != SWEEP_DONE)
        result = sweep(collector, bucket, doomed);
    free(doomed);
    return result ? result : error;
}
