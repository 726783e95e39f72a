/* read and write. A file's data stays in its inode until a write reaches past INLINE_MAX_BYTES. */
#include <errno.h>
#include <time.h>

#include "meta/data/chunk.h"
#include "meta/data/file.h"
#include "meta/data/holes.h"
#include "meta/xattr/xattr.h"

/* Fills `out` from `start` on, with zeros where the stored bytes end. */
static void copy_out(struct slice stored, uint64_t start, uint8_t *out, size_t size) {
    size_t present = start < stored.size ? min_u64(stored.size - start, size) : 0;
    if (present)
        memcpy(out, stored.data + start, present);
    memset(out + present, 0, size - present);
}

static int read_chunks(struct meta *meta, const struct inode *inode, uint64_t offset, uint8_t *out,
                       size_t size) {
    struct buffer chunk = {0};
    int error = 0;
    for (size_t done = 0, part; !error && done < size; done += part) {
        uint64_t start = (offset + done) % CHUNK_BYTES;
        part = min_u64(CHUNK_BYTES - start, size - done);
        error = chunk_read(meta, inode, (offset + done) / CHUNK_BYTES, &chunk);
        if (!error)
            copy_out(buffer_slice(&chunk), start, out + done, part);
    }
    buffer_free(&chunk);
    return error;
}

int64_t file_read(struct meta *meta, const struct inode *inode, uint64_t offset, void *data,
                  size_t size) {
    int error = 0;
    size = offset < inode->size ? min_u64(size, inode->size - offset) : 0;
    if (size && inode->chunk_count)
        error = read_chunks(meta, inode, offset, data, size);
    else if (size)
        copy_out(inode->data, offset, data, size);
    return error ? error : (int64_t)size;
}

int64_t meta_read(struct meta *meta, uint64_t ino, uint64_t offset, void *data, size_t size) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int64_t result = file_open(meta, &lock, &inode);
    if (result == 0)
        result = file_read(meta, &inode, offset, data, size);
    inode_close(meta, &lock, &inode);
    return result;
}

/* Compressing is most of a large write's work, so it comes before the file is locked. The first
 * chunk is left out, since how that is written depends on the inode. */
static void put_whole_chunks(struct update *update, uint64_t ino, uint64_t offset,
                             struct slice bytes) {
    uint64_t first = max_u64(divide_up(offset, CHUNK_BYTES), 1);
    uint64_t skipped = first * CHUNK_BYTES - offset;
    if (skipped < bytes.size)
        chunk_put_bases(update, ino, first,
                        (struct slice){bytes.data + skipped, bytes.size - skipped});
}

/* Follows put_whole_chunks. */
static int write_chunks(struct update *update, struct inode *inode, uint64_t offset,
                        struct slice bytes) {
    int error = 0;
    for (size_t done = 0, part; !error && done < bytes.size; done += part) {
        uint32_t start = (offset + done) % CHUNK_BYTES;
        uint64_t index = (offset + done) / CHUNK_BYTES;
        part = min_u64(CHUNK_BYTES - start, bytes.size - done);
        error =
            index > 0 && part == CHUNK_BYTES
                ? chunk_adopt_base(update, inode, index)
                : chunk_write(update, inode, index, start, (struct slice){bytes.data + done, part});
    }
    return error;
}

/* For a file that has inline data, or is to. What outgrows the inode becomes the first chunk. */
static int write_over_inline(struct update *update, struct inode *inode, uint64_t offset,
                             struct slice bytes) {
    size_t part = offset < CHUNK_BYTES ? min_u64(CHUNK_BYTES - offset, bytes.size) : 0;
    bytes_overlay(&inode->new_data, 0, inode->data);
    if (part)
        bytes_overlay(&inode->new_data, offset, (struct slice){bytes.data, part});
    if (inode->new_data.failed)
        return -ENOMEM;
    inode->data = buffer_slice(&inode->new_data);
    if (offset + bytes.size <= INLINE_MAX_BYTES)
        return 0;

    int error = chunk_write(update, inode, 0, 0, inode->data);
    inode->data = (struct slice){0};
    return error ? error
                 : write_chunks(update, inode, offset + part,
                                (struct slice){bytes.data + part, bytes.size - part});
}

/* Returns 1 if anything was dropped. */
static int drop_privileges(struct update *update, struct inode *inode, uint32_t flags) {
    if (flags & META_STOP_AT_SET_ID && inode->mode & (S_ISUID | S_ISGID))
        return -EPERM;
    return flags & META_DROP_CAPABILITIES ? xattr_drop_capabilities(update, inode) : 0;
}

static int write_bytes(struct update *update, struct inode *inode, uint64_t offset,
                       struct slice bytes) {
    uint64_t end = offset + bytes.size;
    bool is_inline = inode->data.size || (inode->chunk_count == 0 && end <= INLINE_MAX_BYTES);
    int error = is_inline ? write_over_inline(update, inode, offset, bytes)
                          : write_chunks(update, inode, offset, bytes);
    inode->size = max_u64(inode->size, end);
    inode->mtime = inode->ctime = update->now;
    if (!error)
        update_save(update, inode);
    return error;
}

int meta_write(struct meta *meta, uint64_t ino, uint64_t offset, const void *data, size_t size,
               uint32_t flags) {
    if (size > META_WRITE_MAX)
        return -E2BIG;
    if (offset > INT64_MAX - size)
        return -EFBIG;
    struct lock lock = {.inos = {ino}};
    struct inode inode;
    struct update update;
    update_begin(&update, meta);
    put_whole_chunks(&update, ino, offset, (struct slice){data, size});
    int result = file_open_to_change(meta, &lock, &inode);
    clock_gettime(CLOCK_REALTIME, &update.now); /* so that the file's times never go back */
    if (result == 0 && size)
        result = drop_privileges(&update, &inode, flags);
    int error = result < 0 || size == 0
                    ? result
                    : write_bytes(&update, &inode, offset, (struct slice){data, size});
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &inode);
    return error ? error : result;
}

int meta_settle(struct meta *meta, uint64_t ino) {
    struct lock lock = {.inos = {ino}};
    struct inode inode;
    int result = file_open(meta, &lock, &inode);
    if (result == 0 && inode.patched_count && inode.size && inode.home != HOME_GHOST) {
        struct update update;
        update_begin(&update, meta);
        result = chunk_fold(&update, &inode, (inode.size - 1) / CHUNK_BYTES);
        if (result > 0)
            update_save(&update, &inode);
        result = update_commit(&update, result < 0 ? result : 0, SILT_WRITE_ADDS);
    }
    inode_close(meta, &lock, &inode);
    return result;
}
