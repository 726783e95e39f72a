/* Bytes that have been uploaded are read from their pack even while the spool still has them. Only
 * a pack can be verified, and fetched again. */
#include "kv/bucket/reading.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "kv/base/report.h"
#include "kv/bucket/bucket.h"
#include "kv/bucket/spool.h"

/* So that a writer of the same file never waits long. */
enum { SPOOL_READ_MAX_BYTES = 256 << 10 };

/* A piece that stays valid without the lock. */
struct spot {
    enum place place;
    uint64_t size;
    struct pack_ref pack;
    uint64_t source;
};

/* Copies literals to `data`, if that is given, since they may move. */
static struct spot locate(struct bucket *bucket, const struct bucket_segment *segment,
                          uint64_t offset, uint64_t size, uint8_t *data) {
    pthread_mutex_lock(&bucket->lock);
    struct piece piece = pieces_find(&segment->pieces, offset, size);
    struct spot spot = {piece.place, piece.size, .source = piece.source};
    if (piece.pack)
        spot.pack = piece.pack->ref;
    if (piece.place == IN_COMMIT && data)
        memcpy(data, segment->literals.data + piece.source, piece.size);
    pthread_mutex_unlock(&bucket->lock);
    return spot;
}

static bool has_moved(struct bucket *bucket, const struct bucket_segment *segment, uint64_t offset,
                      struct spot spot) {
    return pack_id_compare(locate(bucket, segment, offset, spot.size, NULL).pack.id,
                           spot.pack.id) != 0;
}

static bool is_in_root(struct bucket *bucket, const struct bucket_segment *segment) {
    pthread_mutex_lock(&bucket->lock);
    bool is_held = segment->holders & HELD_BY_ROOT;
    pthread_mutex_unlock(&bucket->lock);
    return is_held;
}

/* A follower hears nothing, since catching up is all in its day's work. */
static int fall_behind(struct bucket *bucket) {
    if (atomic_exchange(&bucket->is_stale, true) || bucket->following.has_begun)
        return -ESTALE;
    return report(&bucket->storage.reporter, -ESTALE,
                  "its writer has since removed objects that this needs; open it again");
}

/* The chain is asked before the catalog, which a follower may be bringing up to date. */
static int explain_absence(struct bucket *bucket, const struct bucket_segment *segment,
                           uint64_t offset, struct spot spot) {
    if (has_moved(bucket, segment, offset, spot))
        return -EAGAIN;
    int result = bucket->is_stale ? 1 : chain_has_moved_on(&bucket->chain);
    if (result < 0 || has_moved(bucket, segment, offset, spot))
        return result < 0 ? result : -EAGAIN;
    if (bucket->following.has_begun && !is_in_root(bucket, segment))
        return -ESTALE;
    if (result)
        return fall_behind(bucket);
    bucket->storage.needs_check = true;
    return report(&bucket->storage.reporter, -EIO, "the object %s is missing",
                  name_of_pack(spot.pack.id).text);
}

/* Without `data` they only reach the copy. -EAGAIN if the bytes have moved meanwhile. */
static int read_pack(struct bucket *bucket, const struct bucket_segment *segment, uint64_t offset,
                     struct spot spot, uint8_t *data) {
    int error = data ? fetcher_read(bucket->fetcher, spot.pack, spot.source, data, spot.size)
                     : fetcher_keep(bucket->fetcher, spot.pack, spot.source, spot.size);
    if (error == -ENOENT)
        return explain_absence(bucket, segment, offset, spot);
    if (error != -EBADMSG)
        return error;
    bucket->storage.needs_check = true;
    return report(&bucket->storage.reporter, -EIO,
                  "the object %s is damaged within %" PRIu64 " bytes of offset %" PRIu64,
                  name_of_pack(spot.pack.id).text, spot.size + PAGE_BYTES,
                  spot.source / PAGE_PAYLOAD_BYTES * PAGE_BYTES);
}

int bucket_read(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                uint8_t *data, size_t size) {
    for (size_t done = 0; done < size;) {
        int error = 0;
        pthread_mutex_lock(&segment->file_lock);
        struct spot spot = locate(bucket, segment, offset + done, size - done, data + done);
        if (spot.place == IN_SPOOL) {
            spot.size = min_u64(spot.size, SPOOL_READ_MAX_BYTES);
            error = spool_read(bucket, segment, offset + done, data + done, spot.size);
        }
        pthread_mutex_unlock(&segment->file_lock);
        if (spot.place == NOWHERE)
            memset(data + done, 0, spot.size);
        if (spot.place == IN_PACK)
            error = read_pack(bucket, segment, offset + done, spot, data + done);
        if (error && error != -EAGAIN)
            return error;
        done += error ? 0 : spot.size;
    }
    return 0;
}

int bucket_segment_read(const struct storage_segment *stored, uint64_t offset, void *data,
                        size_t size) {
    stored->storage->reads++;
    return bucket_read(as_bucket(stored->storage), as_bucket_segment(stored), offset, data, size);
}

int bucket_segment_keep(const struct storage_segment *stored, uint64_t offset, uint64_t size) {
    struct bucket *bucket = as_bucket(stored->storage);
    for (uint64_t end = offset + size; offset < end;) {
        struct spot spot = locate(bucket, as_bucket_segment(stored), offset, end - offset, NULL);
        int error = spot.place == IN_PACK
                        ? read_pack(bucket, as_bucket_segment(stored), offset, spot, NULL)
                        : 0;
        if (error && error != -EAGAIN)
            return error;
        offset += error ? 0 : spot.size;
    }
    return 0;
}

void bucket_segment_advise(const struct storage_segment *stored, uint64_t offset, uint64_t size,
                           enum storage_advice advice) {
    struct bucket *bucket = as_bucket(stored->storage);
    if (advice != ADVICE_WILL_READ || size == 0)
        return;
    struct spot spot = locate(bucket, as_bucket_segment(stored), offset, size, NULL);
    if (spot.place == IN_PACK)
        fetcher_announce(bucket->fetcher, spot.pack, spot.source, spot.size);
}

void bucket_segment_report_damage(const struct storage_segment *stored, uint64_t offset,
                                  const char *what) {
    struct bucket *bucket = as_bucket(stored->storage);
    struct spot spot =
        locate(bucket, as_bucket_segment(stored), min_u64(offset, STORAGE_MAX_BYTES), 1, NULL);
    struct object_name pack = name_of_pack(spot.pack.id);
    const char *const places[] = {[NOWHERE] = "no object",
                                  [IN_SPOOL] = "the cache directory",
                                  [IN_COMMIT] = "a commit",
                                  [IN_PACK] = pack.text};
    report_line(&bucket->storage.reporter,
                "damaged %s at byte %" PRIu64 " of segment %" PRIu64 ", which is in %s", what,
                offset, stored->id, places[spot.place]);
}

uint64_t bucket_segment_start(const struct storage_segment *segment, char name[BUCKET_NAME_BYTES]) {
    struct spot spot = locate(as_bucket(segment->storage), as_bucket_segment(segment), 0, 1, NULL);
    snprintf(name, BUCKET_NAME_BYTES, "%s",
             spot.place == IN_PACK ? name_of_pack(spot.pack.id).text : "");
    return spot.place == IN_PACK ? spot.source / PAGE_PAYLOAD_BYTES * PAGE_BYTES + CHECKSUM_BYTES +
                                       spot.source % PAGE_PAYLOAD_BYTES
                                 : 0;
}

bool bucket_next_pack(void *context, struct pack_ref *pack) {
    struct bucket *bucket = context;
    pthread_mutex_lock(&bucket->lock);
    const struct pack *next = catalog_next_pack(&bucket->catalog, pack->id);
    if (next)
        *pack = next->ref;
    pthread_mutex_unlock(&bucket->lock);
    return next != NULL;
}
