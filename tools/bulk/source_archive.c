/* Turning the entries of a source's archives into members. */
#include <errno.h>
#include <unistd.h>

#include "kv/base/hash.h"
#include "meta/item/keys.h"
#include "tools/archive/formats/formats.h"
#include "tools/archive/sequence.h"
#include "tools/bulk/archive_acl.h"
#include "tools/bulk/cpio_links.h"
#include "tools/bulk/source.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

struct archive_source {
    const char *name;
    struct charset charset;
    struct sequence sequence;
    struct unpacker unpacker; /* with no format once the source has ended */
    bool has_entry;           /* in the unpacker, and not yet sent */
    struct buffer path;       /* of the latest entry that was taken up */
    bool is_in_member;
};

struct reading {
    struct source_reader *reader;
    struct archive_source *source;
    struct unpacker *unpacker;
    struct buffer xattrs, data;
    struct cpio_links links;
};

static int visit(const struct reading *reading, const struct member *member) {
    return reading->reader->visit(reading->reader->context, member);
}

/* A compressor's checksum comes after all that it covers. Returns -EIO. */
static int explain(const struct archive_source *source) {
    const struct fault *fault = &source->sequence.fault;
    const char *where = source->is_in_member ? "in" : "after", *path = name_text(&source->path);
    bool has_begun = source->path.data != NULL;
    bool taints = has_begun && fault->kind == FAULT_CORRUPT && source->sequence.depth > 0;
    if (fault->kind == FAULT_FOREIGN)
        console_fail("%s: not a directory or a readable archive: %s", source->name, fault->text);
    else if (fault->kind == FAULT_OTHER && has_begun)
        console_fail("%s: %s %s: %s", source->name, where, path, fault->text);
    else if (fault->kind == FAULT_OTHER)
        console_fail("%s: %s", source->name, fault->text);
    else
        console_fail("%s: the archive is cut short or corrupt%s%s%s%s: %s%s", source->name,
                     has_begun ? " " : "", has_begun ? where : "", has_begun ? " " : "", path,
                     fault->text, taints ? "; files imported so far may be wrong" : "");
    return -EIO;
}

static int next_entry(struct archive_source *source) {
    source->is_in_member = false;
    int result = unpacker_next(&source->unpacker);
    source->has_entry = result > 0;
    return result < 0 ? explain(source) : 0;
}

/* Reads as far as its first entry. */
static int next_archive(struct archive_source *source) {
    const struct format *format;
    unpacker_close(&source->unpacker);
    int result = sequence_next(&source->sequence, &format);
    if (result <= 0)
        return result < 0 ? explain(source) : 0;
    if (unpacker_open(&source->unpacker, format, sequence_input(&source->sequence),
                      &source->charset) != 0)
        return explain(source);
    return next_entry(source);
}

static int flush_piece(struct reading *reading, uint64_t *start) {
    struct member piece = {
        .kind = MEMBER_PIECE, .offset = *start, .data = buffer_slice(&reading->data)};
    *start += reading->data.size;
    reading->data.size = 0;
    return piece.data.size ? visit(reading, &piece) : 0;
}

static int pad_with_zeros(struct buffer *data, size_t size) {
    size_t missing = size - data->size;
    void *zeros = missing ? buffer_extend(data, missing) : NULL;
    if (zeros)
        memset(zeros, 0, missing);
    return buffer_error(data);
}

/* Gathers the data. A large file's is sent on in pieces, and a small one's left in `data`. */
static int read_data(struct reading *reading, bool in_pieces) {
    uint64_t start = 0, offset;
    struct slice block;
    int result;
    while ((result = unpacker_read(reading->unpacker, &block, &offset)) > 0) {
        bool has_hole = offset > start + reading->data.size;
        if (has_hole && !in_pieces)
            break;
        int error = has_hole ? flush_piece(reading, &start) : 0;
        start = has_hole ? offset : start;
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
    if (result == 0 && in_pieces)
        return flush_piece(reading, &start);
    if (result == 0)
        return pad_with_zeros(&reading->data,
                              (size_t)archive_entry_size(reading->unpacker->entry.details));
    fault_set(reading->unpacker->fault, FAULT_CORRUPT, "its data does not match its size");
    return explain(reading->source);
}

static int send_file(struct reading *reading, const struct entry *entry, struct member member) {
    member.size = (uint64_t)archive_entry_size(entry->details);
    bool in_pieces =
        member.size > MEMBER_DATA_MAX_BYTES || archive_entry_sparse_count(entry->details) > 0;
    member.kind = in_pieces ? MEMBER_START : MEMBER_WHOLE;
    reading->data.size = 0;
    int error = in_pieces ? visit(reading, &member) : 0;
    if (!error)
        error = read_data(reading, in_pieces);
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
    bool has_owners = reading->unpacker->format->has_owners || archive_entry_uid(entry) ||
                      archive_entry_gid(entry);
    struct member member = {
        .path = buffer_slice(&reading->unpacker->entry.path),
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
    bool known = !reading->unpacker->entry.has_lost_acl &&
                 acl_from_archive(entry, &reading->xattrs, &member->mode);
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

static int send_link(struct reading *reading, const struct entry *entry, struct member member) {
    struct member link = {
        .kind = MEMBER_LINK, .path = member.path, .data = buffer_slice(&entry->target)};
    member.path = link.data;
    if (archive_entry_size(entry->details) > 0 && S_ISREG(member.mode)) {
        int error = send_file(reading, entry, member);
        if (error)
            return error;
    }
    return visit(reading, &link);
}

static void warn(const struct reading *reading, const char *remark) {
    if (!reading->reader->is_quiet)
        console_fail("%s: %s: warning: %s", reading->source->name,
                     name_text(&reading->source->path), remark);
}

static int skip(struct reading *reading, const char *reason) {
    if (!reading->reader->is_quiet)
        console_fail("%s: %s: left out: %s", reading->source->name,
                     name_text(&reading->source->path), reason);
    reading->reader->skipped++;
    return 0;
}

static int send_member(struct reading *reading, const struct entry *entry, struct member member) {
    if (S_ISREG(member.mode))
        return send_file(reading, entry, member);
    member.data = S_ISLNK(member.mode) ? buffer_slice(&entry->target) : (struct slice){0};
    return member.data.size > MEMBER_DATA_MAX_BYTES ? skip(reading, strerror(ENAMETOOLONG))
                                                    : visit(reading, &member);
}

static int send_linked(struct reading *reading, const struct entry *entry, struct member member) {
    struct archive_entry *details = entry->details;
    uint64_t identity = hash_mix(hash_mix(archive_entry_dev(details)) + (member.mode & S_IFMT)) +
                        (uint64_t)archive_entry_ino64(details);
    member.size = (uint64_t)archive_entry_size(details);
    int result = cpio_links_add(&reading->links, identity, archive_entry_nlink(details), &member);
    if (result == -ENOENT)
        return skip(reading, "the file that it links to has been replaced");
    if (result != CPIO_LINKS_SEND)
        return result;
    result = send_member(reading, entry, member);
    return result ? result : cpio_links_sent(&reading->links);
}

static int send_entry(struct reading *reading, const struct entry *entry) {
    struct archive_entry *details = entry->details;
    name_set(&reading->source->path, buffer_slice(&entry->path));
    reading->source->is_in_member = true;
    if (entry->damage) {
        fault_set(reading->unpacker->fault, FAULT_CORRUPT, "%s", entry->damage);
        return explain(reading->source);
    }
    if (entry->obstacle)
        return skip(reading, entry->obstacle);
    if (entry->remark)
        warn(reading, entry->remark);
    if (archive_entry_acl_types(details) & ARCHIVE_ENTRY_ACL_TYPE_NFS4)
        warn(reading, "its NFSv4 ACL is dropped");
    struct member member = attributes_of(reading, details);
    if (!read_xattrs(reading, details, &member))
        skip(reading, entry->has_lost_acl
                          ? "only its ACL, which cannot be read, and the rights of group and others"
                          : "only its ACL, which names someone unknown here, and the rights of "
                            "group and others");
    if (reading->xattrs.failed)
        return -ENOMEM;
    if (entry->is_hard_link)
        return send_link(reading, entry, member);
    if (reading->unpacker->format == &format_cpio && archive_entry_nlink(details) > 1 &&
        !S_ISDIR(member.mode))
        return send_linked(reading, entry, member);
    cpio_links_replace(&reading->links, member.path);
    return send_member(reading, entry, member);
}

static int send_archive(struct reading *reading) {
    if (reading->unpacker->remark && !reading->reader->is_quiet)
        console_fail("%s: warning: %s", reading->source->name, reading->unpacker->remark);
    int error = 0;
    while (!error && reading->source->has_entry) {
        const struct entry *entry = &reading->unpacker->entry;
        error = entry->is_hidden ? 0 : send_entry(reading, entry);
        if (!error)
            error = next_entry(reading->source);
    }
    if (!error)
        error = cpio_links_finish(&reading->links);
    cpio_links_clear(&reading->links);
    return error;
}

static void warn_of_the_whole(const struct archive_source *source) {
    uint64_t ignored = source->sequence.ignored_bytes;
    if (ignored)
        console_fail("%s: warning: ignored %s trailing byte%s of no known format", source->name,
                     count_spell(ignored).text, plural(ignored));
    if (!source->sequence.has_archive)
        console_fail("%s: warning: it holds only zeros, as an empty tar does", source->name);
}

int source_read_archive(struct source_reader *reader, struct archive_source *source) {
    struct reading reading = {.reader = reader,
                              .source = source,
                              .unpacker = &source->unpacker,
                              .links = {.visit = reader->visit, .context = reader->context}};
    int error = 0;
    while (!error && source->unpacker.format) {
        error = send_archive(&reading);
        if (!error)
            error = next_archive(source);
    }
    if (!error && !reader->is_quiet)
        warn_of_the_whole(source);
    buffer_free(&reading.xattrs);
    buffer_free(&reading.data);
    return error;
}

struct archive_source *source_open_archive(const char *name, int fd, const char *charset) {
    struct archive_source *source = calloc(1, sizeof *source);
    if (!source || (charset && !charset_open(&source->charset, charset))) {
        console_fail("%s: %s", name, strerror(errno));
        free(source);
        close(fd);
        return NULL;
    }
    source->name = name;
    sequence_open(&source->sequence, fd);
    if (next_archive(source) == 0)
        return source;
    source_close_archive(source);
    return NULL;
}

void source_locate_archive(const struct archive_source *source, uint64_t *position,
                           uint64_t *size) {
    const struct input *file = &source->sequence.layers[0];
    *position = file->position;
    *size = file->is_seekable ? file->end : 0;
}

void source_close_archive(struct archive_source *source) {
    if (!source)
        return;
    unpacker_close(&source->unpacker);
    sequence_close(&source->sequence);
    charset_close(&source->charset);
    buffer_free(&source->path);
    free(source);
}
