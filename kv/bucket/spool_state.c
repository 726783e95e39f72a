/* Making the spool durable, and making it again if it is deleted. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/error.h"
#include "kv/base/file_io.h"
#include "kv/bucket/spool.h"

/* Lists the segments to be synced, which count as synced from now on. */
static int take_unsynced(struct bucket *bucket, uint32_t holders, struct buffer *ids) {
    pthread_mutex_lock(&bucket->lock);
    size_t count = catalog_segment_count(&bucket->catalog);
    bool has_memory = buffer_reserve(ids, count * sizeof(uint64_t));
    for (size_t i = 0; has_memory && i < count; i++) {
        struct bucket_segment *segment = catalog_segment(&bucket->catalog, i);
        if (segment->is_unsynced && (segment->was_log || segment->holders & holders)) {
            numbers_add(ids, segment->segment.id);
            segment->is_unsynced = false;
        }
    }
    pthread_mutex_unlock(&bucket->lock);
    return has_memory ? 0 : -ENOMEM;
}

static void put_back_unsynced(struct bucket *bucket, const struct buffer *ids) {
    pthread_mutex_lock(&bucket->lock);
    for (size_t i = 0; i < numbers_count(ids); i++) {
        struct bucket_segment *segment = catalog_find_segment(&bucket->catalog, numbers_of(ids)[i]);
        if (segment)
            segment->is_unsynced = true;
    }
    pthread_mutex_unlock(&bucket->lock);
}

/* Files are synced by name, so the segments need not be held. One that is gone was not needed. */
static int sync_files(const struct bucket *bucket, const struct buffer *ids) {
    int error = 0;
    for (size_t i = 0; (!error || error == -ENOENT) && i < numbers_count(ids); i++)
        error = cache_file_sync(&bucket->cache, spool_file_name(numbers_of(ids)[i]).text);
    if ((!error || error == -ENOENT) && ids->size)
        error = cache_file_sync(&bucket->cache, PENDING_NAME);
    return error == -ENOENT ? 0 : error;
}

/* The kernel may drop the pages of a sync that fails, so that is final. A file that could not even
 * be opened, for lack of a descriptor, still has its own. */
int spool_sync(struct bucket *bucket, uint32_t holders) {
    struct buffer ids = {0};
    if (take_unsynced(bucket, holders, &ids) != 0)
        return -ENOMEM;
    int error = sync_files(bucket, &ids);
    bucket->storage.syncs++;
    bool is_unopened = error == -EMFILE || error == -ENFILE;
    if (is_unopened)
        put_back_unsynced(bucket, &ids);
    buffer_free(&ids);
    if (!error)
        return 0;
    cache_directory_explain(&bucket->cache, &bucket->storage.reporter, error);
    return is_unopened ? -ENOMEM : bucket_fail(bucket);
}

static int restore(struct bucket *bucket);

static int save_file(struct bucket *bucket, const char *name, struct slice bytes) {
    int error = cache_directory_is_lost(&bucket->cache)
                    ? -ENOENT
                    : cache_file_save(&bucket->cache, name, bytes);
    if (error == -ENOSPC)
        copies_remove_all(&bucket->copies);
    if (error == -ENOSPC || (error == -ENOENT && (error = restore(bucket)) == 0))
        error = cache_file_save(&bucket->cache, name, bytes);
    return spool_explain(bucket, error);
}

int spool_save(struct bucket *bucket, const struct bucket_root *root, enum holder holder) {
    struct buffer state = {0};
    buffer_put_u64(&state, bucket->cache.file_system);
    bucket_root_encode(root, &state);
    pthread_mutex_lock(&bucket->lock);
    bool is_landed = root->generation == bucket->landed_generation &&
                     bucket->done[GOAL_COMMIT] == bucket->changes;
    buffer_put_u8(&state, is_landed);
    catalog_encode(&bucket->catalog, holder, &state);
    pthread_mutex_unlock(&bucket->lock);
    int error = state.failed ? -ENOMEM : save_file(bucket, STATE_NAME, buffer_slice(&state));
    buffer_free(&state);
    return error;
}

int spool_save_again(struct bucket *bucket) {
    pthread_mutex_lock(&bucket->disk_lock);
    int error = bucket->storage.failed ? -EIO : spool_save(bucket, &bucket->root, HELD_BY_ROOT);
    pthread_mutex_unlock(&bucket->disk_lock);
    return error;
}

int spool_load_owner(const struct bucket *bucket, uint64_t *owner) {
    struct buffer bytes = {0};
    int error = cache_file_load(&bucket->cache, OWNER_NAME, &bytes);
    *owner = !error && bytes.size == sizeof *owner ? load_u64(bytes.data) : 0;
    buffer_free(&bytes);
    return error == -ENOENT || is_damage(error) ? 0 : error;
}

static int save_owner(struct bucket *bucket) {
    uint8_t owner[sizeof(uint64_t)];
    store_u64(owner, bucket->chain.author.owner);
    return cache_file_save(&bucket->cache, OWNER_NAME, (struct slice){owner, sizeof owner});
}

int spool_save_owner(struct bucket *bucket) {
    return spool_explain(bucket, save_owner(bucket));
}

/* ---- Mending ---- */

static int copy_data(int from, int to, uint64_t size) {
    uint8_t page[PAGE_BYTES];
    int error = 0;
    for (uint64_t offset = 0; !error && offset < size; offset += sizeof page) {
        error = file_read_at(from, offset, page, sizeof page);
        if (!error && !slice_is_zero((struct slice){page, sizeof page}))
            error = file_write_at(to, offset, (struct slice){page, sizeof page});
    }
    return error || (ftruncate(to, (off_t)size) == 0 && fdatasync(to) == 0) ? error : -errno;
}

/* Needs the file_lock. */
static int restore_file(struct bucket *bucket, struct bucket_segment *segment) {
    struct stat status;
    if (segment->fd < 0 || fstat(segment->fd, &status) != 0 || status.st_nlink > 0)
        return 0;
    int fd = cache_file_open(&bucket->cache, spool_file_name(segment->segment.id).text,
                             O_RDWR | O_CREAT | O_TRUNC);
    if (fd < 0)
        return fd;
    int error = copy_data(segment->fd, fd, (uint64_t)status.st_size);
    close(error ? fd : segment->fd);
    segment->fd = error ? segment->fd : fd;
    return error;
}

static int restore_files(struct bucket *bucket) {
    struct buffer list = {0};
    pthread_mutex_lock(&bucket->lock);
    size_t count = catalog_segment_count(&bucket->catalog);
    buffer_put_bytes(&list, bucket->catalog.segments.data, bucket->catalog.segments.size);
    for (size_t i = 0; i < count; i++)
        catalog_segment(&bucket->catalog, i)->holders |= HELD_BY_SPOOL;
    pthread_mutex_unlock(&bucket->lock);
    int error = buffer_error(&list);
    for (size_t i = 0; !error && i < count; i++) {
        struct bucket_segment *segment = ((struct bucket_segment **)(void *)list.data)[i];
        pthread_mutex_lock(&segment->file_lock);
        error = restore_file(bucket, segment);
        pthread_mutex_unlock(&segment->file_lock);
    }
    spool_let_go(bucket, NULL, HELD_BY_SPOOL);
    buffer_free(&list);
    return error;
}

/* Needs disk_lock. It leaves the state to the caller. Another writer may have made the directory
 * again, and left work in it. */
static int restore(struct bucket *bucket) {
    bucket->needs_mending = true;
    uint64_t owner;
    int error = spool_load_owner(bucket, &owner);
    if (!error)
        error = owner && owner != bucket->chain.author.owner
                    ? -EBUSY
                    : cache_directory_restore(&bucket->cache);
    if (!error)
        error = save_owner(bucket);
    if (!error)
        error = restore_files(bucket);
    copies_make_way(&bucket->copies, &bucket->announced_bytes);
    return error;
}

/* It may still be in the midst of being deleted, so a missing name is left for the next time. */
int spool_mend(struct bucket *bucket) {
    pthread_mutex_lock(&bucket->disk_lock);
    int error = 0;
    if (bucket->needs_mending || cache_directory_is_gone(&bucket->cache)) {
        error = restore(bucket);
        error = error == -ENOENT ? -EAGAIN : spool_explain(bucket, error);
        if (!error)
            error = spool_save(bucket, &bucket->root, HELD_BY_ROOT);
        bucket->needs_mending = error != 0;
    }
    pthread_mutex_unlock(&bucket->disk_lock);
    return error == -EAGAIN ? 0 : error;
}
