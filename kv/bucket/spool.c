/* A segment's file has its bytes at their own offsets. It is kept open only while it is written. */
#include "kv/bucket/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "kv/base/file_io.h"
#include "kv/base/report.h"

enum { ANNOUNCED_STEPS = 64, WRITEBACK_BYTES = 4 << 20 };

struct object_name spool_file_name(uint64_t segment) {
    struct object_name name;
    snprintf(name.text, sizeof name.text, PENDING_NAME "/%" PRIu64, segment);
    return name;
}

static bool is_shortage(int error) {
    return error == -ENOMEM || error == -EMFILE || error == -ENFILE;
}

/* A name is missing while the directory is being deleted, and mending brings it back. */
int spool_explain(struct bucket *bucket, int error) {
    if (!error || error == -ENOMEM)
        return error;
    cache_directory_explain(&bucket->cache, &bucket->storage.reporter, error);
    if (is_shortage(error) || error == -ENOENT)
        return -ENOMEM;
    return error == -ENOSPC || error == -EDQUOT ? -ENOSPC : bucket_fail(bucket);
}

/* ---- Room ---- */

/* The rest of the cache stays for copies, without which nothing could be read ahead. */
uint64_t spool_limit_bytes(const struct bucket *bucket) {
    return bucket->copies.limit_bytes / 4 * 3;
}

/* Needs the lock. Returns whether the copies must be told. */
static bool recharge(struct bucket *bucket, struct bucket_segment *segment, uint64_t bytes) {
    bucket->charged_bytes += bytes - segment->charged_bytes;
    segment->charged_bytes = bytes;
    uint64_t rounded =
        round_up(bucket->charged_bytes, bucket->copies.limit_bytes / ANNOUNCED_STEPS);
    return atomic_exchange(&bucket->announced_bytes, rounded) != rounded;
}

void spool_charge(struct bucket *bucket, struct bucket_segment *segment, uint64_t bytes) {
    pthread_mutex_lock(&bucket->lock);
    bool is_news = recharge(bucket, segment, bytes);
    pthread_mutex_unlock(&bucket->lock);
    if (is_news)
        copies_make_way(&bucket->copies, &bucket->announced_bytes);
}

/* ---- Reading and writing ---- */

/* Another writer's file may have the same name, and would even pass the engine's checksums. It can
 * only be there once the lock is lost, so that is looked at last. */
static int read_by_name(const struct bucket *bucket, uint64_t segment, uint64_t offset, void *data,
                        size_t size) {
    int fd = cache_file_open(&bucket->cache, spool_file_name(segment).text, O_RDONLY);
    if (fd < 0)
        return fd;
    int error = file_read_at(fd, offset, data, size);
    close(fd);
    return cache_directory_is_lost(&bucket->cache) ? -ESTALE : error;
}

int spool_read(struct bucket *bucket, const struct bucket_segment *segment, uint64_t offset,
               void *data, size_t size) {
    int error = segment->fd >= 0 ? file_read_at(segment->fd, offset, data, size)
                                 : read_by_name(bucket, segment->segment.id, offset, data, size);
    if (error == -ESTALE)
        return report(&bucket->storage.reporter, error,
                      "the cache directory %s was deleted with changes still in it",
                      bucket->cache.path);
    if (!error)
        return 0;
    return report(&bucket->storage.reporter, is_shortage(error) ? -ENOMEM : -EIO,
                  "cannot read %s in the cache directory %s: %s",
                  spool_file_name(segment->segment.id).text, bucket->cache.path, strerror(-error));
}

/* Needs the file_lock, which keeps the shipper from taking the piece before it is whole. */
static int write_file(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                      struct slice bytes) {
    if (segment->fd < 0) {
        if (cache_directory_is_lost(&bucket->cache))
            return -ENOENT;
        int fd = cache_file_open(&bucket->cache, spool_file_name(segment->segment.id).text,
                                 O_RDWR | O_CREAT | (segment->has_file ? 0 : O_TRUNC));
        if (fd < 0)
            return fd;
        segment->fd = fd;
        segment->has_file = true;
    }
    return file_write_at(segment->fd, offset, bytes);
}

/* The disk works meanwhile, so that the next sync has little to wait for. */
static void start_writeback(const struct bucket_segment *segment, uint64_t offset, uint64_t size) {
    uint64_t start = offset / WRITEBACK_BYTES * WRITEBACK_BYTES;
    uint64_t end = (offset + size) / WRITEBACK_BYTES * WRITEBACK_BYTES;
    if (end > start)
        sync_file_range(segment->fd, (off_t)start, (off_t)(end - start), SYNC_FILE_RANGE_WRITE);
}

/* The next writer takes a log's file as it finds it, where a write that was given up may look
 * whole. Zeros get at least as far as that write did. */
static void wipe(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                 uint64_t size) {
    static const uint8_t zeros[PAGE_BYTES];
    int error = 0;
    for (uint64_t done = 0; !error && done < size; done += sizeof zeros)
        error = file_write_at(segment->fd, offset + done,
                              (struct slice){zeros, min_u64(size - done, sizeof zeros)});
    pthread_mutex_lock(&bucket->lock);
    segment->is_unsynced = true;
    pthread_mutex_unlock(&bucket->lock);
}

static int write_piece(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                       struct slice bytes) {
    pthread_mutex_lock(&segment->file_lock);
    int error = write_file(bucket, segment, offset, bytes);
    if (!error) {
        start_writeback(segment, offset, bytes.size);
        pthread_mutex_lock(&bucket->lock);
        error = pieces_put(&segment->pieces, piece_in_spool(offset, bytes.size));
        segment->is_unsynced = true;
        if (segment->was_log)
            bucket_note_change(bucket);
        pthread_mutex_unlock(&bucket->lock);
    }
    if (error && segment->was_log && segment->fd >= 0)
        wipe(bucket, segment, offset, bytes.size);
    pthread_mutex_unlock(&segment->file_lock);
    return error;
}

/* The directory may be deleted while nothing is pending. A log's file would then still take writes,
 * which a kill would lose. So the first change after an upload looks. */
static bool is_log_unlinked(struct bucket *bucket, const struct bucket_segment *segment) {
    pthread_mutex_lock(&bucket->lock);
    bool is_first_change = segment->was_log && !bucket->unsent_since_ms;
    pthread_mutex_unlock(&bucket->lock);
    return is_first_change && cache_directory_is_gone(&bucket->cache);
}

int spool_write(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                struct slice bytes) {
    if (bucket->storage.failed)
        return -EIO;
    int error =
        is_log_unlinked(bucket, segment) ? -ENOENT : write_piece(bucket, segment, offset, bytes);
    if (error == -ENOSPC)
        copies_remove_all(&bucket->copies);
    int mend_error = error == -ENOENT ? spool_mend(bucket) : 0;
    if (mend_error)
        return mend_error;
    if (error == -ENOSPC || error == -ENOENT)
        error = write_piece(bucket, segment, offset, bytes);
    bucket->storage.bytes_written += error ? 0 : bytes.size;
    return spool_explain(bucket, error);
}

void spool_finish(struct bucket_segment *segment) {
    pthread_mutex_lock(&segment->file_lock);
    if (segment->fd >= 0) {
        sync_file_range(segment->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
        close(segment->fd);
    }
    segment->fd = -1;
    pthread_mutex_unlock(&segment->file_lock);
}

/* ---- Giving up ---- */

static void remove_file(struct bucket *bucket, struct bucket_segment *segment) {
    if (segment->has_file && !cache_directory_is_lost(&bucket->cache))
        unlink(cache_path_of(&bucket->cache, spool_file_name(segment->segment.id).text).text);
    segment->has_file = false;
    spool_charge(bucket, segment, 0);
}

/* A log has its room set aside anyway, and is soon finished. */
void spool_shrink(struct bucket *bucket, struct bucket_segment *segment) {
    pthread_mutex_lock(&segment->file_lock);
    pthread_mutex_lock(&bucket->lock);
    uint64_t uploaded = 0;
    for (size_t i = 0; i < pieces_count(&segment->pieces); i++) {
        if (pieces_at(&segment->pieces, i)->place == IN_SPOOL)
            break;
        uploaded = piece_end(*pieces_at(&segment->pieces, i)) / PAGE_BYTES * PAGE_BYTES;
    }
    bool is_spent = segment->is_finished && pieces_bytes_in(&segment->pieces, IN_SPOOL) == 0;
    bool has_front = !segment->was_log && uploaded > segment->punched_bytes;
    pthread_mutex_unlock(&bucket->lock);

    if (is_spent) {
        remove_file(bucket, segment);
    } else if (has_front && segment->fd >= 0 &&
               fallocate(segment->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                         (off_t)uploaded) == 0) {
        pthread_mutex_lock(&bucket->lock);
        recharge(bucket, segment, segment->charged_bytes - (uploaded - segment->punched_bytes));
        segment->punched_bytes = uploaded;
        pthread_mutex_unlock(&bucket->lock);
    }
    pthread_mutex_unlock(&segment->file_lock);
}

/* Needs the lock. */
static void unhold(struct bucket *bucket, struct bucket_segment *segment, enum holder holder,
                   struct bucket_segment **dead) {
    segment->holders &= ~(uint32_t)holder;
    if (segment->holders)
        return;
    catalog_take_segment(&bucket->catalog, segment);
    segment->next_dead = *dead;
    *dead = segment;
}

/* After a failure, either of two states may be on the disk, so all files stay. */
void spool_let_go(struct bucket *bucket, struct bucket_segment *only, enum holder holder) {
    struct bucket_segment *dead = NULL;
    pthread_mutex_lock(&bucket->lock);
    if (only)
        unhold(bucket, only, holder, &dead);
    for (size_t i = only ? 0 : catalog_segment_count(&bucket->catalog); i-- > 0;)
        unhold(bucket, catalog_segment(&bucket->catalog, i), holder, &dead);
    pthread_mutex_unlock(&bucket->lock);
    for (struct bucket_segment *next; dead; dead = next) {
        next = dead->next_dead;
        if (!bucket->storage.read_only)
            remove_file(bucket, dead);
        bucket_segment_free(dead);
    }
}
