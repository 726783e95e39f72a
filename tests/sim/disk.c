/* Syncing takes no time. It only tells power.c what would last. */
#include "tests/sim/disk.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/sim/power.h"

int __real_mkdir(const char *path, mode_t mode);

void disk_empty(const char *directory) {
    remove_tree(directory);
    expect_ok(__real_mkdir(directory, 0700));
}

bool disk_pick(const char *directory, const char *start, char path[PATH_BYTES]) {
    struct dirent **entries;
    int count = scandir(directory, &entries, NULL, alphasort), matches = 0;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (name[0] != '.' && starts_with(name, start) && one_in(++matches))
            expect(snprintf(path, PATH_BYTES, "%s/%s", directory, name) < PATH_BYTES);
        free(entries[i]);
    }
    if (count >= 0)
        free(entries);
    return matches > 0;
}

static void damage(const char *path, off_t size) {
    int file = open(path, O_RDWR | O_CLOEXEC);
    expect(file >= 0);
    for (int left = 1 << below(5); left > 0; left--) {
        off_t offset = (off_t)below(size);
        uint8_t byte;
        expect_equal(pread(file, &byte, 1, offset), 1);
        byte ^= 1 << below(8);
        expect_equal(pwrite(file, &byte, 1, offset), 1);
    }
    if (one_in(4))
        expect_ok(ftruncate(file, (off_t)below(size)));
    close(file);
}

void disk_spoil_a_file(const char *directory) {
    char path[PATH_BYTES];
    struct stat status;
    if (!disk_pick(directory, "", path))
        return;
    expect_ok(stat(path, &status));
    if (S_ISDIR(status.st_mode)) {
        disk_spoil_a_file(path);
    } else if (status.st_size == 0 || one_in(3)) {
        world_count(COPY_DELETED);
        expect_ok(unlink(path));
    } else {
        world_count(COPY_DAMAGED);
        damage(path, status.st_size);
    }
}

/* ---- Wrapped calls ---- */

/* These calls far outnumber requests. */
static bool is_refused(void) {
    if (world_is_hostile() && one_in(4 * (uint64_t)world.odds.death))
        world_kill(world.running, KILLED_IN_FILE_CALL);
    if (!world_running_is_dead())
        return false;
    errno = EIO;
    return true;
}

#define WRAP(type, name, parameters, arguments)                                                    \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters {                                                                \
        return is_refused() ? -1 : __real_##name arguments;                                        \
    }

WRAP(ssize_t, pwrite64, (int file, const void *data, size_t size, off_t at), (file, data, size, at))
WRAP(int, ftruncate64, (int file, off_t size), (file, size))
WRAP(int, fallocate64, (int file, int mode, off_t at, off_t size), (file, mode, at, size))
WRAP(int, mkdir, (const char *path, mode_t mode), (path, mode))
WRAP(int, unlink, (const char *path), (path))
WRAP(int, unlinkat, (int directory, const char *name, int flags), (directory, name, flags))

int __real_rename(const char *from, const char *to);

int __wrap_rename(const char *from, const char *to) {
    int result = is_refused() ? -1 : __real_rename(from, to);
    if (result == 0 && world.running && world.has_power_cuts)
        power_note_rename(from, to);
    return result;
}

int __real_open64(const char *path, int flags, ...);

int __wrap_open64(const char *path, int flags, ...) {
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    return flags & (O_CREAT | O_TRUNC) && is_refused() ? -1 : __real_open64(path, flags, mode);
}

int __wrap_fsync(int file) {
    if (is_refused())
        return -1;
    if (world.has_power_cuts)
        power_note_sync(file);
    return 0;
}

int __wrap_fdatasync(int file) {
    return __wrap_fsync(file);
}
