/* Loading a bucket, for a reader or a writer. */
#include "kv/base/report.h"
#include "kv/bucket/claim.h"
#include "kv/bucket/opening.h"
#include "kv/bucket/spool.h"

static int load_aside(struct bucket *bucket) {
    const char *path = bucket->cache.path;
    if (!bucket->storage.read_only)
        return report(&bucket->storage.reporter, -EROFS,
                      "%s holds unsent changes, and can only be read", path);
    bucket->chain.newest = 0;
    bucket->following.has_ended = true;
    int error = spool_resume(bucket);
    if (error == -ENOENT || error == -EBADMSG)
        return report(&bucket->storage.reporter, -EBADMSG,
                      "what %s holds is incomplete, or is another file system's", path);
    return error;
}

static int load_to_read(struct bucket *bucket) {
    int error = opening_persevere(bucket, opening_load_chain);
    bucket->following.is_writer_away = bucket->chain.head.signs_off;
    uint64_t owner;
    if (!error && !bucket->chain.head.signs_off && spool_load_owner(bucket, &owner) == 0 &&
        owner == bucket->chain.head.author.owner && cache_file_exists(&bucket->cache, STATE_NAME) &&
        !cache_directory_await_writer(&bucket->cache, 0))
        report_line(&bucket->storage.reporter,
                    "warning: a writer on this host did not sign off; what it left in %s is not "
                    "shown until the next writer sends it",
                    bucket->cache.path);
    return error;
}

/* A writer on this host may still be closing, since umount(8) does not wait for it. */
static int load(struct bucket *bucket) {
    if (bucket->storage.read_only)
        remote_do_without_listing(bucket->remote);
    int error = opening_read_head(bucket);
    if (!error)
        error = opening_start_cache(bucket, bucket->chain.file_system, false);
    if (error || spool_is_aside(bucket))
        return error ? error : load_aside(bucket);
    if (bucket->settings.lock_wait_ms && !bucket->chain.head.signs_off &&
        cache_directory_await_writer(&bucket->cache, bucket->settings.lock_wait_ms))
        error = opening_read_head(bucket);
    if (error)
        return error;
    return bucket->storage.read_only ? load_to_read(bucket) : claim_and_load(bucket);
}

int bucket_load(struct storage *storage, manifest_loader *loader, void *context) {
    struct bucket *bucket = as_bucket(storage);
    int error = load(bucket);
    if (error)
        return error;
    bool has_lost = bucket->chain.lost_first < bucket->chain.lost_end;
    storage->needs_check = bucket->root.settings.needs_check || has_lost;
    storage->lacks_commits = has_lost && storage->read_only;
    storage->wants_commit = has_lost;
    return bucket_load_again(storage, loader, context);
}

int bucket_load_again(struct storage *storage, manifest_loader *loader, void *context) {
    struct bucket *bucket = as_bucket(storage);
    pthread_mutex_lock(&bucket->lock);
    size_t count = catalog_segment_count(&bucket->catalog);
    storage->next_segment_id = bucket->root.next_segment_id;
    bool is_sound = count == 0 || catalog_segment(&bucket->catalog, count - 1)->segment.id <
                                      storage->next_segment_id;
    bucket->loadings++;
    pthread_mutex_unlock(&bucket->lock);
    int error = is_sound
                    ? loader(context, &bucket->root.settings, buffer_slice(&bucket->root.manifest))
                    : -EBADMSG;
    return error == -EBADMSG ? report(&storage->reporter, error, "the manifest is damaged") : error;
}
