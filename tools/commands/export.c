/* siltfs export: writes a tree to stdout as a pax archive. */
#include <errno.h>
#include <locale.h>
#include <unistd.h>

#include "meta/item/path_limit.h"
#include "tools/archive/formats/formats.h"
#include "tools/bulk/archive_acl.h"
#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"

/* tar stops reading with the record that holds the end marker, so padding past that record could
 * meet a closed pipe. */
enum { OUTPUT_BLOCK_BYTES = 24 * TAR_RECORD_BYTES };

static const char help[] =
    "Usage: siltfs export TARGET\n"
    "Writes the tree at TARGET to stdout as a pax archive.\n"
    "\n" TARGET_KEY_HELP "Example: siltfs export ~/files | tar --acls --xattrs -xp -C copy\n";

enum { HOLE_PIECE_BYTES = 16 << 20 };

struct output {
    struct archive *archive;
    struct archive_entry *entry;
    struct buffer text;
    uint8_t *zeros;          /* HOLE_PIECE_BYTES of them, from the first hole on */
    uint64_t position, size; /* in the file being written */
    uint64_t files, bytes;
    bool is_abandoned;
};

static int check(const struct output *output, int64_t result) {
    if (result >= ARCHIVE_WARN)
        return 0;
    int error = archive_errno(output->archive);
    console_fail("cannot write the archive: %s",
                 error > 0 ? strerror(error) : archive_error_string(output->archive));
    return -ECANCELED;
}

/* Valid until the next call. */
static const char *text_of(struct output *output, struct slice bytes) {
    buffer_reset(&output->text, 0);
    buffer_put_bytes(&output->text, bytes.data, bytes.size);
    buffer_put_u8(&output->text, 0);
    return output->text.failed ? "" : (const char *)output->text.data;
}

static void describe_holes(struct archive_entry *entry, const struct member *member) {
    uint64_t end = 0, held = 0;
    for (struct cursor extents = cursor_over(member->data); extents.left > 0;) {
        uint64_t offset = cursor_varint(&extents), size = cursor_varint(&extents);
        archive_entry_sparse_add_entry(entry, (la_int64_t)offset, (la_int64_t)size);
        end = offset + size;
        held += size;
    }
    if (held == member->size)
        archive_entry_sparse_clear(entry);
    else if (end < member->size)
        archive_entry_sparse_add_entry(entry, (la_int64_t)member->size, 0);
}

static int write_header(struct output *output, const struct member *member) {
    struct archive_entry *entry = archive_entry_clear(output->entry);
    archive_entry_copy_pathname(entry, text_of(output, member->path));
    archive_entry_set_mode(entry, member->mode);
    archive_entry_set_uid(entry, member->uid);
    archive_entry_set_gid(entry, member->gid);
    archive_entry_set_rdev(entry, member->rdev);
    archive_entry_set_atime(entry, member->atime.tv_sec, member->atime.tv_nsec);
    archive_entry_set_mtime(entry, member->mtime.tv_sec, member->mtime.tv_nsec);
    output->position = 0;
    output->size = member->kind == MEMBER_LINK ? 0 : member->size;
    archive_entry_set_size(entry, (la_int64_t)output->size);
    if (member->kind == MEMBER_LINK)
        archive_entry_copy_hardlink(entry, text_of(output, member->data));
    else if (S_ISLNK(member->mode))
        archive_entry_copy_symlink(entry, text_of(output, member->data));
    else if (member->kind == MEMBER_START)
        describe_holes(entry, member);
    struct slice name, value;
    for (struct cursor xattrs = cursor_over(member->xattrs);
         member_xattr_next(&xattrs, &name, &value);) {
        if (!acl_to_archive(name, value, entry))
            archive_entry_xattr_add_entry(entry, text_of(output, name), value.data, value.size);
    }
    return check(output, archive_write_header(output->archive, entry));
}

/* libarchive wants to be shown the holes too, and drops them unread. */
static int write_data(struct output *output, uint64_t offset, struct slice data) {
    if (output->position < offset && !output->zeros)
        output->zeros = calloc(1, HOLE_PIECE_BYTES);
    if (output->position < offset && !output->zeros)
        return -ENOMEM;
    int error = 0;
    for (size_t part; !error && output->position < offset; output->position += part) {
        part = min_u64(offset - output->position, HOLE_PIECE_BYTES);
        error = check(output, archive_write_data(output->archive, output->zeros, part));
    }
    output->position += data.size;
    output->bytes += data.size;
    return error || data.size == 0
               ? error
               : check(output, archive_write_data(output->archive, data.data, data.size));
}

static int write_member(void *context, const struct member *member) {
    struct output *output = context;
    console_tally("exporting", output->files, output->bytes);
    if (member->kind == MEMBER_PIECE || member->kind == MEMBER_END)
        return write_data(output, member->kind == MEMBER_END ? output->size : member->offset,
                          member->data);
    if (!path_is_within_limit(member->path)) {
        console_fail("%s: " PATH_LIMIT_TEXT, path_abridge(member->path).text);
        return -ECANCELED;
    }
    if (S_ISSOCK(member->mode)) {
        console_fail("%s: left out: tar cannot hold a socket", text_of(output, member->path));
        return 0;
    }
    output->files++;
    int error = write_header(output, member);
    return error || member->kind != MEMBER_WHOLE || !S_ISREG(member->mode)
               ? error
               : write_data(output, 0, member->data);
}

static la_ssize_t write_block(struct archive *archive, void *context, const void *data,
                              size_t size) {
    const struct output *output = context;
    ssize_t written = output->is_abandoned ? -1 : write(STDOUT_FILENO, data, size);
    if (written < 0)
        archive_set_error(archive, errno, "write failed");
    return written;
}

/* It gets no end marker. Closing is still what frees libarchive's buffers. */
static void abandon_archive(struct output *output) {
    output->is_abandoned = true;
    archive_write_fail(output->archive);
    archive_write_close(output->archive);
}

static int start_archive(struct output *output) {
    struct archive *archive = output->archive;
    if (!archive || !output->entry)
        return console_fail("out of memory");
    archive_write_set_format_pax(archive);
    archive_write_set_format_option(archive, "pax", "xattrheader", "SCHILY");
    archive_write_set_bytes_per_block(archive, OUTPUT_BLOCK_BYTES);
    archive_write_set_bytes_in_last_block(archive, TAR_RECORD_BYTES);
    return check(output, archive_write_open(archive, output, NULL, write_block, NULL));
}

static int run(const struct target *target, void *context) {
    (void)context;
    if (isatty(STDOUT_FILENO))
        return console_misuse("the output is an archive; send it to a file or a pipe");
    target_warn_of_mounts(target);
    struct output output = {.archive = archive_write_new(), .entry = archive_entry_new()};
    json_t *answer =
        start_archive(&output) == 0
            ? call_run(target, "export", NULL, (struct channel_sink){write_member, NULL, &output})
            : NULL;
    bool whole = answer && check(&output, archive_write_close(output.archive)) == 0;
    if (!answer && output.archive)
        abandon_archive(&output);
    json_decref(answer);
    archive_write_free(output.archive);
    archive_entry_free(output.entry);
    buffer_free(&output.text);
    free(output.zeros);
    return whole ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* In this locale names in UTF-8 are written as they are, and the rest are marked as binary. */
int command_export(int argc, char **argv) {
    setlocale(LC_CTYPE, "C.UTF-8");
    int status = target_parse(argc, argv, &(struct cli_flag){0}, help, NULL);
    return status == CLI_GO_ON ? target_run(argc, argv, TARGET_READ, run, NULL) : status;
}
