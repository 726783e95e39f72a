/* Running a command on several paths. The first operand says what the others are: paths in it, if
 * it is an image, and otherwise paths of this host like itself. */
#include <errno.h>
#include <libgen.h>

#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"
#include "tools/target/inner_path.h"
#include "tools/target/target.h"

struct round {
    uint32_t access;
    target_job *run;
    void *context;
};

/* Whether it does, or would if it existed. */
static bool lies_in_mount(const char *name) {
    char copy[PATH_MAX], *path = copy;
    snprintf(copy, sizeof copy, "%s", name);
    struct stat status;
    struct mount_entry mount;
    for (int tries = 0; (tries == 0 ? lstat : stat)(path, &status) != 0; tries++) {
        if (tries == PATH_MAX || (errno != ENOENT && errno != ENOTDIR && errno != EACCES))
            return false;
        path = dirname(path);
    }
    return mount_table_find_device(status.st_dev, &mount);
}

static bool is_absent(const char *name) {
    return lstat(name, &(struct stat){0}) != 0 && (errno == ENOENT || errno == ENOTDIR);
}

static int run_on_host(char **names, int count, bool has_company, const struct round *round) {
    int status = EXIT_SUCCESS;
    for (char **name = names; name < names + count; name++) {
        struct target target;
        if (round->access & TARGET_OPTIONAL && !image_is_distant(*name) && is_absent(*name) &&
            lies_in_mount(*name))
            continue;
        bool is_open = target_open(&target, *name, NULL, round->access);
        target.has_company = has_company;
        if (!is_open || round->run(&target, round->context) != EXIT_SUCCESS)
            status = EXIT_FAILURE;
        if (is_open && !target_close(&target))
            status = EXIT_FAILURE;
    }
    return status;
}

static int run_on_inner_path(struct target *target, const char *path, const struct round *round) {
    int error = -inner_path_find(target, path);
    target->typed = path;
    if (!error)
        return round->run(target, round->context);
    return error == ENOENT && round->access & TARGET_OPTIONAL
               ? EXIT_SUCCESS
               : console_fail("%s: %s: %s", target->name, path,
                              image_error_spell(target->name, error));
}

/* `rm -rf *` may happen to start with an image, which may well have the same names in it. One path
 * with no option has always been the image's. */
static bool refuse_doubtful(const char *image, char **paths, int count, uint32_t access) {
    if (target_access_reads(access) || (count == 1 && !(access & TARGET_WARY)))
        return false;
    for (char **path = paths; path < paths + count; path++) {
        if (image_is_distant(*path) ||
            (!is_absent(*path) && (lies_in_mount(*path) || image_is_known(*path)))) {
            console_fail("%s could be this host's, or a path in the image %s, so nothing is done; "
                         "name the image last, or give it one path and no option",
                         *path, image);
            return true;
        }
    }
    return false;
}

/* A file of a mount that cannot be read may be an image or not. Reading the others does no harm. */
static int run_in_image(const char *image, char **paths, int count, const struct round *round) {
    struct target target;
    if (!target_open(&target, image, "/", round->access)) {
        if (target_access_reads(round->access) && lies_in_mount(image) && lies_in_mount(*paths))
            run_on_host(paths, count, true, round);
        return EXIT_FAILURE;
    }
    target.has_company = count > 1;
    bool is_refused = refuse_doubtful(image, paths, count, round->access);
    int status = is_refused ? EXIT_FAILURE : EXIT_SUCCESS;
    for (int i = 0; !is_refused && i < count; i++)
        status =
            run_on_inner_path(&target, paths[i], round) == EXIT_SUCCESS ? status : EXIT_FAILURE;
    return target_close(&target) ? status : EXIT_FAILURE;
}

/* After a mistyped image's name, its paths must not be taken for the host's. */
int target_run_each(int argc, char **argv, uint32_t access, target_job *run, void *context) {
    if (!cli_operands(argc, argv, 1, argc, "TARGET") ||
        image_refuse_takeover(argv[optind], !target_access_reads(access), access & TARGET_TAKEOVER))
        return EXIT_MISUSE;
    struct round round = {access, run, context};
    char **operands = argv + optind;
    int count = argc - optind;
    bool starts_with_image =
        count > 1 && (target_is_image(*operands) ||
                      (stat(*operands, &(struct stat){0}) != 0 && !lies_in_mount(*operands)));
    return starts_with_image ? run_in_image(*operands, operands + 1, count - 1, &round)
                             : run_on_host(operands, count, count > 1, &round);
}
