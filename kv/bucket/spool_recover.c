/* The spool of a writer that did not sign off: going on with it, or keeping it aside. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "kv/base/file_io.h"
#include "kv/base/report.h"
#include "kv/bucket/spool.h"

#define ASIDE_PREFIX "unsent-"
#define NOTE_NAME "UNSENT"

static const char note_text[] =
    "These are changes that a siltfs writer on this host may not have uploaded\n"
    "before another took over. To read the files as that writer had them, name this\n"
    "directory as SILTFS_CACHE_DIR, or as cachedir= with -o ro. Do so soon, since\n"
    "the new writer deletes old objects as it goes on. Then delete this directory.\n";

/* ---- Going on ---- */

/* A log's file does not say how far it was written. Zeros read the same if they are left out. */
static int adopt_log_gap(struct bucket_segment *segment, int fd, struct piece gap) {
    uint8_t page[PAGE_BYTES];
    int error = 0;
    for (uint64_t offset = gap.offset, size; !error && offset < piece_end(gap); offset += size) {
        size = min_u64(piece_end(gap) - offset, PAGE_BYTES - offset % PAGE_BYTES);
        error = file_read_at(fd, offset, page, size);
        if (!error && !slice_is_zero((struct slice){page, size}))
            error = pieces_put(&segment->pieces, piece_in_spool(offset, size));
    }
    return error;
}

static int adopt_gaps(struct bucket_segment *segment, int fd, uint64_t file_bytes) {
    uint64_t size = segment->segment.size,
             end = segment->was_log ? min_u64(size, file_bytes) : size;
    int error = 0;
    for (struct piece gap = {0}; !error && piece_end(gap) < end;) {
        gap = pieces_find(&segment->pieces, piece_end(gap), end - piece_end(gap));
        if (gap.place != NOWHERE)
            continue;
        if (segment->was_log)
            error = adopt_log_gap(segment, fd, gap);
        else if (piece_end(gap) <= file_bytes)
            error = pieces_put(&segment->pieces, piece_in_spool(gap.offset, gap.size));
        else
            error = -EBADMSG;
    }
    return error;
}

static int adopt_file(struct bucket *bucket, struct bucket_segment *segment) {
    int fd = cache_file_open(&bucket->cache, spool_file_name(segment->segment.id).text, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? adopt_gaps(segment, -1, 0) : fd;
    struct stat status;
    int error =
        fstat(fd, &status) == 0 ? adopt_gaps(segment, fd, (uint64_t)status.st_size) : -errno;
    close(fd);
    segment->has_file = segment->is_unsynced = true;
    if (!error)
        segment->charged_bytes = max_u64((uint64_t)status.st_blocks * 512, PAGE_BYTES);
    return error;
}

/* A state that is older than the bucket's root comes from a copy of the directory. */
static int decode_state(struct bucket *bucket, struct slice state, bool *is_landed) {
    struct cursor cursor = cursor_over(state);
    uint64_t least_generation = bucket->root.generation;
    if (cursor_u64(&cursor) != bucket->cache.file_system)
        return -EBADMSG;
    for (size_t i = 0; i < catalog_segment_count(&bucket->catalog); i++)
        catalog_segment(&bucket->catalog, i)->holders = 0;
    int error = bucket_root_decode(&cursor, &bucket->root);
    *is_landed = cursor_u8(&cursor);
    if (!error)
        error = catalog_decode(&bucket->catalog, &cursor, false);
    if (error)
        return error;
    return cursor_finished(&cursor) && bucket->root.generation >= least_generation ? 0 : -EBADMSG;
}

static int load(struct bucket *bucket, bool *is_landed) {
    struct buffer state = {0};
    int error = cache_file_load(&bucket->cache, STATE_NAME, &state);
    if (!error)
        error = decode_state(bucket, buffer_slice(&state), is_landed);
    buffer_free(&state);
    if (!error)
        spool_let_go(bucket, NULL, HELD_BY_SPOOL);
    for (size_t i = 0; !error && i < catalog_segment_count(&bucket->catalog); i++)
        error = adopt_file(bucket, catalog_segment(&bucket->catalog, i));
    return error;
}

int spool_resume(struct bucket *bucket) {
    int error = load(bucket, &(bool){false});
    if (error == -ENOENT || error == -EBADMSG || error == -ENOMEM)
        return error;
    if (error)
        return report(&bucket->storage.reporter, -EIO, "cannot read the cache directory %s: %s",
                      bucket->cache.path, strerror(-error));
    for (size_t i = 0; i < catalog_segment_count(&bucket->catalog); i++)
        bucket->charged_bytes += catalog_segment(&bucket->catalog, i)->charged_bytes;
    return 0;
}

/* ---- Clearing ---- */

static bool is_needed(const struct bucket *bucket, const char *entry) {
    char name[sizeof PENDING_NAME + NAME_MAX + 1];
    snprintf(name, sizeof name, PENDING_NAME "/%s", entry);
    uint64_t id = strtoull(entry, NULL, 10);
    return strcmp(name, STATE_NAME) == 0 || (catalog_find_segment(&bucket->catalog, id) &&
                                             strcmp(name, spool_file_name(id).text) == 0);
}

/* Only what the spool could have made is deleted. */
static bool is_ours(const char *entry) {
    const char *state = &STATE_NAME[sizeof PENDING_NAME];
    entry += strncmp(entry, state, strlen(state)) == 0 ? strlen(state) : 0;
    return entry[strspn(entry, ".0123456789")] == '\0';
}

/* The state goes first, and durably, so that it is never found without its files. */
int spool_clear(struct bucket *bucket, bool keeps_state) {
    if (!keeps_state && unlink(cache_path_of(&bucket->cache, STATE_NAME).text) == 0)
        cache_file_sync(&bucket->cache, PENDING_NAME);
    int error = cache_directory_restore(&bucket->cache);
    DIR *directory = error ? NULL : opendir(cache_path_of(&bucket->cache, PENDING_NAME).text);
    if (!directory)
        return spool_explain(bucket, error ? error : -errno);
    for (const struct dirent *entry; !error && (entry = readdir(directory));) {
        if (is_ours(entry->d_name) && !(keeps_state && is_needed(bucket, entry->d_name)) &&
            unlinkat(dirfd(directory), entry->d_name, 0) != 0 && errno != EISDIR && errno != ENOENT)
            error = -errno;
    }
    closedir(directory);
    if (!error)
        error = cache_file_sync(&bucket->cache, PENDING_NAME);
    bucket->announced_bytes = keeps_state ? bucket->charged_bytes : 0;
    copies_make_way(&bucket->copies, &bucket->announced_bytes);
    return spool_explain(bucket, error);
}

/* ---- Keeping aside ---- */

static bool may_have_unsent(struct bucket *bucket) {
    bool is_landed = false;
    bucket->root.generation = 0;
    int error = load(bucket, &is_landed);
    for (size_t i = 0; i < catalog_segment_count(&bucket->catalog); i++)
        is_landed &= pieces_bytes_in(&catalog_segment(&bucket->catalog, i)->pieces, IN_SPOOL) == 0;
    catalog_clear(&bucket->catalog);
    return error ? error != -ENOENT : !is_landed;
}

static int move_aside(struct bucket *bucket, struct cache_directory *aside) {
    if (!mkdtemp(aside->path))
        return -errno;
    int fd = cache_file_open(aside, NOTE_NAME, O_WRONLY | O_CREAT);
    if (fd < 0)
        return fd;
    int error = file_write_at(fd, 0, slice_of_text(note_text));
    close(fd);
    if (!error && rename(cache_path_of(&bucket->cache, PENDING_NAME).text,
                         cache_path_of(aside, PENDING_NAME).text) != 0)
        error = -errno;
    if (!error)
        error = cache_file_sync(aside, ".");
    return error ? error : cache_file_sync(&bucket->cache, ".");
}

int spool_retire(struct bucket *bucket) {
    if (!may_have_unsent(bucket))
        return spool_clear(bucket, false);
    char name[sizeof(struct object_name)] = ASIDE_PREFIX "XXXXXX";
    time_t now = (time_t)(clock_wall_ms() / 1000);
    struct tm parts;
    if (gmtime_r(&now, &parts))
        strftime(name, sizeof name, ASIDE_PREFIX "%Y%m%d-%H%M%S-XXXXXX", &parts);
    struct cache_path path = cache_path_of(&bucket->cache, name);
    int error = move_aside(bucket, &(struct cache_directory){.path = path.text});
    return error ? spool_explain(bucket, error) : spool_clear(bucket, false);
}

void spool_report_unsent(const struct bucket *bucket) {
    DIR *directory = opendir(bucket->cache.path);
    if (!directory)
        return;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        char state[NAME_MAX + sizeof "/" STATE_NAME];
        snprintf(state, sizeof state, "%s/" STATE_NAME, entry->d_name);
        if (strncmp(state, ASIDE_PREFIX, strlen(ASIDE_PREFIX)) == 0 &&
            cache_file_exists(&bucket->cache, state))
            report_line(&bucket->storage.reporter,
                        "warning: an earlier writer's unsent changes could not be applied, and are "
                        "kept in %s/%s; " NOTE_NAME " there says what to do",
                        bucket->cache.path, entry->d_name);
    }
    closedir(directory);
}

bool spool_is_aside(const struct bucket *bucket) {
    return cache_file_exists(&bucket->cache, NOTE_NAME);
}
