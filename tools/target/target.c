/* Opening a target, and asking it: through the control channel, or by a call on the open image. */
#include "tools/target/target.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/mount/control.h"
#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"
#include "tools/target/inner_path.h"

enum { ACCESS_MASK = TARGET_WHOLE - 1, SMALL_CACHE_BYTES = 8 << 20 };

static enum target_access access_of(uint32_t access) {
    return (enum target_access)(access & ACCESS_MASK);
}

void target_explain(const char *name, const char *command, int error) {
    if (error == ENOTCONN || error == ECONNABORTED)
        console_fail("%s: the mount's daemon is gone; run 'siltfs umount', and mount again", name);
    else if (!command)
        console_fail("%s: %s", name, strerror(error));
    else if (error == EPERM)
        console_fail("%s: only root and the user who mounted it may ask its daemon", name);
    else if (error == EIO && silt_is_bucket(name))
        console_fail("%s: cannot %s: %s; unless another writer has taken over, run fsck.siltfs",
                     name, command, strerror(error));
    else
        console_fail("%s: cannot %s: %s%s", name, command, image_error_spell(name, error),
                     error == EIO && !silt_is_url(name) ? "; run fsck.siltfs" : "");
}

/* An image may itself lie in a mount. One that is in use or damaged can still be read as a file
 * there, but must not pass for a name of the whole outer file system. */
static bool is_image(const char *path, const struct stat *status, bool if_in_doubt) {
    if (!S_ISREG(status->st_mode) && !S_ISBLK(status->st_mode))
        return false;
    return if_in_doubt ? image_probe(path) != -EMEDIUMTYPE : image_is_known(path);
}

bool target_is_image(const char *name) {
    struct stat link, end;
    struct mount_entry mount;
    if (image_is_distant(name))
        return true;
    if (lstat(name, &link) != 0 || stat(name, &end) != 0 || S_ISDIR(end.st_mode))
        return false;
    return (!mount_table_find_device(link.st_dev, &mount) &&
            !mount_table_find_device(end.st_dev, &mount)) ||
           is_image(name, &end, true);
}

/* The absolute path, with every link resolved but perhaps the last. */
static bool resolve(const char *name, bool is_link, char path[PATH_MAX]) {
    if (!is_link)
        return realpath(name, path) != NULL;
    const char *slash = strrchr(name, '/');
    char parent[PATH_MAX],
        *spelled = slash ? strndup(name, (size_t)(slash - name) + 1) : strdup(".");
    bool found = spelled && realpath(spelled, parent) &&
                 snprintf(path, PATH_MAX, "%s/%s", parent[1] ? parent : "",
                          slash ? slash + 1 : name) < PATH_MAX;
    free(spelled);
    return found;
}

/* The top of a bind mount has a parent elsewhere, and counts as having none. */
static bool open_mount(struct target *target, const struct stat *status) {
    char path[PATH_MAX];
    struct stat parent;
    if (resolve(target->name, S_ISLNK(status->st_mode), path))
        target->inode_fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (target->inode_fd >= 0) {
        memcpy(target->path, path, strlen(path) + 1);
        char *leaf = strrchr(path, '/') + 1;
        snprintf(target->leaf, sizeof target->leaf, "%s", leaf);
        *leaf = '\0';
        target->ino = status->st_ino;
        target->type = status->st_mode & S_IFMT;
        target->parent =
            stat(path, &parent) == 0 && parent.st_dev == status->st_dev ? parent.st_ino : 0;
        target->directory_fd =
            S_ISDIR(status->st_mode) ? openat(target->inode_fd, ".", O_RDONLY | O_CLOEXEC) : -1;
        if (target->directory_fd < 0 && target->parent)
            target->directory_fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    }
    if (target->directory_fd < 0)
        target_explain(target->name, NULL, errno);
    return target->directory_fd >= 0;
}

static bool has_background(enum target_access access) {
    return access == TARGET_WRITE || access == TARGET_INDEX;
}

/* The daemon cannot tell which mount a request came through, so the kernel's flag is obeyed here.
 * A mount that serves a snapshot always has that flag, which then covers only its files. On a bind
 * of it the flag may have been asked for. */
static bool may_change(const struct target *target) {
    struct mount_entry mount;
    if (!mount_table_find_holder(target->path, &mount)) {
        console_fail("%s: not in the table of mounts", target->name);
        return false;
    }
    if (!mount.refuses_changes)
        return true;
    json_t *stats = target_ask(target, "stat", NULL);
    bool is_serving = json_object_get(stats, "served") && !mount_table_has_earlier(&mount);
    if (stats && !is_serving)
        target_explain(target->name, NULL, EROFS);
    json_decref(stats);
    return is_serving;
}

static bool open_image(struct target *target, const char *inner_path, uint32_t access) {
    bool writes = !target_access_reads(target->access);
    struct silt_options options = {.read_only = !writes,
                                   .cache_bytes = access & TARGET_ONE_PASS ? SMALL_CACHE_BYTES : 0,
                                   .foreground = !has_background(target->access),
                                   .lock_wait_ms = image_lock_wait_ms(target->name),
                                   .takeover = access & TARGET_TAKEOVER,
                                   .grace_ms = access & TARGET_NEW ? SILT_NO_GRACE : 0,
                                   .reporter = console_reporter(target->name)};
    unlock_prepare(&options, target->name);
    options.needs_encryption &= !(access & TARGET_ANY_KIND);
    target->typed = inner_path ? inner_path : "/";
    target->fs.is_new = access & TARGET_NEW;
    if (image_refuse_output(target->name) || image_refuse_target(target->name, writes) ||
        filesystem_open(target->name, &options, &target->fs) != 0)
        return false;
    int error = inner_path_find(target, inner_path ? inner_path : "");
    if (error) {
        console_fail("%s: %s: %s", target->name, inner_path,
                     image_error_spell(target->name, -error));
        filesystem_close(&target->fs);
    }
    return !error;
}

/* As in an image, reading a final link in a mount reads the link, unless it leads out of that file
 * system or to an image. */
static bool follows_last_link(const char *name, const char *inner_path, enum target_access access) {
    if (inner_path || access != TARGET_READ)
        return inner_path || access != TARGET_REMOVE;
    struct stat link, end;
    struct mount_entry mount;
    return lstat(name, &link) != 0 || !S_ISLNK(link.st_mode) ||
           !mount_table_find_device(link.st_dev, &mount) ||
           (stat(name, &end) == 0 && (end.st_dev != link.st_dev || is_image(name, &end, false)));
}

static bool locate(struct target *target, const char *inner_path, uint32_t access) {
    const char *name = target->name;
    if (image_is_distant(name))
        return open_image(target, inner_path, access);
    struct stat status;
    struct mount_entry mount;
    bool follows = follows_last_link(name, inner_path, target->access);
    if ((follows ? stat : lstat)(name, &status) != 0) {
        target_explain(name, NULL, errno);
        return false;
    }
    bool in_mount = mount_table_find_device(status.st_dev, &mount) &&
                    (!follows || !is_image(name, &status, access & TARGET_WHOLE || inner_path));
    if (in_mount && !inner_path)
        return open_mount(target, &status);
    if (!in_mount && !S_ISDIR(status.st_mode))
        return open_image(target, inner_path, access);
    console_fail(in_mount ? "%s: only an image can be followed by a path"
                          : "%s: not a siltfs mount or image",
                 name);
    return false;
}

bool target_open(struct target *target, const char *name, const char *inner_path, uint32_t access) {
    *target = (struct target){.name = name,
                              .typed = name,
                              .directory_fd = -1,
                              .inode_fd = -1,
                              .access = access_of(access)};
    if (!locate(target, inner_path, access))
        return false;
    bool changes_mount = target->directory_fd >= 0 && !target_access_reads(target->access) &&
                         target->access != TARGET_INDEX;
    if (changes_mount && !may_change(target)) {
        target_close(target);
        return false;
    }
    if (access & TARGET_WHOLE && target->ino != META_ROOT)
        console_fail("warning: this covers the whole file system, and not only %s",
                     inner_path ? inner_path : name);
    return true;
}

bool target_close(struct target *target) {
    if (target->inode_fd >= 0)
        close(target->inode_fd);
    if (target->directory_fd < 0 && has_background(target->access))
        filesystem_wind_down(&target->fs);
    return (target->directory_fd < 0 ? filesystem_close(&target->fs)
                                     : close(target->directory_fd)) == 0;
}

void target_warn_of_mounts(const struct target *target) {
    struct mount_entry mount;
    if (*target->path && mount_table_find_below(target->path, &mount))
        console_fail("warning: %s is a mount point; this works on what the mount hides",
                     mount.directory);
}

int target_parse(int argc, char **argv, const struct cli_flag *flags, const char *help,
                 uint32_t *access) {
    bool takeover = false;
    const char *key_file = NULL;
    struct cli_flag all[CLI_FLAGS_MAX + 1] = {{"key-file", 0, NULL, &key_file}};
    size_t count = 1;
    if (access)
        all[count++] = (struct cli_flag){"takeover", 0, &takeover, NULL};
    for (; flags->name; flags++) {
        assert(count < CLI_FLAGS_MAX);
        all[count++] = *flags;
    }
    int status = cli_parse(argc, argv, all, help);
    unlock_set_key_file(key_file);
    if (access && takeover)
        *access |= TARGET_TAKEOVER;
    return status;
}

int target_run(int argc, char **argv, uint32_t access, target_job *run, void *context) {
    if (!cli_operands(argc, argv, 1, 2, "TARGET") ||
        image_refuse_takeover(argv[optind], !target_access_reads(access), access & TARGET_TAKEOVER))
        return EXIT_MISUSE;
    struct target target;
    if (!target_open(&target, argv[optind], argv[optind + 1], access))
        return EXIT_FAILURE;
    int status = run(&target, context);
    return target_close(&target) ? status : EXIT_FAILURE;
}

struct plain_command {
    target_command *run;
    bool as_json;
};

static int run_plain(const struct target *target, void *context) {
    const struct plain_command *command = context;
    return command->run(target, command->as_json);
}

int target_main(int argc, char **argv, const char *help, uint32_t access, target_command *run) {
    struct plain_command command = {run, false};
    const struct cli_flag flags[] = {{"json", 0, &command.as_json, NULL}, {0}};
    int status =
        target_parse(argc, argv, flags, help, target_access_reads(access) ? NULL : &access);
    return status == CLI_GO_ON ? target_run(argc, argv, access, run_plain, &command) : status;
}

json_t *target_ask(const struct target *target, const char *command, json_t *state) {
    json_t *request = json_pack("{ss sO*}", "command", command, "state", state);
    bool is_mount = target->directory_fd >= 0;
    json_t *answer = is_mount ? control_call(target->directory_fd, request)
                              : service_answer(&target->fs, request);
    int error = is_mount ? errno : ENOMEM;
    if (answer)
        error = (int)answer_count(answer, "errno");
    json_decref(request);
    if (!error)
        return answer;
    target_explain(target->name, command, error);
    json_decref(answer);
    return NULL;
}

bool target_measure(const struct target *target, const char *field, uint64_t *value) {
    json_t *stats = target_ask(target, "stat", NULL);
    bool answered = stats != NULL;
    *value = answer_count(stats, field);
    json_decref(stats);
    return answered;
}

bool target_is_encrypted(const struct target *target, bool *is_encrypted) {
    json_t *stats = target_ask(target, "stat", NULL);
    bool answered = stats != NULL;
    *is_encrypted = answer_flag(stats, "encrypted");
    json_decref(stats);
    return answered;
}

bool target_work(const struct target *target, struct target_work work) {
    json_t *state = NULL;
    meter_show((struct progress){.activity = work.activity, .total = 1});
    for (bool finished = false; !finished;) {
        json_t *answer = target_ask(target, work.command, state);
        json_decref(state);
        if (!answer)
            return false;
        if (work.visit)
            work.visit(work.context, answer);
        finished = !json_is_false(json_object_get(answer, "finished"));
        state = json_incref(json_object_get(answer, "state"));
        meter_show(
            progress_through(work.activity, (uint64_t)json_integer_value(json_array_get(state, 0)),
                             (uint64_t)json_integer_value(json_array_get(state, 1)), work.bytes));
        json_decref(answer);
    }
    meter_end();
    json_decref(state);
    return true;
}
