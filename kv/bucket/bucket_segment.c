/* The life of a segment, as the engine sees it. Whoever needs room in the spool waits for it here,
 * where the engine's writers and syncs are not held up. A log's is set aside when it is made. */
#include <errno.h>

#include "kv/bucket/shipper.h"
#include "kv/bucket/spool.h"

/* What statfs shows of a bucket without a capacity. */
#define UNLIMITED_FREE_BYTES ((uint64_t)1 << 50)

/* Needs the lock. */
static struct storage_room measure(const struct bucket *bucket) {
    uint64_t capacity = bucket->root.capacity_bytes;
    uint64_t used = bucket->used_bytes + bucket->root.manifest.size;
    return (struct storage_room){.capacity_bytes = capacity,
                                 .used_bytes = used,
                                 .manifest_bytes = bucket->root.manifest.size,
                                 .free_bytes = capacity ? capacity - min_u64(capacity, used)
                                                        : UNLIMITED_FREE_BYTES,
                                 .spool_bytes = spool_limit_bytes(bucket)};
}

struct storage_room bucket_room(struct storage *storage) {
    struct bucket *bucket = as_bucket(storage);
    pthread_mutex_lock(&bucket->lock);
    struct storage_room room = measure(bucket);
    pthread_mutex_unlock(&bucket->lock);
    return room;
}

/* Needs the lock. */
static void set_size(struct bucket *bucket, struct storage_segment *stored, uint64_t size) {
    bucket->used_bytes += size - stored->size;
    stored->size = size;
}

struct storage_segment *bucket_segment_create(struct storage *storage) {
    struct bucket *bucket = as_bucket(storage);
    pthread_mutex_lock(&bucket->lock);
    struct bucket_segment *segment =
        catalog_add_segment(&bucket->catalog, storage->next_segment_id++);
    if (segment) {
        segment->holders = HELD_BY_ENGINE;
        segment->openings = 1;
    }
    pthread_mutex_unlock(&bucket->lock);
    return segment ? &segment->segment : NULL;
}

void bucket_segment_release(struct storage_segment *stored) {
    struct bucket *bucket = as_bucket(stored->storage);
    struct bucket_segment *segment = as_bucket_segment(stored);
    pthread_mutex_lock(&bucket->lock);
    bool is_last = --segment->openings == 0;
    if (is_last) {
        bucket->used_bytes -= stored->size;
        segment->holders &= ~(uint32_t)HELD_BY_NEXT_ROOT;
    }
    bool is_let_go = is_last && segment->holders == HELD_BY_ENGINE;
    if (is_last && !is_let_go) /* at once, since a reader may be about to open it again */
        segment->holders &= ~(uint32_t)HELD_BY_ENGINE;
    pthread_mutex_unlock(&bucket->lock);
    if (is_let_go)
        spool_let_go(bucket, segment, HELD_BY_ENGINE);
}

/* The file_lock keeps the shipper from shrinking the file meanwhile. */
static void charge_for(struct bucket *bucket, struct bucket_segment *segment, uint64_t size) {
    pthread_mutex_lock(&segment->file_lock);
    spool_charge(bucket, segment, round_up(size, PAGE_BYTES) - segment->punched_bytes);
    pthread_mutex_unlock(&segment->file_lock);
}

static int make_room(struct bucket *bucket, struct bucket_segment *segment, uint64_t bytes,
                     uint64_t reserve_bytes) {
    if (bucket->storage.failed)
        return -EIO;
    if (bytes + reserve_bytes > bucket_room(&bucket->storage).free_bytes)
        return -ENOSPC;
    int error = shipper_await_room(bucket, round_up(bytes, PAGE_BYTES));
    if (!error)
        charge_for(bucket, segment, segment->segment.size + bytes);
    return error;
}

/* If something else has filled the disk, uploading may still free enough. */
int bucket_segment_append(struct storage_segment *stored, struct slice bytes) {
    struct bucket *bucket = as_bucket(stored->storage);
    struct bucket_segment *segment = as_bucket_segment(stored);
    int error = make_room(bucket, segment, bytes.size, 0);
    if (error)
        return error;
    error = spool_write(bucket, segment, stored->size, bytes);
    if (error == -ENOSPC && shipper_await_room(bucket, STORAGE_MAX_BYTES) == 0)
        error = spool_write(bucket, segment, stored->size, bytes);
    if (error)
        return error;
    pthread_mutex_lock(&bucket->lock);
    set_size(bucket, stored, stored->size + bytes.size);
    pthread_mutex_unlock(&bucket->lock);
    return 0;
}

int bucket_segment_finish(struct storage_segment *stored, uint64_t size) {
    struct bucket *bucket = as_bucket(stored->storage);
    struct bucket_segment *segment = as_bucket_segment(stored);
    spool_finish(segment);
    pthread_mutex_lock(&segment->file_lock);
    pthread_mutex_lock(&bucket->lock);
    pieces_truncate(&segment->pieces, size);
    set_size(bucket, stored, size);
    segment->is_finished = true;
    uint64_t charge = min_u64(segment->charged_bytes, round_up(size, PAGE_BYTES));
    pthread_mutex_unlock(&bucket->lock);
    spool_charge(bucket, segment, charge);
    pthread_mutex_unlock(&segment->file_lock);
    return 0;
}

int bucket_segment_make_log(struct storage_segment *stored, uint64_t size, uint64_t reserve_bytes) {
    struct bucket *bucket = as_bucket(stored->storage);
    struct bucket_segment *segment = as_bucket_segment(stored);
    pthread_mutex_lock(&bucket->lock);
    segment->was_log = true;
    pthread_mutex_unlock(&bucket->lock);
    int error = make_room(bucket, segment, size, reserve_bytes);
    pthread_mutex_lock(&bucket->lock);
    set_size(bucket, stored, error ? 0 : size);
    pthread_mutex_unlock(&bucket->lock);
    return error;
}

/* After -ENOMEM the engine would write the same place again, which may be on its way already. */
int bucket_segment_write_log(struct storage_segment *stored, uint64_t offset, struct slice bytes,
                             bool is_streaming) {
    (void)is_streaming;
    int error = spool_write(as_bucket(stored->storage), as_bucket_segment(stored), offset, bytes);
    return error == -ENOMEM ? -ENOSPC : error;
}

void bucket_segment_encode(const struct storage_segment *stored, struct buffer *out) {
    struct bucket *bucket = as_bucket(stored->storage);
    pthread_mutex_lock(&bucket->lock);
    as_bucket_segment(stored)->holders |= HELD_BY_NEXT_ROOT;
    pthread_mutex_unlock(&bucket->lock);
    buffer_put_varint(out, stored->id);
    buffer_put_varint(out, stored->size);
}

/* The engine allocates by these sizes, so they must be borne out by pieces, or else be a log's. */
static bool is_plausible(const struct bucket_segment *segment, uint64_t size) {
    if (segment->was_log)
        return size <= UINT32_MAX;
    uint64_t covered = 0;
    for (size_t i = 0; i < pieces_count(&segment->pieces); i++)
        covered += pieces_at(&segment->pieces, i)->size;
    return size == segment->segment.size && size <= covered;
}

/* Needs the lock. */
static bool may_open(const struct bucket *bucket, const struct bucket_segment *segment,
                     uint64_t size, bool is_log) {
    return (segment->holders & ~(uint32_t)HELD_BY_ENGINE) == HELD_BY_ROOT &&
           segment->loading != bucket->loadings && (segment->was_log || !is_log) &&
           is_plausible(segment, size);
}

struct storage_segment *bucket_segment_open(struct storage *storage, struct cursor *cursor,
                                            bool is_log) {
    struct bucket *bucket = as_bucket(storage);
    uint64_t id = cursor_varint(cursor), size = cursor_varint(cursor);
    pthread_mutex_lock(&bucket->lock);
    struct bucket_segment *segment = catalog_find_segment(&bucket->catalog, id);
    bool is_sound = cursor_require(cursor, segment && may_open(bucket, segment, size, is_log));
    if (segment && is_sound) {
        bucket->used_bytes += size - (segment->openings++ ? segment->segment.size : 0);
        segment->holders |= HELD_BY_ENGINE;
        segment->loading = bucket->loadings;
        segment->is_finished = !is_log;
        segment->segment.size = size;
    }
    pthread_mutex_unlock(&bucket->lock);
    return segment && is_sound ? &segment->segment : NULL;
}
