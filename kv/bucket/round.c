/* A round plans its cargo, uploads that, and perhaps commits. The spool shrinks as it goes. */
#include "kv/bucket/round.h"

#include "kv/base/report.h"
#include "kv/bucket/spool.h"

/* This many times the literals' limit is as much news as a reader should have to load. */
enum { CHAIN_LITERALS = 32 };

/* Only the shipper changes which segments it holds, but others may come and go between them. */
static void shrink_files(struct bucket *bucket) {
    struct buffer list = {0};
    pthread_mutex_lock(&bucket->lock);
    for (size_t i = 0; i < catalog_segment_count(&bucket->catalog); i++) {
        struct bucket_segment *segment = catalog_segment(&bucket->catalog, i);
        if (segment->holders & HELD_BY_SHIPPER && segment->charged_bytes > 0)
            buffer_put_bytes(&list, &segment, sizeof(struct bucket_segment *));
    }
    pthread_mutex_unlock(&bucket->lock);
    for (size_t i = 0; i < list.size / sizeof(struct bucket_segment *); i++)
        spool_shrink(bucket, ((struct bucket_segment **)(void *)list.data)[i]);
    buffer_free(&list);
    pthread_cond_broadcast(&bucket->progress);
}

/* Saving the state may take the very space that is lacking. A commit does as well as the state. */
static int save_and_shrink(struct bucket *bucket, bool is_committed) {
    int error = spool_save_again(bucket);
    if (!error || (is_committed && !bucket->storage.failed))
        shrink_files(bucket);
    bucket->shipper->is_state_stale = error != 0;
    return error;
}

static int send_cargo(struct bucket *bucket, struct cargo *cargo) {
    int error = 0;
    while (!error && cargo->sent < cargo_count(cargo)) {
        error = cargo_send_some(bucket, cargo);
        if (!error && cargo->sent < cargo_count(cargo) &&
            cargo_parcels(cargo)[cargo->sent].piece.pack)
            save_and_shrink(bucket, false);
    }
    return error;
}

int round_ship_ahead(struct bucket *bucket, enum cargo_kind kind) {
    struct cargo cargo = {0};
    pthread_mutex_lock(&bucket->lock);
    int error = cargo_plan(bucket, kind, &bucket->shipper->next_pack, &cargo);
    pthread_mutex_unlock(&bucket->lock);
    bucket->shipper->needs_root |= cargo.has_packs;
    if (!error)
        error = send_cargo(bucket, &cargo);
    if (!error)
        error = save_and_shrink(bucket, false);
    spool_let_go(bucket, NULL, HELD_BY_SHIPPER);
    buffer_free(&cargo.parcels);
    return error;
}

int round_land(struct bucket *bucket) {
    struct shipper *shipper = bucket->shipper;
    bool is_root = bucket->chain.is_unconfirmed_a_root;
    int error = chain_send(&bucket->chain);
    if (error == -EEXIST)
        report_line(&bucket->storage.reporter,
                    "host %s has taken over as the writer; this one is now read-only, and its "
                    "unsent changes stay in %s",
                    bucket->chain.head.author.host, bucket->cache.path);
    if (error)
        return error == -EREMOTEIO || error == -ENOMEM ? error : bucket_fail(bucket);
    bucket->landed_generation = shipper->generation;
    if (is_root)
        collector_confirm(&shipper->collector, bucket);
    shipper->has_signed_off = shipper->signs_off;
    shipper->is_state_stale = true;
    shipper->landed_ms = clock_ms();
    shipper_reach(bucket, GOAL_COMMIT, shipper->changes);
    return 0;
}

/* Needs the lock. */
static bool is_root_due(const struct bucket *bucket) {
    const struct shipper *shipper = bucket->shipper;
    const struct chain *chain = &bucket->chain;
    return shipper->needs_root || shipper->leaves_waste || bucket->signs_off ||
           bucket->root.generation != bucket->landed_generation ||
           bucket->wanted[GOAL_TIDY] > bucket->done[GOAL_TIDY] ||
           chain->newest - chain->base >= bucket->settings.chain_commits ||
           chain->news_bytes >= CHAIN_LITERALS * bucket->settings.literal_bytes;
}

/* The root and the cargo are taken at one moment. */
static int begin_commit(struct bucket *bucket, bool *is_root, struct cargo *cargo,
                        struct buffer *body) {
    struct shipper *shipper = bucket->shipper;
    pthread_mutex_lock(&bucket->lock);
    *is_root = is_root_due(bucket);
    shipper->changes = bucket->changes;
    shipper->generation = bucket->root.generation;
    shipper->signs_off = bucket->signs_off;
    bucket->unsent_since_ms = 0;
    if (*is_root)
        chain_encode_root(&bucket->chain, &bucket->root, body);
    int error = cargo_plan(bucket, *is_root ? CARGO_ROOT : CARGO_NEWS, &shipper->next_pack, cargo);
    pthread_mutex_unlock(&bucket->lock);
    shipper->needs_root = true;
    shipper->leaves_waste = cargo->leaves_waste;
    return error;
}

static int end_commit(struct bucket *bucket, bool is_root, const struct cargo *cargo,
                      struct buffer *body) {
    struct shipper *shipper = bucket->shipper;
    pthread_mutex_lock(&bucket->lock);
    if (is_root) {
        collector_judge(&shipper->collector, bucket);
        catalog_encode(&bucket->catalog, HELD_BY_SHIPPER, body);
    } else {
        catalog_encode_news(cargo_parcels(cargo), cargo_count(cargo), body);
    }
    pthread_mutex_unlock(&bucket->lock);
    int error = body->failed ? -ENOMEM
                             : chain_prepare(&bucket->chain, is_root ? COMMIT_ROOT : COMMIT_NEWS,
                                             shipper->signs_off, buffer_slice(body));
    shipper->needs_root = error != 0;
    return error;
}

int round_commit(struct bucket *bucket) {
    struct cargo cargo = {0};
    struct buffer body = {0};
    bool is_root;
    int error = begin_commit(bucket, &is_root, &cargo, &body);
    if (!error)
        error = send_cargo(bucket, &cargo);
    if (!error)
        error = end_commit(bucket, is_root, &cargo, &body);
    buffer_free(&body);
    if (!error)
        error = round_land(bucket);
    if (!error && is_root && !bucket->shipper->has_signed_off)
        save_and_shrink(bucket, true);
    spool_let_go(bucket, NULL, HELD_BY_SHIPPER);
    buffer_free(&cargo.parcels);
    return error;
}
