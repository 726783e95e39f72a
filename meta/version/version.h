/* Versions of a file system: snapshots, the differences between them, and streams that carry those
 * to a replica. Where a function takes a reporter, it explains its failures there. */
#ifndef SILTFS_VERSION_H
#define SILTFS_VERSION_H

#include "meta/bulk/bulk.h"

/* ---- Snapshots. A name is anything that a file's may be. ----
 *
 * A change here, or a receive, that gives -EREMOTEIO may have been made and not yet uploaded. */

int snapshot_create(struct meta *live, const char *name);
int snapshot_delete(struct meta *live, const char *name);

/* Discards later snapshots. Nothing may be referenced, nor any thread be at work. */
int snapshot_rollback(struct meta *live, const char *name);

/* ---- Differences, between two open snapshots ---- */

enum diff_kind { DIFF_ADDED, DIFF_CHANGED, DIFF_REMOVED, DIFF_RENAMED };

/* Paths start below the root, which itself has an empty one. */
struct difference {
    enum diff_kind kind;
    uint32_t type;
    struct slice path;
    struct slice old_path; /* if it was renamed */
};

typedef int diff_visitor(void *context, const struct difference *difference);

/* In no particular order. A renamed directory stands for all that is in it. Memory is a few bits
 * for each inode that changed, and a sorter's for the renames. */
int diff_trees(struct meta *older, struct meta *newer, diff_visitor *visit, void *context);

/* ---- Streams ---- */

enum { STREAM_STALLED = 1, STREAM_PREAMBLE_BYTES = 12 };

/* Whether a stream that starts with these bytes needs a passphrase. */
bool stream_is_encrypted(struct slice start);

/* Either moves all of the bytes, or fails. The end of the input is -ENODATA.
 *
 * A writer that would wait for long may keep the bytes and return STREAM_STALLED. The sender then
 * lets go of the space that it is reading, and calls again with no bytes, for it to finish. */
typedef int stream_writer(void *context, struct slice bytes);
typedef int stream_reader(void *context, void *data, size_t size);

/* `base` is null for a full stream. `from` is zero, or the place in a receipt. */
int send_stream(struct meta *base, struct meta *snapshot, struct silt_place from,
                stream_writer *write, void *context);

struct send_options {
    struct silt_place from;
    stream_writer *write;
    void *context;
    struct silt_passphrase passphrase; /* encrypts the stream, unless its data is null */
    bool without_sharing;              /* for a receiver that knows nothing of it */

    /* Or null. It hears of the files' own bytes, and not the stream's. To tell it the total, the
     * changes since a base are first counted. */
    progress_visitor *watch;
    void *watch_context;
};

int send_stream_with(struct meta *base, struct meta *snapshot, const struct send_options *options);

/* For a cache that remembers sizes, and so must hear of a changed file before that is read. */
struct commit_observer {
    void (*begun)(void *context);
    void (*file_changed)(void *context, uint64_t ino); /* it must not wait for any operation */
    void (*told)(void *context);
    struct bulk_observer changes; /* it is told between the last two, and has the context */
};

struct receive_options {
    stream_reader *read;
    void *context;
    struct silt_reporter reporter;
    const struct commit_observer *observer; /* or null */
    struct silt_passphrase passphrase;      /* for a stream that is encrypted */
};

struct receipt {
    char name[SILT_SNAPSHOT_NAME_MAX + 1];
    char base_name[SILT_SNAPSHOT_NAME_MAX + 1]; /* empty for a full stream */
    struct silt_place place;                    /* all before it has been stored */
};

/* Makes the live tree the stream's snapshot, and adds that. Other changes give -EBUSY meanwhile. If
 * it fails, nothing has changed that a reader can see. */
int receive_stream(struct meta *live, const struct receive_options *options,
                   struct receipt *receipt);

/* -ENOENT unless a receive has been cut short, and can be resumed. */
int receive_pending(struct meta *live, struct receipt *receipt);

#endif
