/* Reading, patching and folding chunks. */
#include "meta/data/chunk.h"

#include <errno.h>

#include "meta/item/patch_list.h"

/* A patch grows by being written again, so only while it is this small. */
enum { GROWING_PATCH_BYTES = 1024 };

enum { CHUNKS_AT_ONCE = 16, PATCH_ITEM_BYTES = 128 };

struct chunk {
    struct meta *meta;
    const struct inode *inode;
    uint64_t index;
    struct patch_list list;
    struct key_space space;
};

static struct silt_key key_of(struct chunk *chunk, int32_t slot) {
    return key_of_chunk(chunk->inode->ino, chunk->index, slot, &chunk->space);
}

void bytes_overlay(struct buffer *buffer, size_t start, struct slice bytes) {
    size_t before = buffer->size, end = start + bytes.size;
    if (!buffer_extend(buffer, end - min_u64(before, end)))
        return;
    if (start > before)
        memset(buffer->data + before, 0, start - before);
    if (bytes.size)
        memcpy(buffer->data + start, bytes.data, bytes.size);
}

static bool may_exist(const struct inode *inode, uint64_t index) {
    return inode->chunk_count && index * CHUNK_BYTES < inode->size &&
           (index < inode->dead_first || index >= inode->dead_end);
}

static int probe(struct chunk *chunk) {
    int error = silt_get_at(chunk->meta->db, chunk->meta->at, key_of(chunk, SLOT_BASE), NULL);
    if (error == -ENOENT && chunk->meta->has_gaps)
        return -EIO;
    return error == -ENOENT ? 0 : (error ? error : 1);
}

int chunk_exists(struct meta *meta, const struct inode *inode, uint64_t index) {
    struct chunk chunk = {.meta = meta, .inode = inode, .index = index};
    return may_exist(inode, index) ? probe(&chunk) : 0;
}

static int load_list(struct chunk *chunk) {
    if (chunk->inode->patched_count == 0)
        return 0;
    struct buffer value = {0};
    int error = item_load(chunk->meta, key_of(chunk, SLOT_LIST), &value);
    if (!error && !patch_list_decode(buffer_slice(&value), &chunk->list))
        error = item_damaged(chunk->meta, chunk->inode->ino, "list of patches");
    buffer_free(&value);
    return error == -ENOENT ? 0 : error;
}

static int load_patch(struct chunk *chunk, int32_t slot, struct buffer *bytes) {
    int error = item_load(chunk->meta, key_of(chunk, slot), bytes);
    if (error == -ENOENT || (!error && bytes->size != chunk->list.patches[slot].size))
        return item_damaged(chunk->meta, chunk->inode->ino, "patch");
    return error;
}

/* Needs the list. -ENOENT if the chunk does not exist. */
static int assemble(struct chunk *chunk, struct buffer *bytes) {
    int error = item_load(chunk->meta, key_of(chunk, SLOT_BASE), bytes);
    if (!error && bytes->size > CHUNK_BYTES)
        return item_damaged(chunk->meta, chunk->inode->ino, "chunk");
    struct buffer patch = {0};
    for (int32_t slot = 0; !error && slot < chunk->list.count; slot++) {
        error = load_patch(chunk, slot, &patch);
        if (!error)
            bytes_overlay(bytes, chunk->list.patches[slot].start, buffer_slice(&patch));
    }
    buffer_free(&patch);
    return error ? error : buffer_error(bytes);
}

int chunk_read(struct meta *meta, const struct inode *inode, uint64_t index, struct buffer *bytes) {
    struct chunk chunk = {.meta = meta, .inode = inode, .index = index};
    bytes->size = 0;
    if (!may_exist(inode, index))
        return 0;
    int error = load_list(&chunk);
    if (!error)
        error = assemble(&chunk, bytes);

    /* Where items may be missing, a hole or a bare base could be what is left of something else. */
    bool may_be_loss =
        error == -ENOENT || (!error && inode->patched_count && chunk.list.count == 0);
    if (may_be_loss && meta->has_gaps)
        return item_damaged(meta, inode->ino, "chunk");
    return error == -ENOENT ? 0 : error;
}

static void drop_patches(struct update *update, struct inode *inode, struct chunk *chunk) {
    if (chunk->list.count == 0)
        return;
    for (int32_t slot = 0; slot < chunk->list.count; slot++)
        silt_batch_delete(update->batch, key_of(chunk, slot));
    silt_batch_delete(update->batch, key_of(chunk, SLOT_LIST));
    inode->patched_count--;
}

static void put_base(struct update *update, struct inode *inode, struct chunk *chunk,
                     struct slice bytes) {
    silt_batch_put(update->batch, key_of(chunk, SLOT_BASE), bytes.data, bytes.size);
    drop_patches(update, inode, chunk);
}

/* Makes one base of the chunk and these bytes. */
static int fold(struct update *update, struct inode *inode, struct chunk *chunk, uint32_t start,
                struct slice bytes) {
    struct buffer *whole = update_scratch(update);
    int error = assemble(chunk, whole);
    if (error)
        return error == -ENOENT ? item_damaged(chunk->meta, inode->ino, "chunk") : error;
    bytes_overlay(whole, start, bytes);
    put_base(update, inode, chunk, buffer_slice(whole));
    return buffer_error(whole);
}

static void put_patch(struct update *update, struct inode *inode, struct chunk *chunk, int32_t slot,
                      uint32_t start, struct slice bytes) {
    struct patch_list *list = &chunk->list;
    silt_batch_put_transient(update->batch, key_of(chunk, slot), bytes.data, bytes.size);
    if (slot < list->count && list->patches[slot].size == bytes.size)
        return;
    inode->patched_count += list->count == 0;
    list->count += slot == list->count;
    list->patches[slot] = (struct patch){start, (uint32_t)bytes.size};
    patch_list_encode(list, update_scratch(update));
    update_put_scratch(update, key_of(chunk, SLOT_LIST));
}

static int grow_last_patch(struct update *update, struct inode *inode, struct chunk *chunk,
                           struct slice bytes) {
    int32_t slot = chunk->list.count - 1;
    struct buffer grown = {0};
    int error = load_patch(chunk, slot, &grown);
    buffer_put_bytes(&grown, bytes.data, bytes.size);
    if (!error)
        error = buffer_error(&grown);
    if (!error)
        put_patch(update, inode, chunk, slot, chunk->list.patches[slot].start,
                  buffer_slice(&grown));
    buffer_free(&grown);
    return error;
}

/* The slot of a patch of exactly these bytes that nothing later overlaps, or else a new slot. */
static int32_t slot_for(const struct patch_list *list, struct patch wanted) {
    for (int32_t slot = list->count; slot-- > 0;) {
        struct patch patch = list->patches[slot];
        if (patch.start < wanted.start + wanted.size && wanted.start < patch.start + patch.size)
            return patch.start == wanted.start && patch.size == wanted.size ? slot : list->count;
    }
    return list->count;
}

static int write_part(struct update *update, struct inode *inode, struct chunk *chunk,
                      uint32_t start, struct slice bytes) {
    const struct patch_list *list = &chunk->list;
    int32_t slot = slot_for(list, (struct patch){start, (uint32_t)bytes.size});
    uint64_t weight = bytes.size;
    for (int32_t i = 0; i < list->count; i++)
        weight += list->patches[i].size;

    /* A writer that reaches the end of the chunk by appending, or after covering much of it, is
     * probably done with it. */
    bool finishes = start + bytes.size == CHUNK_BYTES &&
                    (inode->size < (chunk->index + 1) * CHUNK_BYTES || weight >= CHUNK_BYTES / 2);
    if (slot == list->count && (finishes || weight > CHUNK_BYTES))
        return fold(update, inode, chunk, start, bytes);

    const struct patch *last = list->count ? &list->patches[list->count - 1] : NULL;
    if (last && last->start + last->size == start && last->size + bytes.size <= GROWING_PATCH_BYTES)
        return grow_last_patch(update, inode, chunk, bytes);
    if (slot == PATCHES_MAX)
        return fold(update, inode, chunk, start, bytes);
    put_patch(update, inode, chunk, slot, start, bytes);
    return 0;
}

static void write_new(struct update *update, struct inode *inode, struct chunk *chunk,
                      uint32_t start, struct slice bytes) {
    inode->chunk_count++;
    if (start > 0) {
        put_base(update, inode, chunk, (struct slice){0});
        put_patch(update, inode, chunk, 0, start, bytes);
    } else if (bytes.size < CHUNK_BYTES) {
        silt_batch_put_transient(update->batch, key_of(chunk, SLOT_BASE), bytes.data, bytes.size);
    } else {
        put_base(update, inode, chunk, bytes);
    }
}

int chunk_write(struct update *update, struct inode *inode, uint64_t index, uint32_t start,
                struct slice bytes) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    int exists = may_exist(inode, index) ? probe(&chunk) : 0;
    if (exists == 0)
        write_new(update, inode, &chunk, start, bytes);
    if (exists <= 0)
        return exists;

    bool covers =
        start == 0 && bytes.size >= min_u64(inode->size - index * CHUNK_BYTES, CHUNK_BYTES);
    int error = load_list(&chunk);
    if (error || !covers)
        return error ? error : write_part(update, inode, &chunk, start, bytes);
    put_base(update, inode, &chunk, bytes);
    return 0;
}

void chunk_put_bases(struct update *update, uint64_t ino, uint64_t first, struct slice bytes) {
    struct key_space spaces[CHUNKS_AT_ONCE];
    struct silt_pair pairs[CHUNKS_AT_ONCE];
    for (size_t i = 0, count = bytes.size / CHUNK_BYTES; i < count; i++) {
        size_t slot = i % CHUNKS_AT_ONCE;
        pairs[slot] = (struct silt_pair){key_of_chunk(ino, first + i, SLOT_BASE, &spaces[slot]),
                                         bytes.data + i * CHUNK_BYTES, CHUNK_BYTES};
        if (slot + 1 == CHUNKS_AT_ONCE || i + 1 == count)
            silt_batch_put_many(update->batch, pairs, slot + 1);
    }
}

int chunk_adopt_base(struct update *update, struct inode *inode, uint64_t index) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    int exists = may_exist(inode, index) ? probe(&chunk) : 0;
    int error = exists > 0 ? load_list(&chunk) : exists;
    if (error)
        return error;
    inode->chunk_count += !exists;
    drop_patches(update, inode, &chunk);
    return 0;
}

static int share_item(struct update *update, struct chunk *chunk, struct chunk *source,
                      int32_t slot) {
    int error = silt_batch_share(source->meta->db, update->batch, key_of(chunk, slot),
                                 source->meta->at, key_of(source, slot));
    return error == -ENOENT ? item_damaged(source->meta, source->inode->ino, "chunk") : error;
}

int chunk_share_items(struct update *update, struct inode *inode, uint64_t index,
                      struct chunk_source source) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    struct chunk original = {.meta = source.meta, .inode = source.inode, .index = source.index};
    int error = load_list(&original), bytes = 0;
    for (int32_t slot = SLOT_BASE; !error && slot < original.list.count; slot++) {
        error = share_item(update, &chunk, &original, slot);
        bytes += slot == SLOT_BASE ? 0 : (int)original.list.patches[slot].size + PATCH_ITEM_BYTES;
    }
    if (!error && original.list.count > 0) {
        error = share_item(update, &chunk, &original, SLOT_LIST);
        inode->patched_count++;
    }
    return error ? error : bytes;
}

int chunk_zero(struct update *update, struct inode *inode, uint64_t index, uint32_t start,
               uint32_t end) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    struct buffer *whole = update_scratch(update);
    int error = may_exist(inode, index) ? load_list(&chunk) : -ENOENT;
    if (!error)
        error = assemble(&chunk, whole);
    if (error || start >= whole->size)
        return error == -ENOENT ? 0 : error;
    if (end >= whole->size)
        whole->size = start;
    else
        memset(whole->data + start, 0, end - start);
    put_base(update, inode, &chunk, buffer_slice(whole));
    return 0;
}

int chunk_fold(struct update *update, struct inode *inode, uint64_t index) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    int error = may_exist(inode, index) ? load_list(&chunk) : 0;
    if (error || chunk.list.count == 0)
        return error;
    error = fold(update, inode, &chunk, 0, (struct slice){0});
    return error ? error : 1;
}

int chunk_drop(struct update *update, struct inode *inode, uint64_t index) {
    struct chunk chunk = {.meta = update->meta, .inode = inode, .index = index};
    int exists = inode->chunk_count ? probe(&chunk) : 0;
    int error = exists > 0 ? load_list(&chunk) : exists;
    if (error || !exists)
        return error;
    drop_patches(update, inode, &chunk);
    silt_batch_delete(update->batch, key_of(&chunk, SLOT_BASE));
    deletions_add(&update->meta->deletions, CHUNK_BYTES);
    inode->chunk_count--;
    inode->patched_count = min_u64(inode->patched_count, inode->chunk_count);
    return 0;
}
