/* The state that the parts of a bucket share.
 *
 * The engine writes and commits to the *spool*, in the cache directory, as it would to a disk. The
 * *shipper* copies from there to the store, each time as things stood at one moment.
 *
 * Invariants:
 * 1. The bucket always holds what a crash of the process at some past moment would have left.
 * 2. The spool's state, with the bucket's pieces laid over it, holds everything up to now. So a
 *    file there shrinks only once one of those two says where its bytes have gone.
 * 3. A pack is deleted only if a root that has landed goes without it, and no segment here uses it.
 *    A later writer starts from that root or from this spool, so it cannot need the pack either.
 *
 * Locks, in order: disk_lock, a segment's file_lock, the fetcher's, `lock`. None is held during a
 * request. */
#ifndef SILT_BUCKET_PRIVATE_H
#define SILT_BUCKET_PRIVATE_H

#include <errno.h>

#include "kv/base/worker.h"
#include "kv/bucket/chain.h"
#include "kv/bucket/fetcher.h"

/* What a caller can wait for. Each is a count that the shipper must catch up with. */
enum goal {
    GOAL_COMMIT, /* changes */
    GOAL_ROOM,   /* requests to empty the spool as far as can be */
    GOAL_TIDY,   /* requests to remove all garbage that may go */
    GOALS,
};

/* For a reader that goes on to later commits. */
struct following {
    atomic_bool has_begun;
    bool has_ended; /* for good, and that has been reported */
    bool is_writer_away;
    uint64_t looks;
};

struct bucket {
    struct storage storage;
    char *location;
    struct bucket_settings settings;
    struct remote *remote;
    struct chain chain; /* the shipper's, once that has started */
    struct cache_directory cache;
    struct copies copies;
    struct fetcher *fetcher;
    struct shipper *shipper; /* null until writing starts */
    bool has_claim;          /* which is confirmed, and not yet given up */
    bool has_resumed;        /* from the spool of a writer that did not sign off */
    atomic_bool is_stale;    /* another writer has removed a pack that the root needs */
    struct following following;

    /* Over syncing the spool and replacing its state. */
    pthread_mutex_t disk_lock;
    struct bucket_root root; /* changed only with `lock` too */
    bool needs_mending;
    _Atomic uint64_t landed_generation;
    _Atomic uint64_t announced_bytes; /* what the copies leave for the spool */

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t progress;
    struct catalog catalog;
    uint64_t loadings;      /* of a manifest */
    uint64_t used_bytes;    /* by the segments that the engine holds */
    uint64_t charged_bytes; /* for the spool */
    uint64_t changes;
    uint64_t unsent_since_ms; /* when the first change came that no round has taken; or 0 */
    uint64_t wanted[GOALS], done[GOALS];
    bool has_dropped_log; /* since the shipper last looked */
    bool signs_off;
};

static inline struct bucket *as_bucket(struct storage *storage) {
    return (struct bucket *)storage;
}

static inline struct bucket_segment *as_bucket_segment(const struct storage_segment *segment) {
    return (struct bucket_segment *)segment;
}

/* Needs the lock. */
static inline void bucket_note_change(struct bucket *bucket) {
    bucket->changes++;
    if (!bucket->unsent_since_ms)
        bucket->unsent_since_ms = clock_ms();
}

/* Stops all writing for good, and returns -EIO. The caller has said why. */
static inline int bucket_fail(struct bucket *bucket) {
    bucket->storage.read_only = true;
    bucket->storage.failed = true;
    return -EIO;
}

/* ---- Operations of storage.h, in the files bucket_*.c ---- */

int bucket_format(struct storage *storage, const struct silt_format_options *options,
                  const struct storage_root *root, struct slice manifest);
int bucket_load(struct storage *storage, manifest_loader *loader, void *context);
int bucket_load_again(struct storage *storage, manifest_loader *loader, void *context);
int bucket_catch_up(struct storage *storage, enum silt_look how);

struct storage_segment *bucket_segment_create(struct storage *storage);
int bucket_segment_append(struct storage_segment *stored, struct slice bytes);
int bucket_segment_finish(struct storage_segment *stored, uint64_t size);
int bucket_segment_make_log(struct storage_segment *stored, uint64_t size, uint64_t reserve_bytes);
int bucket_segment_write_log(struct storage_segment *stored, uint64_t offset, struct slice bytes,
                             bool is_streaming);
void bucket_segment_encode(const struct storage_segment *stored, struct buffer *out);
struct storage_segment *bucket_segment_open(struct storage *storage, struct cursor *cursor,
                                            bool is_log);
void bucket_segment_release(struct storage_segment *stored);

struct storage_room bucket_room(struct storage *storage);

#endif
