/* Finding a mount in /proc/self/mountinfo, and making sure that its path still leads to it. */
#include "fs/kernel/kernel_mount.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ID_FIELD = 0, DEVICE_FIELD = 2, DIRECTORY_FIELD = 4, OCTAL_DIGITS = 3 };

void kernel_mount_unescape(const char *field, char path[PATH_MAX]) {
    size_t size = 0;
    for (; *field && size + 1 < PATH_MAX; size++) {
        if (field[0] == '\\' && strspn(field + 1, "01234567") >= OCTAL_DIGITS) {
            path[size] = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 | (field[3] - '0'));
            field += 1 + OCTAL_DIGITS;
        } else {
            path[size] = *field++;
        }
    }
    path[size] = '\0';
}

/* With no fields asked for, FUSE answers by itself, and to anyone. */
static int identify(int fd, const char *path, struct kernel_mount *mount) {
    struct statx status;
    int flags = AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC;
    if (statx(fd, path, flags, 0, &status) != 0)
        return -errno;
    *mount = (struct kernel_mount){status.stx_mask & STATX_MNT_ID ? status.stx_mnt_id : 0,
                                   makedev(status.stx_dev_major, status.stx_dev_minor), path};
    return 0;
}

bool kernel_mount_equals(struct kernel_mount one, struct kernel_mount other) {
    return one.id && other.id ? one.id == other.id : one.device == other.device;
}

int kernel_mount_at(const char *path, struct kernel_mount *mount) {
    return identify(AT_FDCWD, path, mount);
}

static bool parse_line(char *line, struct kernel_mount *mount, char directory[PATH_MAX]) {
    const char *fields[DIRECTORY_FIELD + 1];
    for (size_t i = 0; i <= DIRECTORY_FIELD; i++) {
        fields[i] = strsep(&line, " ");
        if (!line)
            return false;
    }
    char *minor;
    uint32_t major = (uint32_t)strtoul(fields[DEVICE_FIELD], &minor, 10);
    mount->device = makedev(major, (uint32_t)strtoul(minor + (*minor == ':'), NULL, 10));
    mount->id = strtoull(fields[ID_FIELD], NULL, 10);
    kernel_mount_unescape(fields[DIRECTORY_FIELD], directory);
    return true;
}

static int open_if_uncovered(struct kernel_mount listed, const char *directory) {
    struct kernel_mount found = {0};
    int fd = open(directory, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd >= 0 && identify(fd, "", &found) == 0 && found.device == listed.device &&
        kernel_mount_equals(found, listed))
        return fd;
    if (fd >= 0)
        close(fd);
    return -EBUSY;
}

/* Returns a descriptor of the mount's top, or if `any_will_do`, of some bind mount's. */
static int open_top(struct kernel_mount wanted, bool any_will_do, char directory[PATH_MAX]) {
    FILE *table = fopen("/proc/self/mountinfo", "re");
    if (!table) {
        snprintf(directory, PATH_MAX, "%s", wanted.path);
        return open_if_uncovered(wanted, directory);
    }
    int result = -ENOENT;
    char *line = NULL;
    struct kernel_mount listed = {0};
    for (size_t capacity = 0; result < 0 && getline(&line, &capacity, table) > 0;) {
        if (parse_line(line, &listed, directory) && listed.device == wanted.device &&
            (any_will_do || kernel_mount_equals(listed, wanted)))
            result = open_if_uncovered(listed, directory);
    }
    free(line);
    fclose(table);
    return result;
}

static int detach_as_user(char *directory) {
    char program[] = "fusermount3", flags[] = "-uqz", end[] = "--";
    char *words[] = {program, flags, end, directory, NULL};
    pid_t child;
    int status, error = -posix_spawnp(&child, program, NULL, NULL, words, environ);
    return error || (waitpid(child, &status, 0) == child && status == 0) ? error : -EPERM;
}

int kernel_mount_detach(struct kernel_mount mount) {
    char directory[PATH_MAX];
    int fd = open_top(mount, false, directory);
    if (fd < 0)
        return fd;
    int error = umount2(directory, MNT_DETACH | UMOUNT_NOFOLLOW) == 0 ? 0 : -errno;
    if (error == -EPERM)
        error = detach_as_user(directory);
    close(fd);
    return error;
}

/* Any remount does that, even one that changes nothing. */
int kernel_mount_shrink(struct kernel_mount mount) {
    char directory[PATH_MAX];
    int top = open_top(mount, true, directory);
    if (top < 0)
        return top;
    int settings = fspick(top, "", FSPICK_EMPTY_PATH | FSPICK_CLOEXEC);
    int error = settings < 0 ? -errno : 0;
    close(top);
    if (error)
        return error;
    error = fsconfig(settings, FSCONFIG_CMD_RECONFIGURE, NULL, NULL, 0) == 0 ? 0 : -errno;
    close(settings);
    return error;
}

int kernel_mount_set_readahead(struct kernel_mount mount, uint32_t bytes) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", major(mount.device),
             minor(mount.device));
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int error = dprintf(fd, "%u\n", bytes >> 10) < 0 ? -errno : 0;
    close(fd);
    return error;
}
