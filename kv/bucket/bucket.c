/* The bucket as storage: making it, its root, and closing it. */
#include "kv/bucket/bucket.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/bucket/claim.h"
#include "kv/bucket/reading.h"
#include "kv/bucket/shipper.h"
#include "kv/bucket/spool.h"

/* Needs disk_lock. It leaves the old manifest in `next`. */
static void adopt_root(struct bucket *bucket, struct bucket_root *next, bool has_manifest) {
    pthread_mutex_lock(&bucket->lock);
    struct bucket_root old = bucket->root;
    bucket->root = *next;
    *next = old;
    for (size_t i = 0; has_manifest && i < catalog_segment_count(&bucket->catalog); i++) {
        struct bucket_segment *segment = catalog_segment(&bucket->catalog, i);
        if (segment->holders & HELD_BY_NEXT_ROOT) {
            segment->holders |= HELD_BY_ROOT;
        } else if (segment->holders & HELD_BY_ROOT) {
            segment->holders &= ~(uint32_t)HELD_BY_ROOT;
            bucket->has_dropped_log |= !segment->is_finished;
        }
    }
    bucket_note_change(bucket);
    pthread_mutex_unlock(&bucket->lock);
}

static int store_root(struct bucket *bucket, const struct storage_root *root,
                      const struct new_manifest *manifest) {
    pthread_mutex_lock(&bucket->disk_lock);
    struct bucket_root next = {.settings = *root,
                               .generation = bucket->root.generation + 1,
                               .capacity_bytes = bucket->root.capacity_bytes,
                               .next_segment_id = bucket->storage.next_segment_id};
    struct slice bytes = manifest ? manifest->bytes : buffer_slice(&bucket->root.manifest);
    buffer_put_bytes(&next.manifest, bytes.data, bytes.size);
    enum holder holder = manifest ? HELD_BY_NEXT_ROOT : HELD_BY_ROOT;
    int error = bucket->storage.failed ? -EIO : buffer_error(&next.manifest);
    if (!error)
        error = spool_sync(bucket, holder);
    if (!error)
        error = spool_save(bucket, &next, holder);
    if (!error)
        adopt_root(bucket, &next, manifest != NULL);
    pthread_mutex_unlock(&bucket->disk_lock);
    buffer_free(&next.manifest);
    return error;
}

static int commit(struct storage *storage, const struct storage_root *root,
                  const struct new_manifest *manifest) {
    struct bucket *bucket = as_bucket(storage);
    int error = manifest && manifest->confirm ? manifest->confirm(manifest->context) : 0;
    if (!error)
        error = spool_mend(bucket);
    if (!error)
        error = store_root(bucket, root, manifest);
    if (!error && bucket->shipper && bucket->settings.has_threads)
        shipper_wake(bucket);
    spool_let_go(bucket, NULL, HELD_BY_NEXT_ROOT);
    return error;
}

static int sync_logs(struct storage *storage) {
    struct bucket *bucket = as_bucket(storage);
    int error = storage->failed ? -EIO : spool_mend(bucket);
    pthread_mutex_lock(&bucket->disk_lock);
    if (!error)
        error = storage->failed ? -EIO : spool_sync(bucket, 0);
    pthread_mutex_unlock(&bucket->disk_lock);
    return error;
}

static int verify(struct storage *storage, uint64_t *faults) {
    return chain_verify(&as_bucket(storage)->chain, faults);
}

static void uncache(struct storage *storage) {
    copies_remove_all(&as_bucket(storage)->copies);
}

/* The threads are for transfers, which a caller could not make well in any other way. */
static int start_writing(struct storage *storage, uint64_t reserve_bytes, bool may_start_threads) {
    (void)reserve_bytes, (void)may_start_threads;
    struct bucket *bucket = as_bucket(storage);
    if (bucket->has_resumed)
        bucket_note_change(bucket);
    return shipper_start(bucket);
}

static void trim(struct storage *storage, uint64_t keep_bytes, bool is_closing) {
    (void)keep_bytes;
    if (!is_closing && !as_bucket(storage)->settings.has_threads)
        shipper_wake(as_bucket(storage));
}

static int upload(struct storage *storage, enum upload_extent extent) {
    struct bucket *bucket = as_bucket(storage);
    if (!bucket->shipper || storage->failed ||
        (extent == UPLOAD_IF_ASKED && bucket->settings.is_durable_on_host))
        return storage->failed ? -EIO : 0;
    return extent == UPLOAD_AND_TIDY ? shipper_await_tidiness(bucket)
                                     : shipper_await_changes(bucket);
}

static int sign_off(struct storage *storage) {
    struct bucket *bucket = as_bucket(storage);
    int error = shipper_sign_off(bucket);
    if (!error)
        claim_forget(bucket);
    else if (!storage->failed)
        report_line(&storage->reporter,
                    "it is not signed off, and its last changes wait in %s; open it for writing "
                    "with that cache directory to send them",
                    bucket->cache.path);
    return error;
}

static void count_requests(struct storage *storage, struct silt_bucket_stats *stats) {
    struct bucket *bucket = as_bucket(storage);
    remote_count(bucket->remote, stats);
    uint64_t spooled_bytes = 0, in_files = 0;
    pthread_mutex_lock(&bucket->lock);
    for (size_t i = 0; i < catalog_segment_count(&bucket->catalog); i++) {
        const struct bucket_segment *segment = catalog_segment(&bucket->catalog, i);
        uint64_t bytes = pieces_bytes_in(&segment->pieces, IN_SPOOL);
        spooled_bytes += bytes;
        if (segment->charged_bytes)
            in_files += bytes + pieces_bytes_in(&segment->pieces, IN_COMMIT) +
                        pieces_bytes_in(&segment->pieces, IN_PACK) - segment->punched_bytes;
    }
    bool is_behind = bucket->done[GOAL_COMMIT] < bucket->changes;
    stats->pending_bytes = max_u64(spooled_bytes, is_behind ? bucket->root.manifest.size : 0);
    pthread_mutex_unlock(&bucket->lock);
    stats->cache_directory = bucket->cache.path;
    stats->cache_limit_bytes = bucket->copies.limit_bytes;
    stats->cache_bytes = copies_bytes(&bucket->copies) + in_files;
}

/* An opening that has failed must not leave the bucket claimed, unless it has work to send. */
static void close_bucket(struct storage *storage) {
    struct bucket *bucket = as_bucket(storage);
    if (bucket->has_claim && !bucket->shipper && !bucket->has_resumed)
        claim_withdraw(bucket);
    if (bucket->remote)
        remote_cancel(bucket->remote);
    shipper_stop(bucket);
    fetcher_free(bucket->fetcher);
    remote_free(bucket->remote);
    chain_destroy(&bucket->chain);
    catalog_clear(&bucket->catalog);
    cache_directory_close(&bucket->cache);
    buffer_free(&bucket->root.manifest);
    pthread_cond_destroy(&bucket->progress);
    free(bucket->location);
    free(bucket);
}

static const struct storage_ops bucket_ops = {.format = bucket_format,
                                              .load = bucket_load,
                                              .commit = commit,
                                              .verify = verify,
                                              .create = bucket_segment_create,
                                              .append = bucket_segment_append,
                                              .finish = bucket_segment_finish,
                                              .make_log = bucket_segment_make_log,
                                              .write_log = bucket_segment_write_log,
                                              .sync = sync_logs,
                                              .read = bucket_segment_read,
                                              .advise = bucket_segment_advise,
                                              .uncache = uncache,
                                              .report_damage = bucket_segment_report_damage,
                                              .encode = bucket_segment_encode,
                                              .open = bucket_segment_open,
                                              .release = bucket_segment_release,
                                              .room = bucket_room,
                                              .start_writing = start_writing,
                                              .trim = trim,
                                              .upload = upload,
                                              .sign_off = sign_off,
                                              .catch_up = bucket_catch_up,
                                              .load_again = bucket_load_again,
                                              .keep = bucket_segment_keep,
                                              .count_requests = count_requests,
                                              .close = close_bucket};

static void initialize(struct bucket *bucket, const struct silt_options *options) {
    *bucket = (struct bucket){.storage = {.ops = &bucket_ops, .reporter = options->reporter},
                              .cache.lock_fd = -1,
                              .disk_lock = PTHREAD_MUTEX_INITIALIZER,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .catalog.storage = &bucket->storage};
    clock_condition_init(&bucket->progress);
}

int bucket_new(struct object_store *store, const char *location, const struct silt_options *options,
               bool has_threads, struct storage **storage) {
    struct bucket *bucket = malloc(sizeof *bucket);
    if (!bucket) {
        store->ops->close(store);
        return report(&options->reporter, -ENOMEM, "not enough memory to open it");
    }
    initialize(bucket, options);
    int error = bucket_settings_read(options, &bucket->settings);
    bucket->settings.has_threads = has_threads;
    bucket->location = strdup(location);
    bucket->remote = remote_new(store, &bucket->storage.reporter, bucket->settings.timeout_ms);
    bucket->chain = (struct chain){.remote = bucket->remote,
                                   .reporter = &bucket->storage.reporter,
                                   .has_threads = has_threads,
                                   .accepts_loss = options->accept_loss};
    if (!error && (!bucket->location || !bucket->remote))
        error = report(&options->reporter, -ENOMEM, "not enough memory to open it");
    if (error)
        close_bucket(&bucket->storage);
    else
        *storage = &bucket->storage;
    return error;
}

uint64_t bucket_set_capacity(struct storage *storage, uint64_t capacity_bytes) {
    struct bucket *bucket = as_bucket(storage);
    pthread_mutex_lock(&bucket->disk_lock);
    pthread_mutex_lock(&bucket->lock);
    uint64_t before = bucket->root.capacity_bytes;
    bucket->root.capacity_bytes = min_u64(capacity_bytes, STORAGE_MAX_BYTES);
    pthread_mutex_unlock(&bucket->lock);
    pthread_mutex_unlock(&bucket->disk_lock);
    return before;
}

bool bucket_summarize(struct storage *storage, struct bucket_summary *summary) {
    if (storage->ops != &bucket_ops)
        return false;
    struct bucket *bucket = as_bucket(storage);
    pthread_mutex_lock(&bucket->lock);
    *summary = (struct bucket_summary){bucket->chain.newest, bucket->root.manifest.size,
                                       bucket->root.capacity_bytes, bucket->root.settings};
    pthread_mutex_unlock(&bucket->lock);
    return true;
}
