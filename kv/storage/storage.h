/* The seam between the engine and the place where its bytes are kept.
 *
 * Storage holds segments and one root. A segment is a stream of bytes. Most are written from front
 * to back, finished, and only then read. A log is given its size first, and is then written in
 * several places while it is being read. The root has the store's settings and its manifest, which
 * says where each live segment is. Storage understands neither manifests nor segments.
 *
 * Promises:
 * 1. After a crash the root is that of the last commit that returned, or of the one under way.
 * 2. What was written before that commit, or before a sync that returned, reads back. Other bytes
 *    of a log may read as anything. The engine's checksums tell which is which.
 * 3. Releasing a segment destroys nothing. It lets a later append, new log, new manifest or trim do
 *    so. The engine releases everything before it closes, and the root still finds it all.
 * 4. Ids start at 1 and ascend. A manifest's commit stores the next one, so only an id that no
 *    stored root has named can come again, after a crash.
 * 5. A failed sync sets `failed`, and so does any other change that may have harmed more than the
 *    bytes that it was to write. Every write, sync and commit fails from then on, and the engine
 *    neither trims nor advises against a log's bytes. Only a sync that gives -ENOMEM or -ENOSPC
 *    may instead have been put off whole, and then the next one does its work.
 * 6. Storage that has `upload` keeps 1 and 2 for as long as this host's disk lasts. If that is lost
 *    too, it is as after a crash at some moment since the last upload that returned.
 *
 * Errors   As in error.h, and -ENOSPC, -ENOMEM or -EROFS. Storage tells the reporter the cause of
 *          -EIO and -EBADMSG. The engine takes a read that gives -EIO for a bad sector, and may
 *          record its bytes as lost. Reading, appending and making a log may also give
 *          -EREMOTEIO, and reading -ESTALE. Those say nothing about the bytes.
 * Threads  Operations marked (1) are called by one thread at a time, and the rest by any. */
#ifndef SILT_STORAGE_H
#define SILT_STORAGE_H

#include <stdatomic.h>

#include "kv/base/hash.h"
#include "kv/silt.h"

/* A segment may take a whole number of grains, and damage tends to take whole ones. */
enum { STORAGE_GRAIN_BYTES = 4096 };

enum { ROOT_ENVELOPE_MAX_BYTES = 768 };

#define STORAGE_MAX_BYTES ((uint64_t)1 << 62)

struct storage_root {
    /* Fixed by formatting. */
    uint8_t key[HASH_KEY_BYTES];
    uint8_t hash_bits;
    uint8_t compression; /* a zstd level, or 0 for none */

    char label[SILT_LABEL_MAX + 1];

    /* Of the manifest, for storage that releases which cannot read such a one may meet. Other
     * storage need not keep them. */
    bool has_sorted_filters;
    bool has_sharing;

    /* Marks, which may change while the manifest does not. */
    uint64_t witnessed_sequence; /* replay must get at least this far */
    uint64_t horizon;
    bool needs_check;

    /* Only an encrypted store has one, and it changes with each commit. Releases that know nothing
     * of it must refuse the store. Storage should keep no old ones that it can do without. */
    size_t envelope_size;
    uint8_t envelope[ROOT_ENVELOPE_MAX_BYTES];
};

/* Decodes one, as a string. */
static inline void storage_root_take_envelope(struct storage_root *root, struct cursor *cursor) {
    root->envelope_size = cursor_bounded(cursor, ROOT_ENVELOPE_MAX_BYTES);
    cursor_copy(cursor, root->envelope, root->envelope_size);
    cursor_require(cursor, root->envelope_size > 0);
}

/* What makes one store's checksums differ from another's. Beside an envelope the key is only a
 * stand-in, which may change while the manifest does not. */
static inline uint64_t storage_root_salt(const struct storage_root *root) {
    static const uint8_t zeros[HASH_KEY_BYTES];
    return checksum((struct slice){root->envelope_size ? zeros : root->key, HASH_KEY_BYTES}, 0);
}

/* For what starts at `offset` in a segment, so that it cannot pass for the contents of any other
 * place. */
static inline uint64_t storage_salt_at(uint64_t root_salt, uint64_t segment, uint64_t offset) {
    return hash_pair(root_salt + segment, offset);
}

struct storage_room {
    uint64_t capacity_bytes; /* 0 if only the host limits it */
    uint64_t overhead_bytes; /* what even empty storage takes */
    uint64_t used_bytes;     /* by segments that are not released, and by the manifest */
    uint64_t manifest_bytes; /* of those */
    uint64_t free_bytes;
    uint64_t held_bytes; /* of those: taken from the host, so that writing them cannot fail */

    uint64_t spool_bytes; /* the most that this host can hold until it is uploaded; 0 if none is */
};

/* An implementation's own structs begin with these two. */
struct storage {
    const struct storage_ops *ops;
    struct silt_reporter reporter;
    uint64_t next_segment_id;

    /* The engine may set these. */
    atomic_bool read_only;
    atomic_bool needs_check; /* damage has been found; loading sets it from the root */

    /* Storage that must write in order to load asks this first, if it is set, and stops at an
     * error. Of the root only the envelope counts. */
    int (*admit)(void *context, const struct storage_root *root);
    void *admit_context;

    atomic_bool failed;          /* which sets read_only too */
    atomic_bool root_is_damaged; /* in a way that any commit mends, so it needs no mark */
    bool wants_commit;           /* to give the root, as it was loaded, all of its copies */
    bool lacks_commits; /* `accept_loss` has let it load an earlier root, and only for reading */

    /* Of the medium, since opening. */
    _Atomic uint64_t reads;
    _Atomic uint64_t syncs;
    _Atomic uint64_t bytes_written;
};

struct storage_segment {
    struct storage *storage;
    uint64_t id;
    _Atomic uint64_t size;
};

/* Opens every segment that the manifest names, since all others count as released. -EBADMSG if it
 * makes no sense. */
typedef int manifest_loader(void *context, const struct storage_root *root, struct slice manifest);

struct new_manifest {
    struct slice bytes;

    /* If set, it is asked once the manifest too has its place, and before the root changes. An
     * error ends the commit. */
    int (*confirm)(void *context);
    void *context;
};

enum storage_advice {
    ADVICE_WILL_READ,
    ADVICE_WILL_STREAM, /* as part of a long run of reads; this one may wait */
    ADVICE_WILL_NOT_READ,
    ADVICE_WILL_SYNC_OFTEN, /* of a log's unwritten part, which may be spoiled */
    ADVICE_WILL_NOT_WRITE,  /* likewise */
};

/* Each includes those before it. */
enum upload_extent {
    UPLOAD_IF_ASKED, /* what has been written, unless the host's disk is to be enough */
    UPLOAD_CHANGES,
    UPLOAD_AND_TIDY, /* and removes the garbage that it may */
};

struct storage_ops {
    /* ---- The root. Begin with one of the first two. ---- */

    /* Durably makes storage that has this root, and no segment. It heeds the options' capacity and
     * `overwrite`, and reports every failure. Only closing may follow. */
    int (*format)(struct storage *storage, const struct silt_format_options *options,
                  const struct storage_root *root, struct slice manifest);

    /* Reads the root, hands it to the loader, and changes no data. -EMEDIUMTYPE if this is no
     * store, and -EPROTONOSUPPORT if it needs a later release. */
    int (*load)(struct storage *storage, manifest_loader *loader, void *context);

    /* Syncs, and then replaces the root. A null manifest keeps the one that it has. (1) */
    int (*commit)(struct storage *storage, const struct storage_root *root,
                  const struct new_manifest *manifest);

    /* Reads the root again, and adds to the count for each fault. (1) */
    int (*verify)(struct storage *storage, uint64_t *faults);

    /* ---- Writing a segment ---- */

    /* Makes an empty one with the next id, or returns null. (1) */
    struct storage_segment *(*create)(struct storage *storage);

    int (*append)(struct storage_segment *segment, struct slice bytes); /* (1) */

    /* Keeps the first `size` bytes, which will never change. Only a log can be named by a manifest
     * before that. A log may be read meanwhile, and finished again. A root that names it as it was
     * must still find it, and a later one may still call it a log. (1) */
    int (*finish)(struct storage_segment *segment, uint64_t size);

    /* ---- Writing a log ---- */

    /* Makes an empty segment a log of this size, unless that would leave less than `reserve_bytes`
     * free. (1) */
    int (*make_log)(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes);

    /* The bytes can be read at once. `is_streaming` says that many small writes will follow on, and
     * allows the bytes after these to be spoiled. */
    int (*write_log)(struct storage_segment *log, uint64_t offset, struct slice bytes,
                     bool is_streaming);

    int (*sync)(struct storage *storage);

    /* ---- Reading. Callers stay within the segment. ---- */

    int (*read)(const struct storage_segment *segment, uint64_t offset, void *data, size_t size);

    /* Storage may ignore it. */
    void (*advise)(const struct storage_segment *segment, uint64_t offset, uint64_t size,
                   enum storage_advice advice);

    /* Sees to it, if it can, that later reads of synced bytes come from the medium. */
    void (*uncache)(struct storage *storage);

    /* Tells the reporter that `what` is damaged, and where a person would find it. The offset may
     * be past the end. */
    void (*report_damage)(const struct storage_segment *segment, uint64_t offset, const char *what);

    /* ---- Naming a segment in a manifest, and letting it go ---- */

    /* The segments that a commit's manifest names are those encoded since the last commit. (1) */
    void (*encode)(const struct storage_segment *segment, struct buffer *out);

    /* Only for a loader. Returns null, and fails the cursor unless memory is to blame. */
    struct storage_segment *(*open)(struct storage *storage, struct cursor *cursor, bool is_log);

    void (*release)(struct storage_segment *segment);

    /* ---- Room ---- */

    struct storage_room (*room)(struct storage *storage);

    /* Clears away what a crash has left, and holds a reserve if it can. It comes before any segment
     * is made, but after a sync and perhaps some writes to the logs that were opened. (1) */
    int (*start_writing)(struct storage *storage, uint64_t reserve_bytes, bool may_start_threads);

    /* Gives the host all free space but `keep_bytes`. On closing it may give those too, if it is
     * sure to get them back. An idle engine calls it every second. (1) */
    void (*trim)(struct storage *storage, uint64_t keep_bytes, bool is_closing);

    /* ---- Only for storage that lies beyond this host. Others leave these null. ---- */

    /* -EREMOTEIO leaves it to go on in the background. */
    int (*upload)(struct storage *storage, enum upload_extent extent);

    /* Uploads, and makes way for another writer. Only releasing and closing may follow. */
    int (*sign_off)(struct storage *storage);

    /* For a reader: takes in what the writer has stored since, and returns 1 if there was any.
     * The segments that are open stay so, and logs may gain bytes. (1) */
    int (*catch_up)(struct storage *storage, enum silt_look how);

    /* Hands the loader the root that it has caught up with. A segment that is open already is the
     * same one, and must be released once more. (1) */
    int (*load_again)(struct storage *storage, manifest_loader *loader, void *context);

    /* Copies these bytes to the cache directory, in large reads, unless they are there. -EDQUOT if
     * it has no room. */
    int (*keep)(const struct storage_segment *segment, uint64_t offset, uint64_t size);

    void (*count_requests)(struct storage *storage, struct silt_bucket_stats *stats);

    /* ---- The end ---- */

    /* Frees the storage, whose segments have all been released. It does not sync. */
    void (*close)(struct storage *storage);
};

static inline int storage_upload(struct storage *storage, enum upload_extent extent) {
    return storage->ops->upload ? storage->ops->upload(storage, extent) : 0;
}

#endif
