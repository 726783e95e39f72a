/* mount(8) repeats fstab's options on a remount, so one that cannot change is no reason to fail. */
#include "tools/mount/remount.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

#include "tools/mount/control.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"

static bool asks_for_more(const struct mount_entry *entry, const struct daemon_options *options) {
    const struct silt_options *store = &options->store;
    return store->cache_bytes || store->index_bytes || store->pile_percent || store->commit_ms ||
           store->sorted_filters || options->inodes_max || options->snapshot ||
           options->shown_owner.has_uid || options->shown_owner.has_gid || options->bucket_option ||
           options->remote_option ||
           ((options->allow_other || options->allow_root) &&
            !mount_entry_has_option(entry, "allow_other")) ||
           options->sync != mount_entry_has_option(entry, "sync") ||
           options->dirsync != mount_entry_has_option(entry, "dirsync");
}

static bool check_daemon_writes(int directory_fd, const char *name) {
    json_t *request = json_pack("{ss}", "command", "stat");
    json_t *answer = control_call(directory_fd, request);
    bool writes = json_is_false(json_object_get(answer, "read_only"));
    if (!answer)
        console_fail("%s: cannot ask the daemon: %s", name, strerror(errno));
    else if (!writes)
        console_fail("%s: the image is open read-only; unmount it and mount it again", name);
    json_decref(answer);
    json_decref(request);
    return writes;
}

static bool change_flags(const struct mount_entry *entry, const struct daemon_options *options) {
    uint32_t flags = MS_REMOUNT | MS_NOATIME | (options->store.read_only ? MS_RDONLY : 0U) |
                     (options->suid ? 0U : MS_NOSUID) | (options->dev ? 0U : MS_NODEV) |
                     (options->exec ? 0U : MS_NOEXEC) |
                     (mount_entry_has_option(entry, "sync") ? MS_SYNCHRONOUS : 0U);
    if (mount(NULL, entry->directory, NULL, flags, NULL) == 0)
        return true;
    if (errno == EBUSY)
        console_fail("%s: busy; 'fuser -m' lists the programs that use it", entry->directory);
    else
        console_fail("%s: cannot remount: %s", entry->directory, strerror(errno));
    return false;
}

/* People remount read-only before they cut the power, and the kernel does not pass its sync on.
 * fsync could overtake queued writeback, but it is all that an older daemon knows. */
static bool sync_mount(int directory_fd, const char *name) {
    json_t *request = json_pack("{ss}", "command", "sync");
    json_t *answer = control_call(directory_fd, request);
    int error = answer ? (int)answer_count(answer, "errno") : errno;
    json_decref(answer);
    json_decref(request);
    if (error == EOPNOTSUPP)
        error = fsync(directory_fd) == 0 ? 0 : errno;
    if (error)
        console_fail("%s: remounted, but cannot sync: %s", name, strerror(error));
    return !error;
}

bool remount_apply(const char *directory_name, const struct daemon_options *options,
                   bool rehearse) {
    char directory[PATH_MAX];
    struct mount_entry entry;
    if (!realpath(directory_name, directory) || !mount_table_find_directory(directory, &entry) ||
        !entry.is_siltfs) {
        console_fail("%s: not a siltfs mount point", directory_name);
        return false;
    }
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        console_fail("%s: cannot open: %s", directory_name, strerror(errno));
        return false;
    }
    bool read_only = options->store.read_only;
    bool done = read_only || check_daemon_writes(fd, directory_name);
    if (done && !rehearse)
        done = change_flags(&entry, options) &&
               (!read_only || entry.read_only || sync_mount(fd, directory_name));
    close(fd);
    if (done && asks_for_more(&entry, options))
        console_fail(
            "%s: warning: a remount changes only ro, nosuid, nodev and noexec; other options "
            "need a new mount",
            directory_name);
    return done;
}
