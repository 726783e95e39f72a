/* libfuse and fusermount3 explain their failures on stderr. That is caught here, so that the user
 * gets one line in our own form. */
#include "fs/session.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kv/base/report.h"
#include "kv/base/url.h"

enum { COMPLAINT_BYTES = 400 };

int session_check_device(const struct silt_reporter *reporter) {
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC), error = -errno;
    if (fd >= 0)
        return close(fd);
    const char *remedy = error == -ENOENT || error == -ENODEV
                             ? "load the fuse module, or pass the device to this container"
                             : "ask for access to it, or mount as root";
    return report(reporter, error, "cannot open /dev/fuse: %s; %s", strerror(-error), remedy);
}

/* Returns null if memory is short. */
static char *spell_options(const struct daemon_options *options) {
    const struct {
        bool wanted;
        const char *word;
    } words[] = {{true, "subtype=siltfs,default_permissions,noatime"},
                 {options->store.read_only, "ro"},
                 {options->allow_other, "allow_other"},
                 {options->allow_root, "allow_root"},
                 {options->suid, "suid"},
                 {options->dev, "dev"},
                 {options->sync, "sync"},
                 {options->dirsync, "dirsync"},
                 {!options->exec, "noexec"}};
    char *list = NULL, *source;
    if (asprintf(&source, "fsname=%s", options->image) < 0)
        return NULL;
    url_strip_secrets(source + strlen("fsname="));
    bool failed = fuse_opt_add_opt_escaped(&list, source) != 0;
    free(source);
    for (size_t i = 0; !failed && i < sizeof words / sizeof *words; i++)
        failed = words[i].wanted && fuse_opt_add_opt(&list, words[i].word) != 0;
    if (failed)
        free(list);
    return failed ? NULL : list;
}

static struct fuse_session *attach(struct mount *mount, const struct daemon_options *options) {
    char program[] = "siltfs", flag[] = "-o";
    char *words[] = {program, flag, spell_options(options), NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
    struct fuse_lowlevel_ops ops = ops_table();
    struct fuse_session *session =
        words[2] ? fuse_session_new(&arguments, &ops, sizeof ops, mount) : NULL;
    fuse_opt_free_args(&arguments);
    free(words[2]);
    if (session && fuse_session_mount(session, options->directory) != 0) {
        fuse_session_destroy(session);
        return NULL;
    }
    return session;
}

int session_mount(struct mount *mount, const struct daemon_options *options) {
    int caught = memfd_create("stderr", MFD_CLOEXEC);
    int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    bool catching = caught >= 0 && saved >= 0 && dup2(caught, STDERR_FILENO) >= 0;
    mount->session = attach(mount, options);
    char complaint[COMPLAINT_BYTES] = "";
    if (catching)
        dup2(saved, STDERR_FILENO);
    bool explained = catching && pread(caught, complaint, sizeof complaint - 1, 0) > 0;
    close(caught);
    close(saved);
    if (mount->session)
        return 0;
    complaint[strcspn(complaint, "\n")] = '\0';
    return report(&options->store.reporter, -EIO, "cannot mount on %s: %s", options->directory,
                  explained ? complaint : "libfuse gives no reason");
}

/* libfuse would unmount whatever is at the path now, unless the device reports an error. A pipe
 * with no reader does. */
void session_close(struct mount *mount) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) == 0) {
        close(ends[0]);
        if (dup3(ends[1], fuse_session_fd(mount->session), O_CLOEXEC) >= 0)
            fuse_session_unmount(mount->session);
        close(ends[1]);
    }
    fuse_session_destroy(mount->session);
}
