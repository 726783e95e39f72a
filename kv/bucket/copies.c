/* The file `usage` has the running total, and its lock is held while that changes. The directory is
 * gone through only to evict, which also corrects the total. */
#include "kv/bucket/copies.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "kv/base/file_io.h"

#define USAGE_NAME "usage"
#define DEFAULT_LIMIT_BYTES ((uint64_t)10 << 30)

enum {
    SECTOR_BYTES = 512,
    USAGE_BYTES = CHECKSUM_BYTES + 16,
    OVERHEAD_DIVISOR = 16, /* of the bound is left for directories, small files and rounding */
    EVICTED_DIVISOR = 8,   /* of the limit is freed beyond the need, so that evicting is rare */
};

struct usage {
    int fd;
    uint64_t copied_bytes, pending_bytes;
};

struct copy {
    struct pack_id id;
    struct timespec used;
    uint64_t bytes;
};

static struct object_name name_of_copy(struct pack_id id) {
    struct object_name name;
    snprintf(name.text, sizeof name.text, COPIES_NAME "/%.52s",
             name_of_pack(id).text + strlen(PACKS_PREFIX));
    return name;
}

static uint64_t bytes_of(const struct stat *status) {
    return (uint64_t)status->st_blocks * SECTOR_BYTES;
}

/* ---- Evicting ---- */

static int compare_uses(const void *left, const void *right) {
    const struct copy *a = left, *b = right;
    int64_t difference = a->used.tv_sec != b->used.tv_sec ? a->used.tv_sec - b->used.tv_sec
                                                          : a->used.tv_nsec - b->used.tv_nsec;
    return difference ? (difference > 0) - (difference < 0) : pack_id_compare(a->id, b->id);
}

static uint64_t list_copies(const struct copies *copies, struct buffer *list) {
    uint64_t total = 0;
    DIR *directory = opendir(cache_path_of(copies->cache, COPIES_NAME).text);
    if (!directory)
        return 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        char name[sizeof PACKS_PREFIX + NAME_MAX];
        snprintf(name, sizeof name, PACKS_PREFIX "%s", entry->d_name);
        struct copy copy;
        struct stat status;
        if (!name_parse_pack(name, &copy.id) ||
            fstatat(dirfd(directory), entry->d_name, &status, 0) != 0)
            continue;
        copy.used = status.st_mtim;
        copy.bytes = bytes_of(&status);
        total += copy.bytes;
        buffer_put_bytes(list, &copy, sizeof copy);
    }
    closedir(directory);
    return total;
}

/* Returns what is left. */
static uint64_t evict_down_to(const struct copies *copies, uint64_t target_bytes) {
    struct buffer list = {0};
    uint64_t total = list_copies(copies, &list);
    struct copy *all = (struct copy *)(void *)list.data;
    size_t count = list.size / sizeof *all;
    if (count && total > target_bytes)
        qsort(all, count, sizeof *all, compare_uses);
    for (size_t i = 0; i < count && total > target_bytes; i++) {
        if (unlink(cache_path_of(copies->cache, name_of_copy(all[i].id).text).text) == 0)
            total -= all[i].bytes;
    }
    buffer_free(&list);
    return total;
}

static bool make_room(const struct copies *copies, struct usage *usage, uint64_t bytes) {
    uint64_t limit = copies->limit_bytes;
    if (usage->pending_bytes + bytes > limit && bytes > 0)
        return false;
    uint64_t room = limit - min_u64(limit, usage->pending_bytes + bytes);
    if (usage->copied_bytes > room)
        usage->copied_bytes = evict_down_to(copies, room - min_u64(room, limit / EVICTED_DIVISOR));
    return usage->copied_bytes <= room;
}

/* ---- The total ---- */

static int usage_lock(const struct copies *copies, struct usage *usage) {
    *usage = (struct usage){.fd = cache_file_open(copies->cache, USAGE_NAME, O_RDWR | O_CREAT)};
    if (usage->fd < 0)
        return usage->fd;
    while (flock(usage->fd, LOCK_EX) != 0 && errno == EINTR)
        continue;
    uint8_t bytes[USAGE_BYTES];
    if (file_read_at(usage->fd, 0, bytes, sizeof bytes) == 0 &&
        checksum_is_sealed((struct slice){bytes, sizeof bytes}, 0)) {
        usage->copied_bytes = load_u64(bytes + CHECKSUM_BYTES);
        usage->pending_bytes = load_u64(bytes + CHECKSUM_BYTES + 8);
    } else {
        usage->copied_bytes = evict_down_to(copies, UINT64_MAX);
    }
    return 0;
}

static int usage_unlock(const struct usage *usage) {
    uint8_t bytes[USAGE_BYTES];
    store_u64(bytes + CHECKSUM_BYTES, usage->copied_bytes);
    store_u64(bytes + CHECKSUM_BYTES + 8, usage->pending_bytes);
    checksum_seal(bytes, sizeof bytes, 0);
    int error = file_write_at(usage->fd, 0, (struct slice){bytes, sizeof bytes});
    flock(usage->fd, LOCK_UN); /* a child that was forked meanwhile would keep it */
    close(usage->fd);
    return error;
}

int copies_open(struct copies *copies, const struct cache_directory *cache, uint64_t wanted_bytes) {
    *copies = (struct copies){.cache = cache};
    struct statvfs disk;
    if (statvfs(cache->path, &disk) != 0)
        return -errno;
    struct usage usage;
    int error = usage_lock(copies, &usage);
    if (error)
        return error;
    uint64_t room = disk.f_blocks == 0
                        ? UINT64_MAX /* it does not say */
                        : disk.f_bavail * disk.f_frsize + usage.copied_bytes + usage.pending_bytes;
    uint64_t bound =
        wanted_bytes ? wanted_bytes
                     : max_u64(min_u64(DEFAULT_LIMIT_BYTES, room / 2), SILT_CACHE_DIRECTORY_MIN);
    bound = min_u64(bound, room);
    copies->limit_bytes = bound - bound / OVERHEAD_DIVISOR;
    if (bound >= SILT_CACHE_DIRECTORY_MIN)
        make_room(copies, &usage, 0);
    error = usage_unlock(&usage);
    return bound < SILT_CACHE_DIRECTORY_MIN ? -ENOSPC : error;
}

void copies_make_way(const struct copies *copies, const _Atomic uint64_t *pending_bytes) {
    struct usage usage;
    if (usage_lock(copies, &usage) != 0)
        return;
    usage.pending_bytes = *pending_bytes;
    make_room(copies, &usage, 0);
    usage_unlock(&usage);
}

uint64_t copies_bytes(const struct copies *copies) {
    struct usage usage;
    if (usage_lock(copies, &usage) == 0)
        usage_unlock(&usage);
    return usage.copied_bytes;
}

/* ---- Single copies ---- */

bool copies_read(const struct copies *copies, struct pages pages, uint8_t *stored, bool renews) {
    int fd = cache_file_open(copies->cache, name_of_copy(pages.pack.id).text, O_RDONLY);
    if (fd < 0)
        return false;
    int error = file_read_at(fd, pages_stored_offset(pages), stored, pages_stored_size(pages));
    if (renews)
        futimens(fd, NULL);
    close(fd);
    return !error && pages_are_whole(pages, stored);
}

bool copies_have(const struct copies *copies, struct pages pages) {
    int fd = cache_file_open(copies->cache, name_of_copy(pages.pack.id).text, O_RDONLY);
    if (fd < 0)
        return false;
    off_t start = (off_t)pages_stored_offset(pages), hole = lseek(fd, start, SEEK_HOLE);
    close(fd);
    return hole >= start + (off_t)pages_stored_size(pages);
}

static bool write_copy(const struct copies *copies, struct pages pages, const uint8_t *stored,
                       struct usage *usage) {
    int fd = cache_file_open(copies->cache, name_of_copy(pages.pack.id).text, O_WRONLY | O_CREAT);
    if (fd < 0)
        return false;
    struct stat before = {0}, after = {0};
    fstat(fd, &before);
    int error = file_write_at(fd, pages_stored_offset(pages),
                              (struct slice){stored, pages_stored_size(pages)});
    fstat(fd, &after);
    close(fd);
    uint64_t grown = bytes_of(&after) - min_u64(bytes_of(&before), bytes_of(&after));
    usage->copied_bytes += grown ? grown : pages_stored_size(pages); /* some hosts count late */
    if (error == -ENOSPC)
        usage->copied_bytes = evict_down_to(copies, usage->copied_bytes / 2);
    return !error;
}

bool copies_write(const struct copies *copies, struct pages pages, const uint8_t *stored) {
    struct usage usage;
    if (cache_directory_keep_copies(copies->cache) != 0 || usage_lock(copies, &usage) != 0)
        return false;
    bool is_written = make_room(copies, &usage, pages_stored_size(pages)) &&
                      write_copy(copies, pages, stored, &usage);
    usage_unlock(&usage);
    return is_written;
}

void copies_remove(const struct copies *copies, struct pack_id id) {
    struct usage usage;
    if (usage_lock(copies, &usage) != 0)
        return;
    struct cache_path path = cache_path_of(copies->cache, name_of_copy(id).text);
    struct stat status;
    if (stat(path.text, &status) == 0 && unlink(path.text) == 0)
        usage.copied_bytes -= min_u64(usage.copied_bytes, bytes_of(&status));
    usage_unlock(&usage);
}

void copies_remove_all(const struct copies *copies) {
    struct usage usage;
    int error = usage_lock(copies, &usage);
    usage.copied_bytes = evict_down_to(copies, 0);
    if (!error)
        usage_unlock(&usage);
}

void copies_remove_with_nonce(const struct copies *copies, uint64_t nonce) {
    struct buffer list = {0};
    list_copies(copies, &list);
    const struct copy *all = (const struct copy *)(void *)list.data;
    for (size_t i = 0; i < list.size / sizeof *all; i++) {
        if (all[i].id.nonce == nonce)
            copies_remove(copies, all[i].id);
    }
    buffer_free(&list);
}
