/* The caller waits for our answer, so what /proc says of it holds still. */
#include "fs/ops/caller.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "kv/base/worker.h"

enum { PATH_BYTES = 64, DECIMAL = 10, HEXADECIMAL = 16, SLEEP_TRIES = 10000, SLEEP_WAIT_US = 100 };

static const char *path_of(fuse_req_t request, const char *name, char path[PATH_BYTES]) {
    snprintf(path, PATH_BYTES, "/proc/%d/%s", (int)fuse_req_ctx(request)->pid, name);
    return path;
}

/* The first line of one of the caller's files that starts with `prefix`. Free it. */
static char *find_line(fuse_req_t request, const char *name, const char *prefix) {
    char path[PATH_BYTES], *line = NULL;
    FILE *file = fopen(path_of(request, name, path), "re");
    if (!file)
        return NULL;
    bool found = false;
    for (size_t capacity = 0; !found && getline(&line, &capacity, file) > 0;)
        found = strncmp(line, prefix, strlen(prefix)) == 0;
    fclose(file);
    if (!found)
        free(line);
    return found ? line : NULL;
}

/* The link that names a namespace is for tracers only, but anyone may read its map of users. */
static bool is_in_our_user_namespace(fuse_req_t request) {
    char *theirs = find_line(request, "uid_map", ""), *ours = NULL;
    FILE *file = fopen("/proc/self/uid_map", "re");
    bool same =
        !file || (theirs && getline(&ours, &(size_t){0}, file) > 0 && strcmp(theirs, ours) == 0);
    if (file)
        fclose(file);
    free(ours);
    free(theirs);
    return same;
}

/* The last number on a line of the caller's status. */
static bool read_status(fuse_req_t request, const char *label, int base, uint64_t *number) {
    char *line = find_line(request, "status", label);
    const char *last = line ? strrchr(line, '\t') : NULL;
    bool found = last != NULL;
    if (found)
        *number = strtoull(last, NULL, base);
    free(line);
    return found;
}

/* The kernel may be acting for the thread with another user's rights, as overlayfs does. */
bool caller_is_capable(fuse_req_t request, uint32_t capability) {
    uid_t uid = fuse_req_ctx(request)->uid;
    uint64_t own_uid, effective;
    if (!read_status(request, "Uid:", DECIMAL, &own_uid) || own_uid != uid ||
        !read_status(request, "CapEff:", HEXADECIMAL, &effective))
        return uid == 0;
    return effective >> capability & 1 && is_in_our_user_namespace(request);
}

bool caller_may_keep_setgid(fuse_req_t request, gid_t group) {
    if (fuse_req_ctx(request)->gid == group || caller_is_capable(request, CAP_FSETID))
        return true;
    gid_t *groups = malloc(NGROUPS_MAX * sizeof *groups);
    int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
    bool inside = false;
    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        inside |= groups[i] == group;
    free(groups);
    return inside;
}

static bool is_chown(int64_t number) {
#ifdef SYS_chown
    if (number == SYS_chown || number == SYS_lchown)
        return true;
#endif
#ifdef SYS_chown32
    if (number == SYS_chown32 || number == SYS_lchown32 || number == SYS_fchown32)
        return true;
#endif
    return number == SYS_fchown || number == SYS_fchownat;
}

/* The file reads "running" until the caller has gone to sleep. */
int caller_is_in_chown(fuse_req_t request) {
    for (uint32_t tries = 0; tries < SLEEP_TRIES; tries++, clock_sleep_us(SLEEP_WAIT_US)) {
        char *line = find_line(request, "syscall", ""), *end;
        if (!line)
            return -EACCES;
        int64_t number = strtoll(line, &end, DECIMAL);
        bool is_asleep = end != line;
        free(line);
        if (is_asleep)
            return is_chown(number);
    }
    return -EAGAIN;
}
