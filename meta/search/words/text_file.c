/* The inode is loaded again for each chunk, under its lock. */
#include "meta/search/words/text_file.h"

#include <errno.h>

#include "kv/base/hash.h"
#include "meta/data/file.h"

static int load(struct text_file *file) {
    int error = item_load(file->meta, place_key(&file->subject), &file->inode.stored);
    if (error)
        return error == -EIO ? -ENOENT : error;
    return inode_decode(buffer_slice(&file->inode.stored), &file->inode) &&
                   S_ISREG(file->inode.mode)
               ? 0
               : -ENOENT;
}

static uint64_t stamp_of(const struct inode *inode) {
    return checksum(buffer_slice(&inode->stored), 0) | 1;
}

int text_open(struct text_file *file, struct meta *meta, const struct place *subject) {
    file->meta = meta;
    file->subject = *subject;
    file->offset = file->carried = file->taken = 0;
    file->decoder.encoding = ENCODING_UNKNOWN;
    int error = load(file);
    file->ino = file->inode.ino;
    file->stamp = error ? 0 : stamp_of(&file->inode);
    file->size = error || file->inode.home == HOME_OWN ? 0 : file->inode.size;
    return error;
}

static int64_t read_chunk(struct text_file *file, uint8_t *out, size_t size) {
    if (file->offset == 0 && file->inode.chunk_count == 0)
        return file_read(file->meta, &file->inode, 0, out, size);
    struct lock lock = {{file->ino}, .shared = true};
    lock_acquire(&file->meta->locks, &lock);
    int64_t result = load(file);
    if (result || stamp_of(&file->inode) != file->stamp)
        file->stamp = 0;
    if (result == 0 && file->inode.ino == file->ino && file->inode.home != HOME_OWN)
        result = file_read(file->meta, &file->inode, file->offset, out, size);
    lock_release(&file->meta->locks, &lock);
    return result;
}

int text_next(struct text_file *file, struct slice *text) {
    memmove(file->raw, file->raw + file->taken, file->carried);
    size_t size = min_u64(file->size - file->offset, CHUNK_BYTES);
    int64_t got = size ? read_chunk(file, file->raw + file->carried, size) : 0;
    if (got <= 0)
        return is_unrelated_to_bytes((int)got) ? (int)got : 0;
    file->offset = (size_t)got == size ? file->offset + size : file->size;
    size = file->carried + (size_t)got;
    file->taken = decode_piece(&file->decoder, (struct slice){file->raw, size},
                               file->offset == file->size, text);
    file->carried = size - file->taken;
    return file->decoder.text.failed ? -ENOMEM : file->decoder.encoding != ENCODING_BINARY;
}

void text_destroy(struct text_file *file) {
    inode_release(&file->inode);
    buffer_free(&file->decoder.text);
}
