/* A small file is one member. A large or sparse one is a start, pieces and an end. */
#include "meta/bulk/export_file.h"

#include <errno.h>
#include <unistd.h>

#include "kv/base/parallel.h"
#include "meta/core/volume.h"
#include "meta/data/file.h"
#include "meta/item/xattr_table.h"

/* A piece stays in the processor's cache from being read until it is written. */
enum { PIECE_BYTES = 128 << 10, ROUND_BYTES = 64 << 20 };

void file_exporter_destroy(struct file_exporter *exporter) {
    buffer_free(&exporter->value);
    buffer_free(&exporter->xattrs);
    buffer_free(&exporter->extents);
    buffer_free(&exporter->helper_data);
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

/* A file that shrinks meanwhile is padded, since its size has been announced. */
static int pad(int64_t got, uint8_t *data, size_t size) {
    if (got >= 0)
        memset(data + got, 0, size - (size_t)got);
    return got < 0 ? (int)got : 0;
}

/* Reads the extended attributes, and so much of the data, in one look at the inode. */
static int read_inode(struct file_exporter *exporter, uint64_t ino, size_t size) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    struct xattr xattr;
    exporter->xattrs.size = 0;
    int error = inode_open(exporter->meta, &lock, &inode);
    for (struct cursor table = cursor_over(inode.xattrs); !error && xattr_next(&table, &xattr);)
        error = read_xattr(exporter, ino, xattr);
    if (!error && size)
        error =
            pad(file_read(exporter->meta, &inode, 0, exporter->data, size), exporter->data, size);
    inode_close(exporter->meta, &lock, &inode);
    return error;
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

struct stretch {
    struct file_exporter *exporter;
    uint64_t ino, offset, size;
};

static int export_piece(void *context, size_t number, size_t thread) {
    const struct stretch *stretch = context;
    struct file_exporter *exporter = stretch->exporter;
    uint64_t skipped = (uint64_t)number * PIECE_BYTES;
    size_t size = min_u64(stretch->size - skipped, PIECE_BYTES);
    uint8_t *data =
        thread ? exporter->helper_data.data + (thread - 1) * PIECE_BYTES : exporter->data;
    struct member piece = {MEMBER_PIECE, .offset = stretch->offset + skipped, .data = {data, size}};
    int error = pad(meta_read(exporter->meta, stretch->ino, piece.offset, data, size), data, size);
    return error ? error : exporter->visit(exporter->context, &piece);
}

/* It goes in rounds, since threads may fall idle meanwhile. */
static int export_extent(struct file_exporter *exporter, uint64_t ino, uint64_t offset,
                         uint64_t size) {
    int error = 0;
    for (uint64_t done = 0; !error && done < size; done += ROUND_BYTES) {
        struct stretch stretch = {exporter, ino, offset + done, min_u64(size - done, ROUND_BYTES)};
        size_t helpers = exporter->threads - min_u64(*exporter->busy_threads, exporter->threads);
        if (helpers && !buffer_reset(&exporter->helper_data, helpers * PIECE_BYTES))
            helpers = 0;
        error =
            parallel_run(export_piece, &stretch, divide_up(stretch.size, PIECE_BYTES), 1 + helpers);
    }
    return error;
}

static int export_pieces(struct file_exporter *exporter, uint64_t ino, struct member *start) {
    int error = find_extents(exporter, ino, (int64_t)start->size);
    start->kind = MEMBER_START;
    start->data = buffer_slice(&exporter->extents);
    if (error || (error = exporter->visit(exporter->context, start)) != 0)
        return error;
    for (struct cursor extents = cursor_over(start->data); !error && extents.left > 0;) {
        uint64_t offset = cursor_varint(&extents);
        error = export_extent(exporter, ino, offset, cursor_varint(&extents));
    }
    if (error && (error != -EIO || !exporter->ends_damaged_files))
        return error;
    int end_error = exporter->visit(exporter->context,
                                    &(struct member){.kind = MEMBER_END, .offset = error != 0});
    return end_error ? end_error : error;
}

int export_file(struct file_exporter *exporter, struct slice path, const struct stat *status) {
    struct member member = member_from_stat(path, status);
    uint64_t ino = status->st_ino, size = member.size;
    bool is_whole =
        size <= MEMBER_DATA_MAX_BYTES && size <= (uint64_t)status->st_blocks * S_BLKSIZE;
    int error = read_inode(exporter, ino, is_whole ? size : 0);
    member.xattrs = buffer_slice(&exporter->xattrs);
    member.data = (struct slice){exporter->data, size};
    if (!error && !is_whole)
        return export_pieces(exporter, ino, &member);
    if (!error && S_ISLNK(status->st_mode)) {
        error = meta_readlink(exporter->meta, ino, (char *)exporter->data);
        member.data.size = error ? 0 : strlen((char *)exporter->data);
    }
    return error ? error : exporter->visit(exporter->context, &member);
}

int export_link(struct file_exporter *exporter, struct slice path, const struct stat *status,
                struct slice first) {
    struct member member = member_from_stat(path, status);
    member.kind = MEMBER_LINK;
    member.data = first;
    return exporter->visit(exporter->context, &member);
}
