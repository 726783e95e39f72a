/* Walking a tree as a stream of members. A directory comes before what is in it. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "meta/base/string_map.h"
#include "meta/bulk/bulk.h"
#include "meta/bulk/entry_buffer.h"
#include "meta/core/volume.h"
#include "meta/item/xattr_table.h"

/* A directory that is being listed. */
struct level {
    struct level *above;
    uint64_t ino;
    uint64_t offset;
    size_t path_size;
    size_t done;
    struct entry_buffer buffer;
};

struct exporter {
    struct meta *meta;
    member_visitor *visit;
    void *context;
    struct buffer *path;
    struct level *level;
    struct string_map links; /* from an inode to its first path */
    struct buffer xattrs, extents;
    struct buffer value; /* of one attribute */
    uint8_t data[MEMBER_DATA_MAX_BYTES];
};

static int read_xattr(struct exporter *exporter, uint64_t ino, struct xattr xattr) {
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
static int read_xattrs(struct exporter *exporter, uint64_t ino) {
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
static int read_padded(struct exporter *exporter, uint64_t ino, uint64_t offset, size_t size) {
    int64_t got = meta_read(exporter->meta, ino, offset, exporter->data, size);
    if (got >= 0)
        memset(exporter->data + got, 0, size - (size_t)got);
    return got < 0 ? (int)got : 0;
}

static int find_extents(struct exporter *exporter, uint64_t ino, int64_t size) {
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

static int export_pieces(struct exporter *exporter, uint64_t ino, struct member *start) {
    int error = find_extents(exporter, ino, (int64_t)start->size);
    start->kind = MEMBER_START;
    start->data = buffer_slice(&exporter->extents);
    if (!error)
        error = exporter->visit(exporter->context, start);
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
    return error ? error : exporter->visit(exporter->context, &(struct member){.kind = MEMBER_END});
}

static int export_inode(struct exporter *exporter, const struct stat *status) {
    uint64_t ino = status->st_ino, size = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0;
    struct member member = {.path = buffer_slice(exporter->path),
                            .mode = status->st_mode,
                            .uid = status->st_uid,
                            .gid = status->st_gid,
                            .rdev = status->st_rdev,
                            .size = size,
                            .atime = status->st_atim,
                            .mtime = status->st_mtim,
                            .data = {exporter->data, size}};
    bool is_linked = status->st_nlink > 1 && !S_ISDIR(status->st_mode);
    if (is_linked && string_map_get(&exporter->links, ino, &member.data)) {
        member.kind = MEMBER_LINK;
        return exporter->visit(exporter->context, &member);
    }
    bool short_of_memory = exporter->path->failed ||
                           (is_linked && string_map_set(&exporter->links, ino, member.path) != 0);
    int error = short_of_memory ? -ENOMEM : read_xattrs(exporter, ino);
    member.xattrs = buffer_slice(&exporter->xattrs);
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

/* Takes over a reference. */
static int enter(struct exporter *exporter, const struct stat *status) {
    int error = export_inode(exporter, status);
    struct level *level = error || !S_ISDIR(status->st_mode) ? NULL : malloc(sizeof *level);
    if (!level) {
        meta_forget(exporter->meta, status->st_ino, 1);
        return error || !S_ISDIR(status->st_mode) ? error : -ENOMEM;
    }
    level->above = exporter->level; /* the buffer is large, and mostly stays untouched */
    level->ino = status->st_ino;
    level->path_size = exporter->path->size;
    level->offset = level->done = level->buffer.count = 0;
    exporter->level = level;
    return 0;
}

static void leave(struct exporter *exporter) {
    struct level *level = exporter->level;
    exporter->level = level->above;
    meta_forget(exporter->meta, level->ino, 1);
    free(level);
}

static int step(struct exporter *exporter) {
    struct level *level = exporter->level;
    exporter->path->size = level->path_size;
    if (level->done == level->buffer.count) {
        level->done = 0;
        int error = entry_buffer_fill(exporter->meta, level->ino, &level->offset,
                                      ENTRY_BUFFER_CAPACITY, &level->buffer);
        if (!error && level->buffer.count == 0)
            leave(exporter);
        return error;
    }
    const char *name = level->buffer.entries[level->done++].name;
    buffer_put_u8(exporter->path, '/');
    buffer_put_bytes(exporter->path, name, strlen(name));
    struct stat status;
    int error = meta_lookup(exporter->meta, level->ino, name, &status);
    if (error)
        return error == -ENOENT ? 0 : error;
    return enter(exporter, &status);
}

/* A tree that is removed meanwhile looks empty from then on, and must not pass for whole. */
static int check_not_removed(struct meta *meta, uint64_t ino) {
    struct lock lock = {{ino}, .shared = true};
    struct inode directory = {0};
    lock_acquire(&meta->locks, &lock);
    int error = directory_load(meta, ino, &directory);
    inode_close(meta, &lock, &directory);
    return error;
}

int export_tree(struct meta *meta, uint64_t ino, const char *name, member_visitor *visit,
                void *context, struct buffer *path) {
    struct exporter *exporter = calloc(1, sizeof *exporter);
    if (!exporter)
        return -ENOMEM;
    exporter->meta = meta;
    exporter->visit = visit;
    exporter->context = context;
    exporter->path = path;
    struct stat status;
    int error = meta_getattr(meta, ino, &status);
    if (!error) {
        name = S_ISDIR(status.st_mode) ? "." : name;
        buffer_put_bytes(path, name, strlen(name));
        meta_retain(meta, ino);
        error = enter(exporter, &status);
    }
    while (exporter->level) {
        if (error)
            leave(exporter);
        else
            error = step(exporter);
    }
    if (!error && S_ISDIR(status.st_mode))
        error = check_not_removed(meta, ino);
    string_map_free(&exporter->links);
    buffer_free(&exporter->value);
    buffer_free(&exporter->xattrs);
    buffer_free(&exporter->extents);
    free(exporter);
    return error;
}
