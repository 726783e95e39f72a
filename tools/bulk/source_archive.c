/* Turning libarchive's entries into members. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "kv/base/hash.h"
#include "meta/item/keys.h"
#include "meta/word_map.h"
#include "tools/bulk/archive_acl.h"
#include "tools/bulk/archive_input.h"
#include "tools/bulk/source.h"
#include "tools/cli.h"

enum { AWAITED = 1, ARRIVED };

struct reading {
    struct source_reader *reader;
    struct archive *archive;
    struct buffer path; /* of the latest entry, as a C string */
    struct buffer xattrs, data;
    struct buffer late;      /* members that wait for the end */
    struct word_map awaited; /* by the hash of a path: AWAITED until its data has come */
    FILE *spool;             /* if set, the entry's data comes from here */
    uint8_t spooled[1 << 16];
};

static int visit(const struct reading *reading, const struct member *member) {
    return reading->reader->visit(reading->reader->context, member);
}

static int fail(const struct reading *reading, const char *where, const char *reason) {
    reason = reason ? reason : archive_error_string(reading->archive);
    cli_fail("%s: the archive is cut short or corrupt %s %s: %s", reading->reader->name,
             reading->path.size ? where : "at",
             reading->path.size ? (const char *)reading->path.data : "its start",
             reason ? reason : "it ends too soon");
    return -EIO;
}

static int format_of(const struct reading *reading) {
    return archive_format(reading->archive) & ARCHIVE_FORMAT_BASE_MASK;
}

/* Returns 1, 0 at the end, or an error. A warning here is a failed checksum. */
static int next_block(struct reading *reading, struct slice *block, uint64_t *offset) {
    if (reading->spool) {
        *offset = (uint64_t)ftello(reading->spool);
        *block = (struct slice){
            reading->spooled, fread(reading->spooled, 1, sizeof reading->spooled, reading->spool)};
        return ferror(reading->spool) ? fail(reading, "in", strerror(errno)) : block->size > 0;
    }
    const void *data;
    la_int64_t at;
    int result = archive_read_data_block(reading->archive, &data, &block->size, &at);
    block->data = data;
    *offset = (uint64_t)at;
    if (result == ARCHIVE_OK || result == ARCHIVE_EOF)
        return result == ARCHIVE_OK;
    return fail(reading, "in", NULL);
}

/* A zip in a pipe gives a file's size only after its data. */
static int spool(struct reading *reading, uint64_t *size) {
    FILE *file = tmpfile();
    struct slice block;
    uint64_t offset;
    int result = 1;
    while (file && (result = next_block(reading, &block, &offset)) > 0 &&
           fwrite(block.data, 1, block.size, file) == block.size)
        continue;
    reading->spool = file;
    *size = file ? (uint64_t)ftello(file) : 0;
    if (result < 0 || (result == 0 && fseeko(file, 0, SEEK_SET) == 0))
        return result;
    cli_fail("cannot keep a temporary copy of %s: %s", (const char *)reading->path.data,
             strerror(errno));
    return -EIO;
}

static int flush_piece(struct reading *reading, uint64_t *start) {
    struct member piece = {
        .kind = MEMBER_PIECE, .offset = *start, .data = buffer_slice(&reading->data)};
    *start += reading->data.size;
    reading->data.size = 0;
    return piece.data.size ? visit(reading, &piece) : 0;
}

/* Gathers the data. A large file's is sent on in pieces, and a small one's left in `data`. */
static int read_data(struct reading *reading, const struct member *member) {
    bool in_pieces = member->kind == MEMBER_START;
    uint64_t start = 0, offset;
    struct slice block;
    int result;
    while ((result = next_block(reading, &block, &offset)) > 0) {
        uint64_t end = start + reading->data.size;
        if (offset < end || (offset > end && !in_pieces) || offset > member->size ||
            block.size > member->size - offset)
            return fail(reading, "in", "its data does not match its size");
        int error = offset > end ? flush_piece(reading, &start) : 0;
        start = offset > end ? offset : start;
        for (struct cursor left = cursor_over(block); !error && left.left > 0;) {
            size_t room =
                MEMBER_DATA_MAX_BYTES - (start + reading->data.size) % MEMBER_DATA_MAX_BYTES;
            struct slice part = cursor_bytes(&left, min_u64(left.left, room));
            buffer_put_bytes(&reading->data, part.data, part.size);
            error = in_pieces && part.size == room ? flush_piece(reading, &start)
                                                   : buffer_error(&reading->data);
        }
        if (error)
            return error;
    }
    if (result == 0 && !in_pieces && reading->data.size < member->size)
        return fail(reading, "in", "its data ends too soon");
    return result == 0 && in_pieces ? flush_piece(reading, &start) : result;
}

static int send_file(struct reading *reading, struct archive_entry *entry, struct member member) {
    member.size = (uint64_t)archive_entry_size(entry);
    int error = archive_entry_size_is_set(entry) ? 0 : spool(reading, &member.size);
    bool in_pieces = member.size > MEMBER_DATA_MAX_BYTES || archive_entry_sparse_count(entry) > 0;
    member.kind = in_pieces ? MEMBER_START : MEMBER_WHOLE;
    reading->data.size = 0;
    if (!error && in_pieces)
        error = visit(reading, &member);
    if (!error)
        error = read_data(reading, &member);
    if (reading->spool)
        fclose(reading->spool);
    reading->spool = NULL;
    member.data = buffer_slice(&reading->data);
    if (error && in_pieces)
        visit(reading, &(struct member){.kind = MEMBER_END, .offset = 1});
    return error ? error
                 : visit(reading, in_pieces ? &(struct member){.kind = MEMBER_END} : &member);
}

static struct timespec time_of(time_t seconds, int64_t ns) {
    return (struct timespec){seconds, ns >= 0 && ns < 1000000000 ? ns : 0};
}

/* Where a format has no owners, libarchive says root. */
static struct member attributes_of(const struct reading *reading, struct archive_entry *entry) {
    bool has_owners = format_of(reading) == ARCHIVE_FORMAT_TAR ||
                      format_of(reading) == ARCHIVE_FORMAT_CPIO || archive_entry_uid(entry) ||
                      archive_entry_gid(entry);
    struct member member = {
        .path = {reading->path.data, reading->path.size - 1},
        .mode = archive_entry_mode(entry) & (S_IFMT | ALLPERMS),
        .uid = has_owners ? (uint32_t)archive_entry_uid(entry) : getuid(),
        .gid = has_owners ? (uint32_t)archive_entry_gid(entry) : getgid(),
        .rdev = archive_entry_rdev(entry),
        .mtime = time_of(archive_entry_mtime(entry), archive_entry_mtime_nsec(entry))};
    member.mode |= member.mode & S_IFMT ? 0 : S_IFREG;
    member.atime = archive_entry_atime_is_set(entry)
                       ? time_of(archive_entry_atime(entry), archive_entry_atime_nsec(entry))
                       : member.mtime;
    return member;
}

/* ACLs come first, since an archive may hold them both ways and only the raw one has every id. */
static bool read_xattrs(struct reading *reading, struct archive_entry *entry,
                        struct member *member) {
    reading->xattrs.size = 0;
    bool known = acl_from_archive(entry, &reading->xattrs, &member->mode);
    if (!known) {
        reading->xattrs.size = 0;
        member->mode &= ~(uint32_t)(S_IRWXG | S_IRWXO);
    }
    const char *name;
    const void *value;
    size_t size;
    for (archive_entry_xattr_reset(entry);
         archive_entry_xattr_next(entry, &name, &value, &size) == ARCHIVE_OK;)
        member_xattr_encode(slice_of_text(name), (struct slice){value, size}, &reading->xattrs);
    member->xattrs = buffer_slice(&reading->xattrs);
    return known;
}

/* cpio gives a linked file's data with its last name. So the first, which is empty, waits for the
 * end in case none comes, and the links wait with it. */
static int postpone(struct reading *reading, const struct member *member) {
    if (member->kind == MEMBER_WHOLE)
        word_map_set(&reading->awaited, checksum(member->path, 0), AWAITED);
    member_encode(member, &reading->late);
    return reading->awaited.failed ? -ENOMEM : buffer_error(&reading->late);
}

static int send_late(struct reading *reading, bool is_whole) {
    int error = 0;
    struct member member;
    for (struct cursor late = cursor_over(buffer_slice(&reading->late));
         !error && member_decode(&late, &member);) {
        bool is_link = member.kind == MEMBER_LINK;
        bool awaited = word_map_get(&reading->awaited,
                                    checksum(is_link ? member.data : member.path, 0)) == AWAITED;
        if (awaited ? is_whole : is_link)
            error = visit(reading, &member);
    }
    return error;
}

static int send_link(struct reading *reading, struct archive_entry *entry, struct member member) {
    struct member link = {.kind = MEMBER_LINK,
                          .path = member.path,
                          .data = slice_of_text(archive_entry_hardlink(entry))};
    member.path = link.data;
    if (archive_entry_size(entry) > 0 && S_ISREG(member.mode)) {
        int error = send_file(reading, entry, member);
        if (error)
            return error;
        word_map_set(&reading->awaited, checksum(link.data, 0), ARRIVED);
    }
    return format_of(reading) == ARCHIVE_FORMAT_CPIO ? postpone(reading, &link)
                                                     : visit(reading, &link);
}

static int skip(struct reading *reading, const char *reason) {
    cli_fail("%s: %s: left out: %s", reading->reader->name, (const char *)reading->path.data,
             reason);
    reading->reader->skipped++;
    return 0;
}

static int send_entry(struct reading *reading, struct archive_entry *entry) {
    const char *path = archive_entry_pathname(entry), *target = archive_entry_symlink(entry);
    buffer_reset(&reading->path, 0);
    buffer_put_bytes(&reading->path, path ? path : "?", strlen(path ? path : "?") + 1);
    if (reading->path.failed)
        return -ENOMEM;
    if (!path)
        return skip(reading, "its name cannot be decoded");
    struct member member = attributes_of(reading, entry);
    if (!read_xattrs(reading, entry, &member))
        skip(reading,
             "only its ACL, which names someone unknown here, and the rights of group and others");
    if (reading->xattrs.failed)
        return -ENOMEM;
    if (archive_entry_hardlink(entry))
        return send_link(reading, entry, member);
    if (S_ISREG(member.mode) && format_of(reading) == ARCHIVE_FORMAT_CPIO &&
        archive_entry_nlink(entry) > 1 && archive_entry_size(entry) == 0)
        return postpone(reading, &member);
    if (S_ISREG(member.mode))
        return send_file(reading, entry, member);
    member.data = slice_of_text(S_ISLNK(member.mode) && target ? target : "");
    return member.data.size > MEMBER_DATA_MAX_BYTES ? skip(reading, strerror(ENAMETOOLONG))
                                                    : visit(reading, &member);
}

/* A warning here is about a name's encoding, and the bytes are what we want. libarchive takes a
 * tar that stops between two members for a whole one. */
static int send_entries(struct reading *reading) {
    struct archive *archive = reading->archive;
    struct archive_entry *entry;
    int result, error = 0;
    while (!error && ((result = archive_read_next_header(archive, &entry)) == ARCHIVE_OK ||
                      result == ARCHIVE_WARN))
        error = send_entry(reading, entry);
    if (error || result != ARCHIVE_EOF)
        return error ? error : fail(reading, "after", NULL);
    if (format_of(reading) == ARCHIVE_FORMAT_TAR &&
        archive_filter_bytes(archive, 0) == archive_read_header_position(archive))
        return fail(reading, "after", "its end marker is missing");
    return 0;
}

int source_read_archive(struct source_reader *reader, struct archive_source *source) {
    struct reading reading = {.reader = reader, .archive = source->archive};
    int error = send_entries(&reading), late_error = send_late(&reading, error == 0);
    error = error ? error : late_error;
    buffer_free(&reading.path);
    buffer_free(&reading.xattrs);
    buffer_free(&reading.data);
    buffer_free(&reading.late);
    word_map_free(&reading.awaited);
    return error;
}
