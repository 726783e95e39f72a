/* The directory in which this host keeps things for one file system.
 *
 *     identity   which file system that is
 *     lock       held by its writer
 *     owner      the number that this host's writers put in their commits, until one signs off
 *     usage      how many bytes the next two take
 *     copies/    parts of packs
 *     pending/   what the writer may not have uploaded yet
 *     unsent-*   what was pending when another writer came, as a cache directory of its own
 *
 * Any number of readers may share it with one writer. Names are relative to it. It is reached by
 * its path each time, so that it can be made again after it has been deleted. */
#ifndef SILT_BUCKET_CACHE_DIRECTORY_H
#define SILT_BUCKET_CACHE_DIRECTORY_H

#include <limits.h>

#include "kv/base/codec.h"
#include "kv/bucket/settings.h"

#define COPIES_NAME "copies"
#define OWNER_NAME "owner"
#define PENDING_NAME "pending"
#define STATE_NAME PENDING_NAME "/state"

struct cache_directory {
    char *path; /* absolute */
    const char *location;
    uint64_t file_system;
    int lock_fd; /* -1 unless this is the writer */
};

struct cache_path {
    char text[PATH_MAX];
};

/* Makes it if need be, and tells the reporter why it fails. With `is_new`, the file system is about
 * to replace whatever was at its location. Close it either way. */
int cache_directory_open(struct cache_directory *cache, const struct bucket_settings *settings,
                         const char *location, uint64_t file_system, bool is_new,
                         const struct silt_reporter *reporter);

/* The same for one who keeps only copies there. That can be done in any file system's directory. */
int cache_directory_borrow(struct cache_directory *cache, const struct bucket_settings *settings,
                           const char *location, const struct silt_reporter *reporter);

void cache_directory_close(struct cache_directory *cache);

/* Reports an error of the host's, and returns it. -ENOSPC becomes -EDQUOT, so as not to pass for
 * the file system's own. */
int cache_directory_explain(const struct cache_directory *cache,
                            const struct silt_reporter *reporter, int error);

/* Waits for another writer to let go. Returns 1 if there was one. */
int cache_directory_await_writer(const struct cache_directory *cache, uint32_t wait_ms);

/* Becomes the writer, or gives -EBUSY. */
int cache_directory_lock(struct cache_directory *cache);

/* For the writer: whether its lock has been deleted. Whatever is at the path may then be another
 * writer's, and must not be changed. */
bool cache_directory_is_lost(const struct cache_directory *cache);

/* For the writer: whether the directory has been deleted, even in part, and making an empty one
 * again. */
bool cache_directory_is_gone(const struct cache_directory *cache);
int cache_directory_restore(struct cache_directory *cache);

/* For anyone: makes the place for copies, if it is not there. */
int cache_directory_keep_copies(const struct cache_directory *cache);

/* ---- Its files ---- */

struct cache_path cache_path_of(const struct cache_directory *cache, const char *name);

/* Returns a descriptor. */
int cache_file_open(const struct cache_directory *cache, const char *name, int flags);
bool cache_file_exists(const struct cache_directory *cache, const char *name);
int cache_file_sync(const struct cache_directory *cache, const char *name);

/* Small files are checksummed, and replaced atomically and durably. Loading a damaged one gives
 * -EBADMSG. */
int cache_file_save(const struct cache_directory *cache, const char *name, struct slice bytes);
int cache_file_load(const struct cache_directory *cache, const char *name, struct buffer *out);

#endif
