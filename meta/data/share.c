/* Copying a range of a file by sharing its chunks. */
#include <errno.h>

#include "meta/data/chunk.h"
#include "meta/data/holes.h"

enum { BATCH_BYTES = 256 << 10, CHUNK_WEIGHT_BYTES = 1 << 10 };

_Static_assert((int)META_SHARE_BYTES == (int)CHUNK_BYTES, "what is shared is a chunk");

struct side {
    struct meta_range range;
    struct inode inode;
};

/* How many bytes the source's chunk has, if they can replace all of the destination's. Otherwise 0.
 */
static uint64_t sharable_bytes(const struct side *from, const struct side *to, uint64_t done,
                               uint64_t left) {
    uint64_t start = from->range.offset + done;
    uint64_t size = min_u64(from->inode.size - min_u64(start, from->inode.size), CHUNK_BYTES);
    bool covers = size == CHUNK_BYTES || to->inode.size <= to->range.offset + done + size;
    bool leaves_inline_data = to->inode.data.size && to->range.offset > 0;
    return size <= left && covers && !leaves_inline_data ? size : 0;
}

/* Returns what it adds to the batch, or 0 if the source has a hole there. */
static int share_chunk(struct update *update, const struct side *from, struct side *to,
                       uint64_t done) {
    uint64_t index = (to->range.offset + done) / CHUNK_BYTES;
    struct chunk_source source = {from->range.meta, &from->inode,
                                  (from->range.offset + done) / CHUNK_BYTES};
    int result = chunk_exists(source.meta, source.inode, source.index);
    if (result <= 0)
        return result;
    result = chunk_adopt_base(update, &to->inode, index);
    if (result == 0)
        result = chunk_share_items(update, &to->inode, index, source);
    return result < 0 ? result : result + CHUNK_WEIGHT_BYTES;
}

static int64_t share_chunks(struct update *update, const struct side *from, struct side *to,
                            uint64_t size) {
    uint64_t done = 0;
    for (uint64_t weight = 0, part;
         weight < BATCH_BYTES && (part = sharable_bytes(from, to, done, size - done));
         done += part) {
        int result = share_chunk(update, from, to, done);
        if (result < 0)
            return result;
        if (result == 0)
            break;
        weight += (uint64_t)result;
    }
    if (done > 0) {
        to->inode.data.size = 0;
        to->inode.size = max_u64(to->inode.size, to->range.offset + done);
        to->inode.mtime = to->inode.ctime = update->now;
        update_save(update, &to->inode);
    }
    return (int64_t)done;
}

static bool can_share(struct meta_range from, struct meta_range to, uint64_t size) {
    bool overlaps = from.meta == to.meta && from.ino == to.ino && from.offset < to.offset + size &&
                    to.offset < from.offset + size;
    if (overlaps || from.meta->has_gaps || from.offset % CHUNK_BYTES != to.offset % CHUNK_BYTES ||
        size <= INLINE_MAX_BYTES)
        return false;
    struct silt_stats stats;
    silt_stats(to.meta->db, &stats);
    return stats.has_sharing;
}

/* Nothing changes in a snapshot, so a source there needs no lock. */
int64_t meta_share(struct meta_range from, struct meta_range to, uint64_t size) {
    if (size > INT64_MAX || to.offset > INT64_MAX - size)
        return -EFBIG;
    if (!can_share(from, to, size))
        return -EOPNOTSUPP;
    if (from.offset % CHUNK_BYTES)
        return 0;
    struct lock lock = {.inos = {to.ino, from.meta == to.meta ? from.ino : 0}};
    struct side source = {.range = from}, copy = {.range = to};
    struct update update;
    int64_t result = file_open_to_change(to.meta, &lock, &copy.inode);
    update_begin(&update, to.meta);
    if (result == 0)
        result = inode_load(from.meta, from.ino, &source.inode);
    if (result == 0)
        result = S_ISREG(source.inode.mode) ? share_chunks(&update, &source, &copy, size) : -EINVAL;
    int error = update_commit(&update, result > 0 ? 0 : -ECANCELED, SILT_WRITE_ADDS);
    inode_close(to.meta, &lock, &copy.inode);
    inode_release(&source.inode);
    return result > 0 && error ? error : result;
}
