/* Truncating, punching, and finding holes. A chunk is found by asking for its index, or where the
 * file is mostly holes, by scanning its group. */
#include "meta/data/holes.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "meta/data/chunk.h"

enum { BATCH_CHUNKS = 256, FULL = 1 };

int file_open(struct meta *meta, struct lock *lock, struct inode *inode) {
    int error = inode_open(meta, lock, inode);
    if (error || S_ISREG(inode->mode))
        return error;
    return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
}

int file_open_to_change(struct meta *meta, struct lock *lock, struct inode *inode) {
    int error = file_open(meta, lock, inode);
    return error ? error : holes_purge(meta, inode);
}

/* ---- Dead chunks ---- */

static bool is_dead_base(const struct inode *inode, struct item_key key) {
    return key.kind == ITEM_CHUNK && key.slot == SLOT_BASE && key.number >= inode->dead_first &&
           key.number < inode->dead_end;
}

struct purge {
    struct update *update;
    struct inode *inode;
    uint64_t resume;
    size_t dropped;
};

static int drop_if_dead(void *context, const struct silt_item *item) {
    struct purge *purge = context;
    struct item_key key = key_parse(item->key);

    if (purge->dropped >= BATCH_CHUNKS)
        return FULL;
    purge->resume = item->resume;
    if (!is_dead_base(purge->inode, key))
        return 0;
    purge->dropped++;
    return chunk_drop(purge->update, purge->inode, key.number);
}

/* Deletes up to a batch of the dead chunks. Start `resume` at 0. */
static int purge_some(struct update *update, struct inode *inode, uint64_t *resume) {
    int result = 0;
    if (inode->dead_end - inode->dead_first <= max_u64(inode->chunk_count, BATCH_CHUNKS)) {
        uint64_t end = min_u64(inode->dead_end, inode->dead_first + BATCH_CHUNKS);
        while (!result && inode->dead_first < end)
            result = chunk_drop(update, inode, inode->dead_first++);
    } else {
        struct purge purge = {update, inode, *resume, 0};
        result =
            silt_scan(update->meta->db, inode->ino, *resume, SILT_SCAN_KEYS, drop_if_dead, &purge);
        *resume = purge.resume;
        if (result == 0)
            inode->dead_first = inode->dead_end;
    }
    if (inode->dead_first == inode->dead_end || inode->chunk_count == 0)
        inode->dead_first = inode->dead_end = 0;
    return result < 0 ? result : 0;
}

int holes_purge(struct meta *meta, struct inode *inode) {
    int error = 0;
    for (uint64_t resume = 0; !error && inode->dead_end;) {
        struct update update;
        update_begin(&update, meta);
        error = purge_some(&update, inode, &resume);
        update_save(&update, inode);
        error = update_commit(&update, error, SILT_WRITE_FREES);
    }
    return error;
}

/* ---- Making holes ---- */

static int zero_inline(struct inode *inode, uint64_t start, uint64_t end) {
    if (end >= inode->data.size) {
        inode->data.size = min_u64(inode->data.size, start);
        return 0;
    }
    bytes_overlay(&inode->new_data, 0, inode->data);
    if (inode->new_data.failed)
        return -ENOMEM;
    memset(inode->new_data.data + start, 0, end - start);
    inode->data = buffer_slice(&inode->new_data);
    return 0;
}

static int punch(struct update *update, struct inode *inode, uint64_t start, uint64_t end) {
    if (start >= inode->size)
        return 0;
    if (inode->chunk_count == 0)
        return zero_inline(inode, start, end);
    if (end >= inode->size)
        end = round_up(inode->size, CHUNK_BYTES);

    uint64_t first = start / CHUNK_BYTES, last = end / CHUNK_BYTES;
    uint32_t head = start % CHUNK_BYTES, tail = end % CHUNK_BYTES;
    if (first == last)
        return chunk_zero(update, inode, first, head, tail);
    int error = head ? chunk_zero(update, inode, first++, head, CHUNK_BYTES) : 0;
    if (!error && tail)
        error = chunk_zero(update, inode, last, 0, tail);
    inode->dead_first = first;
    inode->dead_end = last;
    uint64_t resume = 0;
    return error ? error : purge_some(update, inode, &resume);
}

int holes_resize(struct update *update, struct inode *inode, uint64_t size) {
    int error = punch(update, inode, size, UINT64_MAX);
    inode->size = size;
    inode->mtime = update->now;
    return error;
}

static int check_space(struct meta *meta, const struct inode *inode, uint64_t size) {
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    return size > stats.available_bytes + inode->chunk_count * CHUNK_BYTES ? -ENOSPC : 0;
}

static int allocate(struct update *update, struct inode *inode, uint32_t mode, uint64_t start,
                    uint64_t end) {
    int error = mode & FALLOC_FL_PUNCH_HOLE ? 0 : check_space(update->meta, inode, end - start);
    if (!error && mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        error = punch(update, inode, start, end);
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        inode->size = max_u64(inode->size, end);
    inode->mtime = inode->ctime = update->now;
    if (!error)
        update_save(update, inode);
    return error;
}

static int change_range(struct meta *meta, uint64_t ino, uint32_t mode, uint64_t offset,
                        uint64_t size) {
    uint32_t action = mode & ~(uint32_t)FALLOC_FL_KEEP_SIZE;
    if (size == 0)
        return -EINVAL;
    if (offset > INT64_MAX || size > INT64_MAX - offset)
        return -EFBIG;

    struct lock lock = {.inos = {ino}};
    struct inode inode;
    struct update update;
    int error = file_open_to_change(meta, &lock, &inode);
    update_begin(&update, meta);
    if (!error)
        error = allocate(&update, &inode, mode, offset, offset + size);
    error = update_commit(&update, error, action ? SILT_WRITE_FREES : SILT_WRITE_ADDS);
    if (!error)
        holes_purge(meta, &inode);
    inode_close(meta, &lock, &inode);
    return error;
}

int meta_fallocate(struct meta *meta, uint64_t ino, uint32_t mode, uint64_t offset, uint64_t size) {
    uint32_t action = mode & ~(uint32_t)FALLOC_FL_KEEP_SIZE;
    if (action && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    int error = change_range(meta, ino, mode, offset, size);
    if (error != -ENOSPC)
        return error;
    deletions_reclaim(meta); /* it goes by what df would show */
    return change_range(meta, ino, mode, offset, size);
}

int meta_write_hole(struct meta *meta, uint64_t ino, uint64_t offset, uint64_t size) {
    return change_range(meta, ino, FALLOC_FL_PUNCH_HOLE, offset, size);
}

/* ---- Finding holes ---- */

struct search {
    const struct inode *inode;
    uint64_t from;
    uint64_t found;
};

static int note_chunk(void *context, const struct silt_item *item) {
    struct search *search = context;
    struct item_key key = key_parse(item->key);
    if (key.kind == ITEM_CHUNK && key.slot == SLOT_BASE && key.number >= search->from &&
        !is_dead_base(search->inode, key))
        search->found = min_u64(search->found, key.number);
    return 0;
}

/* Advances `index` to the next chunk that exists, or that does not, or to `end`. */
static int seek_chunk(struct meta *meta, const struct inode *inode, bool exists, uint64_t end,
                      uint64_t *index) {
    if (inode->chunk_count == divide_up(inode->size, CHUNK_BYTES) && !inode->dead_end) {
        *index = exists ? *index : end;
        return 0;
    }
    for (uint64_t tries = 0; *index < end; ++*index) {
        if (exists &&
            tries++ == min_u64(inode->chunk_count, (uint64_t)BATCH_CHUNKS * BATCH_CHUNKS)) {
            struct search search = {inode, *index, end};
            int error = silt_scan_at(meta->db, meta->at, inode->ino, 0, SILT_SCAN_KEYS, note_chunk,
                                     &search);
            *index = search.found;
            return error;
        }
        int result = chunk_exists(meta, inode, *index);
        if (result < 0 || result == exists)
            return result < 0 ? result : 0;
    }
    return 0;
}

/* Looks no further than `end`, which is within the file or at its end. */
static int64_t seek(struct meta *meta, const struct inode *inode, uint64_t offset, uint64_t end,
                    bool to_data) {
    uint64_t found;
    if (inode->chunk_count) {
        uint64_t index = offset / CHUNK_BYTES;
        int error = seek_chunk(meta, inode, to_data, divide_up(end, CHUNK_BYTES), &index);
        if (error)
            return error;
        found = max_u64(offset, index * CHUNK_BYTES);
    } else {
        uint64_t data_end = round_up(inode->data.size, INLINE_MAX_BYTES);
        found = to_data && offset >= data_end ? end : max_u64(offset, to_data ? 0 : data_end);
    }
    return (int64_t)min_u64(found, end);
}

int64_t meta_seek(struct meta *meta, uint64_t ino, uint64_t offset, int whence) {
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int64_t result = file_open(meta, &lock, &inode);
    if (result == 0)
        result = offset < inode.size ? seek(meta, &inode, offset, inode.size, whence == SEEK_DATA)
                                     : -ENXIO;
    if (whence == SEEK_DATA && result == (int64_t)inode.size)
        result = -ENXIO;
    inode_close(meta, &lock, &inode);
    return result;
}

static int64_t measure_span(struct meta *meta, const struct inode *inode, uint64_t offset,
                            uint64_t end, bool *is_hole) {
    int64_t found = seek(meta, inode, offset, end, false);
    *is_hole = found == (int64_t)offset;
    if (*is_hole)
        found = seek(meta, inode, offset, end, true);
    return found < 0 ? found : found - (int64_t)offset;
}

int64_t meta_span(struct meta *meta, uint64_t ino, uint64_t offset, uint64_t limit, bool *is_hole) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int64_t result = file_open(meta, &lock, &inode);
    if (result == 0 && offset < inode.size)
        result = measure_span(meta, &inode, offset, offset + min_u64(limit, inode.size - offset),
                              is_hole);
    inode_close(meta, &lock, &inode);
    return result;
}
