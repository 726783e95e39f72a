/* A small file is one member. A large or sparse one is a start, pieces and an end. */
#include "meta/bulk/export_file.h"

#include <errno.h>
#include <unistd.h>

#include "meta/core/volume.h"
#include "meta/item/xattr_table.h"

void file_exporter_destroy(struct file_exporter *exporter) {
    buffer_free(&exporter->value);
    buffer_free(&exporter->xattrs);
    buffer_free(&exporter->extents);
}

static int read_xattr(struct file_exporter *exporter, uint64_t ino, struct xattr xattr) {
    if (xattr.is_external) {
        struct key_space space;
        int error =
            item_load(exporter->meta, key_of_xattr(ino, xattr.name, &space), &exporter->value);
        if (error == -ENOENT || (!error && exporter->value.size != xattr.size))
            return item_damaged(exporter->meta, ino, "extended attribute");
        if (error)
            return error;
        xattr.value = buffer_slice(&exporter->value);
    }
    member_xattr_encode(xattr.name, xattr.value, &exporter->xattrs);
    return buffer_error(&exporter->xattrs);
}

/* Asking for each by name would read the whole table each time. */
static int read_xattrs(struct file_exporter *exporter, uint64_t ino) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    struct xattr xattr;
    exporter->xattrs.size = 0;
    int error = inode_open(exporter->meta, &lock, &inode);
    for (struct cursor table = cursor_over(inode.xattrs); !error && xattr_next(&table, &xattr);)
        error = read_xattr(exporter, ino, xattr);
    inode_close(exporter->meta, &lock, &inode);
    return error;
}

/* A file that shrinks meanwhile is padded, since its size has been announced. */
static int read_padded(struct file_exporter *exporter, uint64_t ino, uint64_t offset, size_t size) {
    int64_t got = meta_read(exporter->meta, ino, offset, exporter->data, size);
    if (got >= 0)
        memset(exporter->data + got, 0, size - (size_t)got);
    return got < 0 ? (int)got : 0;
}

static int find_extents(struct file_exporter *exporter, uint64_t ino, int64_t size) {
    exporter->extents.size = 0;
    for (int64_t end = 0; end < size;) {
        int64_t start = meta_seek(exporter->meta, ino, (uint64_t)end, SEEK_DATA);
        end = start < 0 ? start : meta_seek(exporter->meta, ino, (uint64_t)start, SEEK_HOLE);
        if (end < 0 && end != -ENXIO)
            return (int)end;
        if (end <= start || start >= size)
            break;
        buffer_put_varint(&exporter->extents, (uint64_t)start);
        buffer_put_varint(&exporter->extents, (uint64_t)((end < size ? end : size) - start));
    }
    return buffer_error(&exporter->extents);
}

static int export_pieces(struct file_exporter *exporter, uint64_t ino, struct member *start) {
    int error = find_extents(exporter, ino, (int64_t)start->size);
    start->kind = MEMBER_START;
    start->data = buffer_slice(&exporter->extents);
    if (error || (error = exporter->visit(exporter->context, start)) != 0)
        return error;
    for (struct cursor extents = cursor_over(start->data); !error && extents.left > 0;) {
        struct member piece = {.kind = MEMBER_PIECE, .offset = cursor_varint(&extents)};
        for (uint64_t left = cursor_varint(&extents); !error && left > 0; left -= piece.data.size) {
            piece.data = (struct slice){exporter->data, min_u64(left, MEMBER_DATA_MAX_BYTES)};
            error = read_padded(exporter, ino, piece.offset, piece.data.size);
            if (!error)
                error = exporter->visit(exporter->context, &piece);
            piece.offset += piece.data.size;
        }
    }
    if (error && (error != -EIO || !exporter->ends_damaged_files))
        return error;
    int end_error = exporter->visit(exporter->context,
                                    &(struct member){.kind = MEMBER_END, .offset = error != 0});
    return end_error ? end_error : error;
}

static struct member member_of(struct slice path, const struct stat *status) {
    return (struct member){.path = path,
                           .mode = status->st_mode,
                           .uid = status->st_uid,
                           .gid = status->st_gid,
                           .rdev = status->st_rdev,
                           .size = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0,
                           .atime = status->st_atim,
                           .mtime = status->st_mtim};
}

int export_file(struct file_exporter *exporter, struct slice path, const struct stat *status) {
    struct member member = member_of(path, status);
    uint64_t ino = status->st_ino, size = member.size;
    int error = read_xattrs(exporter, ino);
    member.xattrs = buffer_slice(&exporter->xattrs);
    member.data = (struct slice){exporter->data, size};
    if (!error && (size > MEMBER_DATA_MAX_BYTES || size > (uint64_t)status->st_blocks * S_BLKSIZE))
        return export_pieces(exporter, ino, &member);
    if (!error && size)
        error = read_padded(exporter, ino, 0, size);
    if (!error && S_ISLNK(status->st_mode)) {
        error = meta_readlink(exporter->meta, ino, (char *)exporter->data);
        member.data.size = error ? 0 : strlen((char *)exporter->data);
    }
    return error ? error : exporter->visit(exporter->context, &member);
}

int export_link(struct file_exporter *exporter, struct slice path, const struct stat *status,
                struct slice first) {
    struct member member = member_of(path, status);
    member.kind = MEMBER_LINK;
    member.data = first;
    return exporter->visit(exporter->context, &member);
}
