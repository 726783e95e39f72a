/* The caller waits for our answer, so what /proc says of it holds still. */
#include "fs/ops/caller.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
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

bool caller_is_known_to_lack(fuse_req_t request, uint32_t capability) {
    uint64_t effective;
    return read_status(request, "CapEff:", HEXADECIMAL, &effective) &&
           !(effective >> capability & 1 && is_in_our_user_namespace(request));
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

/* A 32-bit program has other numbers for its calls. */
#if defined __x86_64__ || defined __aarch64__
enum { KNOWS_EVERY_CHOWN = true };

static bool is_32_bit_chown(int64_t number) {
    enum { LCHOWN = 16, FCHOWN = 95, CHOWN = 182, LCHOWN32 = 198, FCHOWN32 = 207, CHOWN32 = 212 };
#ifdef __x86_64__
    enum { FCHOWNAT = 298 };
#else
    enum { FCHOWNAT = 325 };
#endif
    return number == LCHOWN || number == FCHOWN || number == CHOWN || number == LCHOWN32 ||
           number == FCHOWN32 || number == CHOWN32 || number == FCHOWNAT;
}
#else
enum { KNOWS_EVERY_CHOWN = false };

static bool is_32_bit_chown(int64_t number) {
    (void)number;
    return false;
}
#endif

static bool is_chown(int64_t number) {
#ifdef __X32_SYSCALL_BIT
    number &= ~(int64_t)__X32_SYSCALL_BIT;
#endif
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

/* The line ends with the stack pointer and the program counter. */
static bool is_of_32_bit_program(const char *line) {
    const char *counter = strrchr(line, ' ');
    const char *stack = counter ? memrchr(line, ' ', (size_t)(counter - line)) : NULL;
    return stack && strtoull(stack, NULL, HEXADECIMAL) <= UINT32_MAX &&
           strtoull(counter, NULL, HEXADECIMAL) <= UINT32_MAX;
}

/* The file reads "running" until the caller has gone to sleep. A thread of the kernel's own, such
 * as a file server, shows no call, or the number 0. */
int caller_is_in_chown(fuse_req_t request) {
    for (uint32_t tries = 0; tries < SLEEP_TRIES; tries++, clock_sleep_us(SLEEP_WAIT_US)) {
        char *line = find_line(request, "syscall", ""), *end;
        if (!line)
            return -EACCES;
        int64_t number = strtoll(line, &end, DECIMAL);
        bool is_asleep = end != line;
        bool is_found = is_chown(number) || (is_32_bit_chown(number) && is_of_32_bit_program(line));
        free(line);
        if (is_asleep)
            return number > 0 ? is_found : -ESRCH;
    }
    return -EAGAIN;
}

/* From any other, some callers cannot be seen, and /proc may number them differently. */
static bool is_in_first_pid_namespace(void) {
    const ino_t first = 0xeffffffc;
    struct stat status;
    return stat("/proc/self/ns/pid", &status) == 0 && status.st_ino == first;
}

/* Yama's highest setting forbids tracing even to root. */
bool callers_can_be_traced(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    if (!KNOWS_EVERY_CHOWN || !is_in_first_pid_namespace() ||
        syscall(SYS_capget, &header, sets) != 0 || !(sets[0].effective >> CAP_SYS_PTRACE & 1))
        return false;
    FILE *file = fopen("/proc/sys/kernel/yama/ptrace_scope", "re");
    bool is_forbidden = file && fgetc(file) == '3';
    if (file)
        fclose(file);
    return !is_forbidden && access("/proc/self/syscall", R_OK) == 0;
}
