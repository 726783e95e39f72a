/* libarchive converts names to the locale's encoding. In a UTF-8 locale it also normalizes those of
 * a pax archive, and in the C locale it leaves them alone. Formats that hold UTF-16, or flag UTF-8,
 * need the first. So the first bytes choose the locale. */
#include "tools/bulk/archive_input.h"

#include <errno.h>
#include <locale.h>
#include <unistd.h>

#include "tools/bulk/source.h"
#include "tools/cli.h"

enum { ISO_MAGIC_OFFSET = 32769 };

static la_ssize_t read_block(struct archive *archive, void *context, const void **block) {
    struct archive_source *source = context;
    ssize_t size = source->peeked_bytes ? (ssize_t)source->peeked_bytes
                                        : read(source->fd, source->block, sizeof source->block);
    if (size < 0)
        archive_set_error(archive, errno, "%s", strerror(errno));
    source->peeked_bytes = 0;
    *block = source->block;
    return size;
}

static la_int64_t seek_to(struct archive *archive, void *context, la_int64_t offset, int whence) {
    (void)archive;
    const struct archive_source *source = context;
    return lseek(source->fd, offset, whence);
}

static bool has_magic(const struct archive_source *source, size_t offset, const char *magic) {
    return source->peeked_bytes >= offset + strlen(magic) &&
           memcmp(source->block + offset, magic, strlen(magic)) == 0;
}

static void peek(struct archive_source *source) {
    for (ssize_t size = 1;
         size > 0 && source->peeked_bytes<2 * ISO_MAGIC_OFFSET; source->peeked_bytes += size> 0
             ? (size_t)size
             : 0)
        size = read(source->fd, source->block + source->peeked_bytes,
                    sizeof source->block - source->peeked_bytes);
    if (has_magic(source, 0, "PK\3\4") || has_magic(source, 0, "7z\xbc\xaf") ||
        has_magic(source, 0, "Rar!\x1a") || has_magic(source, 0, "MSCF") ||
        has_magic(source, ISO_MAGIC_OFFSET, "CD001"))
        setlocale(LC_CTYPE, "C.UTF-8");
}

/* Not every format: an mtree file would have libarchive read whatever files it names. */
static void support_formats(struct archive *archive) {
    static int (*const formats[])(struct archive *) = {
        archive_read_support_filter_all,  archive_read_support_format_tar,
        archive_read_support_format_cpio, archive_read_support_format_zip,
        archive_read_support_format_7zip, archive_read_support_format_iso9660,
        archive_read_support_format_ar,   archive_read_support_format_cab,
        archive_read_support_format_rar,  archive_read_support_format_rar5,
        archive_read_support_format_lha,  archive_read_support_format_xar,
        archive_read_support_format_warc};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++)
        formats[i](archive);
}

struct archive_source *source_open_archive(const char *name, int fd) {
    struct archive_source *source = calloc(1, sizeof *source);
    if (!source || !(source->archive = archive_read_new())) {
        free(source);
        close(fd);
        cli_fail("out of memory");
        return NULL;
    }
    source->fd = fd;
    bool is_seekable = lseek(fd, 0, SEEK_CUR) == 0;
    peek(source);
    support_formats(source->archive);
    if (is_seekable)
        archive_read_set_seek_callback(source->archive, seek_to);
    if (archive_read_open(source->archive, source, NULL, read_block, NULL) == ARCHIVE_OK)
        return source;
    const char *reason = archive_error_string(source->archive);
    cli_fail("%s: not a directory or a readable archive: %s", name,
             reason ? reason : "unknown format");
    source_close_archive(source);
    return NULL;
}

void source_close_archive(struct archive_source *source) {
    if (!source)
        return;
    archive_read_free(source->archive);
    close(source->fd);
    free(source);
}
