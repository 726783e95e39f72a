/* libarchive does the encoding. What a format cannot hold is judged here, since it drops some of
 * that in silence. */
#include "tools/bulk/archive_writer.h"

#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "meta/base/text.h"
#include "meta/item/path_limit.h"
#include "tools/archive/formats/formats.h"
#include "tools/bulk/archive_acl.h"
#include "tools/print/console.h"

/* tar stops reading with the record that holds the end marker, so padding past that record could
 * meet a closed pipe. */
enum { OUTPUT_BLOCK_BYTES = 24 * TAR_RECORD_BYTES };

enum { HOLE_PIECE_BYTES = 16 << 20 };

static bool ends_with(const char *name, const char *first, const char *second) {
    char suffix[sizeof ".cpio.bz2"];
    size_t size = (size_t)snprintf(suffix, sizeof suffix, "%s%s", first, second);
    return strlen(name) >= size && strcasecmp(name + strlen(name) - size, suffix) == 0;
}

bool archive_kind_of(const char *name, struct archive_kind *kind) {
    static const struct {
        const char *suffix, *short_tar;
        int filter;
    } filters[] = {{"", ".pax", ARCHIVE_FILTER_NONE},       {".gz", ".tgz", ARCHIVE_FILTER_GZIP},
                   {".bz2", ".tbz2", ARCHIVE_FILTER_BZIP2}, {".xz", ".txz", ARCHIVE_FILTER_XZ},
                   {".zst", ".tzst", ARCHIVE_FILTER_ZSTD},  {".lz4", ".tlz4", ARCHIVE_FILTER_LZ4}};
    for (size_t i = 0; i < sizeof filters / sizeof *filters; i++) {
        bool is_cpio = ends_with(name, ".cpio", filters[i].suffix);
        *kind = (struct archive_kind){
            is_cpio ? ARCHIVE_FORMAT_CPIO_SVR4_NOCRC : ARCHIVE_KIND_TAR.format, filters[i].filter};
        if (is_cpio || ends_with(name, ".tar", filters[i].suffix) ||
            ends_with(name, filters[i].short_tar, ""))
            return true;
    }
    *kind = (struct archive_kind){ARCHIVE_FORMAT_ZIP, ARCHIVE_FILTER_NONE};
    return ends_with(name, ".zip", "");
}

/* A compressor may lose the error of a write. */
static int check(const struct archive_writer *writer, int64_t result) {
    if (result >= ARCHIVE_WARN && !writer->write_error)
        return 0;
    console_fail("cannot write the archive: %s", writer->write_error
                                                     ? strerror(writer->write_error)
                                                     : archive_error_string(writer->archive));
    return -ECANCELED;
}

/* Valid until the next call. */
static const char *text_of(struct archive_writer *writer, struct slice bytes) {
    buffer_reset(&writer->text, 0);
    buffer_put_bytes(&writer->text, bytes.data, bytes.size);
    buffer_put_u8(&writer->text, 0);
    return writer->text.failed ? "" : (const char *)writer->text.data;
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

static void warn_once(struct archive_writer *writer, bool *has_warned, const struct member *member,
                      const char *loss) {
    if (!*has_warned)
        console_fail("%s: warning: %s; other such files go unnamed, and tar would keep all",
                     text_of(writer, member->path), loss);
    *has_warned = true;
}

/* libarchive would let a time wrap around. */
static void fit_to_format(struct archive_writer *writer, const struct member *member) {
    int64_t latest = writer->kind.format == ARCHIVE_FORMAT_ZIP ? INT32_MAX : UINT32_MAX;
    if (member->mtime.tv_sec < 0 || member->mtime.tv_sec > latest) {
        archive_entry_set_mtime(writer->entry, member->mtime.tv_sec < 0 ? 0 : latest, 0);
        warn_once(writer, &writer->has_moved_times, member, "its time is out of the format's span");
    }
    if (member->xattrs.size)
        warn_once(writer, &writer->has_dropped_xattrs, member,
                  "its extended attributes and ACLs are dropped");
    archive_entry_unset_atime(writer->entry);
    archive_entry_set_ino(writer->entry, ++writer->entries);
    archive_entry_set_nlink(writer->entry, 1);
}

/* In a locale of UTF-8, libarchive would declare any name in a zip to be that. */
static int submit_header(struct archive_writer *writer, bool is_utf8) {
    locale_t plain = writer->kind.format == ARCHIVE_FORMAT_ZIP && !is_utf8
                         ? newlocale(LC_CTYPE_MASK, "C", NULL)
                         : NULL;
    locale_t usual = uselocale(plain);
    int result = archive_write_header(writer->archive, writer->entry);
    uselocale(usual);
    if (plain)
        freelocale(plain);
    return check(writer, result);
}

static int write_header(struct archive_writer *writer, const struct member *member) {
    struct archive_entry *entry = archive_entry_clear(writer->entry);
    const char *path = text_of(writer, member->path);
    bool drops_dot = writer->kind.format == ARCHIVE_FORMAT_ZIP && strncmp(path, "./", 2) == 0;
    archive_entry_copy_pathname(entry, drops_dot ? path + 2 : path);
    bool is_utf8 = text_is_utf8(path);
    archive_entry_set_mode(entry, member->mode);
    archive_entry_set_uid(entry, member->uid);
    archive_entry_set_gid(entry, member->gid);
    archive_entry_set_rdev(entry, member->rdev);
    archive_entry_set_atime(entry, member->atime.tv_sec, member->atime.tv_nsec);
    archive_entry_set_mtime(entry, member->mtime.tv_sec, member->mtime.tv_nsec);
    writer->position = 0;
    writer->size = member->kind == MEMBER_LINK ? 0 : member->size;
    archive_entry_set_size(entry, (la_int64_t)writer->size);
    if (member->kind == MEMBER_LINK)
        archive_entry_copy_hardlink(entry, text_of(writer, member->data));
    else if (S_ISLNK(member->mode))
        archive_entry_copy_symlink(entry, text_of(writer, member->data));
    else if (member->kind == MEMBER_START)
        describe_holes(entry, member);
    struct slice name, value;
    for (struct cursor xattrs = cursor_over(member->xattrs);
         member_xattr_next(&xattrs, &name, &value);) {
        if (!acl_to_archive(name, value, entry))
            archive_entry_xattr_add_entry(entry, text_of(writer, name), value.data, value.size);
    }
    if (!archive_kind_is_tar(writer->kind))
        fit_to_format(writer, member);
    return submit_header(writer, is_utf8);
}

/* libarchive wants to be shown the holes too, and for tar drops them unread. */
static int write_data(struct archive_writer *writer, uint64_t offset, struct slice data) {
    if (writer->position < offset && !writer->zeros)
        writer->zeros = calloc(1, HOLE_PIECE_BYTES);
    if (writer->position < offset && !writer->zeros)
        return -ENOMEM;
    int error = 0;
    for (size_t part; !error && writer->position < offset; writer->position += part) {
        part = min_u64(offset - writer->position, HOLE_PIECE_BYTES);
        error = check(writer, archive_write_data(writer->archive, writer->zeros, part));
    }
    writer->position += data.size;
    return error || data.size == 0
               ? error
               : check(writer, archive_write_data(writer->archive, data.data, data.size));
}

static const char *find_obstacle(const struct archive_writer *writer, const struct member *member) {
    int format = writer->kind.format;
    if (format == ARCHIVE_FORMAT_CPIO_SVR4_NOCRC && member->size > UINT32_MAX)
        return "cpio cannot hold a file of 4 GiB or more";
    if (format == ARCHIVE_FORMAT_ZIP &&
        (S_ISFIFO(member->mode) || S_ISCHR(member->mode) || S_ISBLK(member->mode)))
        return "zip cannot hold a device or a FIFO";
    return NULL;
}

/* A socket is of no use without its server, so leaving one out is no failure. */
static bool leave_out(struct archive_writer *writer, const struct member *member) {
    if (S_ISSOCK(member->mode))
        console_fail("%s: left out: an archive cannot hold a socket",
                     text_of(writer, member->path));
    return S_ISSOCK(member->mode) || (writer->kind.format == ARCHIVE_FORMAT_ZIP &&
                                      slice_equal(member->path, slice_of_text(".")));
}

int archive_writer_add(void *context, const struct member *member) {
    struct archive_writer *writer = context;
    if (member->kind == MEMBER_PIECE || member->kind == MEMBER_END)
        return write_data(writer, member->kind == MEMBER_END ? writer->size : member->offset,
                          member->data);
    if (!path_is_within_limit(member->path)) {
        console_fail("%s: " PATH_LIMIT_TEXT, path_abridge(member->path).text);
        return -ECANCELED;
    }
    if (member->kind == MEMBER_LINK && !archive_kind_is_tar(writer->kind)) {
        console_fail(
            "the mount's daemon is of an earlier release, which can export hard links only to tar");
        return -ECANCELED;
    }
    const char *obstacle = find_obstacle(writer, member);
    if (obstacle) {
        console_fail("%s: %s; tar can", text_of(writer, member->path), obstacle);
        return -ECANCELED;
    }
    if (leave_out(writer, member))
        return 0;
    int error = write_header(writer, member);
    return error || member->kind != MEMBER_WHOLE || !S_ISREG(member->mode)
               ? error
               : write_data(writer, 0, member->data);
}

static la_ssize_t write_block(struct archive *archive, void *context, const void *data,
                              size_t size) {
    struct archive_writer *writer = context;
    ssize_t written = writer->is_abandoned ? (ssize_t)size : write(writer->fd, data, size);
    if (written < 0) {
        writer->write_error = errno;
        archive_set_error(archive, errno, "write failed");
    }
    return written;
}

/* An option that this libarchive or this filter lacks is passed over. */
bool archive_writer_start(struct archive_writer *writer) {
    struct archive *archive = writer->archive = archive_write_new();
    writer->entry = archive_entry_new();
    if (!archive || !writer->entry) {
        console_fail("out of memory");
        return false;
    }
    bool is_compressed = writer->kind.filter != ARCHIVE_FILTER_NONE;
    if (check(writer, archive_write_set_format(archive, writer->kind.format)) != 0 ||
        (is_compressed &&
         check(writer, archive_write_add_filter(archive, writer->kind.filter)) != 0))
        return false;
    char threads[sizeof "4294967295"];
    snprintf(threads, sizeof threads, "%u", processor_count());
    archive_write_set_filter_option(archive, NULL, "threads", threads);
    archive_write_set_format_option(archive, "pax", "xattrheader", "SCHILY");
    archive_write_set_bytes_per_block(archive, OUTPUT_BLOCK_BYTES);
    archive_write_set_bytes_in_last_block(
        archive, archive_kind_is_tar(writer->kind) && !is_compressed ? TAR_RECORD_BYTES : 1);
    return check(writer, archive_write_open(archive, writer, NULL, write_block, NULL)) == 0;
}

/* What an abandoned one writes goes nowhere. Closing it is still what frees libarchive's buffers,
 * and ending the entry those of a zip. */
bool archive_writer_end(struct archive_writer *writer, bool is_whole) {
    writer->is_abandoned = !is_whole;
    if (writer->is_abandoned && writer->archive) {
        if (writer->kind.format == ARCHIVE_FORMAT_ZIP)
            archive_write_finish_entry(writer->archive);
        archive_write_fail(writer->archive);
        archive_write_close(writer->archive);
    }
    is_whole = is_whole && check(writer, archive_write_close(writer->archive)) == 0;
    archive_write_free(writer->archive);
    archive_entry_free(writer->entry);
    buffer_free(&writer->text);
    free(writer->zeros);
    return is_whole;
}
