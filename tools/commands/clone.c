/* siltfs clone: copies a file or a tree, and shares its data. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <unistd.h>

#include "tools/bulk/call.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"
#include "tools/target/inner_path.h"

static const char help[] =
    "Usage: siltfs clone [--json] [--takeover] [IMAGE] SOURCE DESTINATION\n"
    "Copies a file or a tree within one file system, and shares its data. Owners, times, "
    "attributes\n"
    "and hard links are kept, and the copy appears whole or not at all. Both paths are in one "
    "mount,\n"
    "or else in IMAGE. SOURCE may be in .snapshots, and DESTINATION must not exist. This turns\n"
    "sharing on, as 'siltfs upgrade' does.\n"
    "\n"
    "  --json       report as JSON\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs clone ~/files/.snapshots/monday/src ~/files/src-monday\n";

struct request {
    const char *source, *destination;
    char directory[PATH_MAX]; /* the destination's; it ends in a slash, so that it is followed */
    char leaf[META_NAME_MAX + 1];
    uint32_t access;
    bool as_json;
};

static bool split_destination(struct request *request) {
    char copy[PATH_MAX];
    bool fits =
        snprintf(copy, sizeof copy, "%s", request->destination) < PATH_MAX &&
        snprintf(request->leaf, sizeof request->leaf, "%s", basename(copy)) <= META_NAME_MAX &&
        snprintf(request->directory, PATH_MAX, "%s/", dirname(copy)) < PATH_MAX;
    bool is_name = strcmp(request->leaf, "/") != 0 && strcmp(request->leaf, ".") != 0 &&
                   strcmp(request->leaf, "..") != 0;
    if (!fits)
        target_explain(request->destination, NULL, ENAMETOOLONG);
    else if (!is_name)
        console_fail("%s: the destination exists; give the copy a new name", request->destination);
    return fits && is_name;
}

/* As cp does, it takes a final slash to mean a directory. */
static bool check_source(const struct request *request, uint64_t node, uint32_t mode) {
    if (node == NODE_SNAPSHOTS)
        console_fail("%s: name one snapshot; 'siltfs snapshot list' shows them", request->source);
    else if (!S_ISDIR(mode) && request->destination[strlen(request->destination) - 1] == '/')
        target_explain(request->destination, NULL, ENOTDIR);
    else
        return true;
    return false;
}

/* The target is the destination's directory. */
static int clone_node(const struct target *target, uint64_t source, const struct request *request) {
    json_t *arguments =
        json_pack("{sI so}", "source", (json_int_t)source, "copy", call_argument(request->leaf));
    json_t *answer = call_run(target, "clone", arguments, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    uint64_t files = answer_count(answer, "files");
    if (request->as_json)
        answer_print(answer);
    else
        console_print("Cloned %s file%s, %s.", count_spell(files).text, plural(files),
                      size_spell(answer_count(answer, "bytes")).text);
    json_decref(answer);
    return EXIT_SUCCESS;
}

/* ---- In an image ---- */

static bool find(struct target *target, const char *path, const char *shown) {
    int error = inner_path_find(target, path);
    if (error)
        console_fail("%s: %s: %s", target->name, shown, image_error_spell(target->name, -error));
    return !error;
}

static int clone_in_image(const char *image, const struct request *request) {
    struct target target;
    if (image_refuse_takeover(image, true, request->access & TARGET_TAKEOVER))
        return EXIT_MISUSE;
    if (!target_open(&target, image, "/", request->access))
        return EXIT_FAILURE;
    bool is_found = find(&target, request->source, request->source) &&
                    check_source(request, target.ino, target.type);
    uint64_t source = target.ino;
    int status = is_found && find(&target, request->directory, request->destination)
                     ? clone_node(&target, source, request)
                     : EXIT_FAILURE;
    return target_close(&target) ? status : EXIT_FAILURE;
}

/* ---- In a mount ---- */

static bool check_places(const struct request *request, const struct stat *source) {
    struct mount_entry mount;
    struct stat directory;
    if (!mount_table_find_device(source->st_dev, &mount))
        console_fail("%s: not in a siltfs mount; in an image, give IMAGE SOURCE DESTINATION",
                     request->source);
    else if (stat(request->directory, &directory) != 0)
        target_explain(request->destination, NULL, errno);
    else if (directory.st_dev != source->st_dev)
        console_fail("%s: on another file system than %s, so they cannot share; use cp -a",
                     request->destination, request->source);
    else
        return true;
    return false;
}

static void warn_of_mounts(const char *source) {
    struct target below = {0};
    if (realpath(source, below.path))
        target_warn_of_mounts(&below);
}

static int clone_open_source(const struct request *request, const struct stat *source) {
    struct target target;
    if (!check_places(request, source) || !check_source(request, source->st_ino, source->st_mode) ||
        !target_open(&target, request->directory, NULL, request->access))
        return EXIT_FAILURE;
    if (S_ISDIR(source->st_mode))
        warn_of_mounts(request->source);
    target.name = request->destination;
    int status = clone_node(&target, source->st_ino, request);
    return target_close(&target) ? status : EXIT_FAILURE;
}

/* The descriptor keeps the kernel's reference. A final link is itself what is copied. */
static int clone_in_mount(const struct request *request) {
    if (image_refuse_takeover(request->source, true, request->access & TARGET_TAKEOVER))
        return EXIT_MISUSE;
    if (image_is_distant(request->source))
        return console_misuse("expected IMAGE SOURCE DESTINATION, with two paths inside the image");
    struct stat source;
    int fd = open(request->source, O_PATH | O_NOFOLLOW | O_CLOEXEC), status = EXIT_FAILURE;
    if (fd >= 0 && fstat(fd, &source) == 0)
        status = clone_open_source(request, &source);
    else
        target_explain(request->source, NULL, errno);
    if (fd >= 0)
        close(fd);
    return status;
}

int command_clone(int argc, char **argv) {
    struct request request = {.access = TARGET_WRITE};
    const struct cli_flag flags[] = {{"json", 0, &request.as_json, NULL}, {0}};
    int status = target_parse(argc, argv, flags, help, &request.access);
    if (status != CLI_GO_ON)
        return status;
    if (!cli_operands(argc, argv, 2, 3, "SOURCE and DESTINATION"))
        return EXIT_MISUSE;
    request.source = argv[argc - 2];
    request.destination = argv[argc - 1];
    if (!*request.source || !*request.destination)
        return console_misuse("a path is empty");
    if (!split_destination(&request))
        return EXIT_FAILURE;
    return argc - optind == 3 ? clone_in_image(argv[optind], &request) : clone_in_mount(&request);
}
