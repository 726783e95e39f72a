/* siltfs export: writes a tree as an archive. */
#include <fcntl.h>
#include <locale.h>
#include <unistd.h>

#include "tools/bulk/archive_writer.h"
#include "tools/bulk/call.h"
#include "tools/bulk/tree_meter.h"
#include "tools/bulk/whole_file.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs export [-o FILE] TARGET\n"
    "Writes the tree at TARGET as an archive. On stdout that is a pax archive, which tar reads.\n"
    "\n"
    "  -o, --output FILE   NAME.tar, NAME.cpio or NAME.zip; the first two may go on with .gz, "
    ".bz2,\n"
    "                      .xz, .zst or .lz4. The file appears only when it is whole.\n"
    "\n" TARGET_KEY_HELP "Example: siltfs export --output tree.tar.zst files.img\n";

struct export {
    const char *output; /* or null, for stdout */
    struct archive_writer writer;
    struct tree_meter meter;
};

static int add_member(void *context, const struct member *member) {
    struct export *export = context;
    tree_meter_count(&export->meter, member);
    return archive_writer_add(&export->writer, member);
}

static bool write_archive(const struct target *target, struct export *export, int fd) {
    export->writer.fd = fd;
    target_warn_of_mounts(target);
    tree_meter_start(&export->meter, target);
    json_t *answer =
        archive_writer_start(&export->writer)
            ? call_run(target, "export",
                       json_pack("{sb}", "copies_links", !archive_kind_is_tar(export->writer.kind)),
                       (struct channel_sink){add_member, NULL, export})
            : NULL;
    bool is_whole = archive_writer_end(&export->writer, answer != NULL);
    json_decref(answer);
    return is_whole;
}

static bool refuse_own_image(const struct target *target, const char *output) {
    int fd = open(output, O_PATH | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_image = image_is_behind(target->name, fd);
    close(fd);
    if (is_image)
        console_fail("%s: the output would take the place of the image itself", output);
    return is_image || image_refuse_mounted(output, true);
}

static int run(const struct target *target, void *context) {
    struct export *export = context;
    struct whole_file file;
    if (!export->output && isatty(STDOUT_FILENO))
        return console_misuse("the output is an archive; give --output FILE, or a pipe");
    bool is_done = export->output
                       ? !refuse_own_image(target, export->output) &&
                             whole_file_open(&file, export->output) &&
                             whole_file_close(&file, write_archive(target, export, file.fd))
                       : write_archive(target, export, STDOUT_FILENO);
    return is_done ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* In this locale names in UTF-8 are written as they are, and the rest are marked as binary. */
int command_export(int argc, char **argv) {
    setlocale(LC_CTYPE, "C.UTF-8");
    struct export export = {.writer.kind = ARCHIVE_KIND_TAR, .meter.activity = "exporting"};
    const struct cli_flag flags[] = {{"output", 'o', NULL, &export.output}, {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON)
        return status;
    if (export.output && strcmp(export.output, "-") == 0)
        export.output = NULL;
    if (export.output && !archive_kind_of(export.output, &export.writer.kind))
        return console_misuse(
            "'%s' names no format: expected a suffix such as .tar, .tar.zst or .zip",
            export.output);
    return target_run(argc, argv, TARGET_READ, run, &export);
}
