/* Copying items. A scan pins space, so some are listed, and copied once it has ended. */
#include "meta/bulk/cloner.h"

#include <errno.h>

#include "kv/base/bits.h"
#include "meta/data/chunk.h"
#include "meta/item/xattr_table.h"

enum { BATCH_BYTES = 256 << 10, BATCHES_IN_UNIT = 32, ITEM_BYTES = 128 };
enum { LIST_BYTES = 256 << 10, FULL = 1 };

struct inode cloner_bare_copy(const struct inode *source, uint64_t ino) {
    bool is_directory = S_ISDIR(source->mode);
    return (struct inode){.ino = ino,
                          .mode = source->mode,
                          .uid = source->uid,
                          .gid = source->gid,
                          .nlink = is_directory ? 2 : 1,
                          .size = is_directory ? 0 : source->size,
                          .rdev = source->rdev,
                          .atime = source->atime,
                          .mtime = source->mtime,
                          .dead_first = source->dead_first,
                          .dead_end = source->dead_end,
                          .data = source->data};
}

/* ---- Batches ---- */

static void save(struct cloner *cloner, struct inode *inode) {
    if (!inode)
        return;
    inode->ctime = cloner->update.now;
    update_save(&cloner->update, inode);
    cloner->batch_bytes += cloner->update.scratch.size;
}

static int commit(struct cloner *cloner, int error) {
    save(cloner, cloner->inode);
    save(cloner, cloner->directory);
    cloner->batch_bytes = 0;
    return update_commit(&cloner->update, error, SILT_WRITE_ADDS);
}

/* A store that has been given a small unit has small logs. */
static size_t batch_limit(const struct cloner *cloner) {
    uint32_t unit = cloner->live->options.unit_bytes;
    return unit ? min_u64(unit / BATCHES_IN_UNIT, BATCH_BYTES) : BATCH_BYTES;
}

/* Counts an item, at a point where the copies in hand are sound. */
static int weigh(struct cloner *cloner, size_t bytes) {
    cloner->batch_bytes += ITEM_BYTES + bytes;
    if (cloner->batch_bytes < batch_limit(cloner))
        return 0;
    const struct clone_request *request = cloner->request;
    int error = commit(cloner, 0);
    update_begin(&cloner->update, cloner->live);
    return error || !request->progress
               ? error
               : request->progress(request->context, cloner->counts->files, cloner->total_files);
}

/* ---- Listing ---- */

struct listing {
    struct meta *meta;
    enum item_kind kind;
    uint64_t resume;
    struct buffer items; /* an entry's name and value, or a chunk's index and its size in a table */
    struct buffer large;
};

/* It stops only where it will not be given the same item again. */
static int list_item(void *context, const struct silt_item *item) {
    struct listing *listing = context;
    struct item_key key = key_parse(item->key);
    if (key.kind != listing->kind || key.slot != SLOT_BASE)
        return 0;
    struct slice value;
    int error = key.kind == ITEM_ENTRY ? item_value(listing->meta, item, &listing->large, &value)
                                       : item->error;
    if (error)
        return error;
    if (key.kind == ITEM_ENTRY) {
        buffer_put_string(&listing->items, key.name);
        buffer_put_string(&listing->items, value);
    } else {
        buffer_put_varint(&listing->items, key.number);
        buffer_put_varint(&listing->items, item->value_size);
    }
    listing->resume = item->resume;
    return listing->items.size >= LIST_BYTES &&
                   item->resume > silt_place_of(listing->meta->db, item->key).resume
               ? FULL
               : 0;
}

typedef int item_copier(struct cloner *cloner, const struct inode *source, struct cursor *items);

static int copy_items(struct cloner *cloner, const struct inode *source, enum item_kind kind,
                      item_copier *copy) {
    struct listing listing = {.meta = cloner->from, .kind = kind};
    int error = 0;
    for (int result = FULL; !error && result == FULL;) {
        listing.items.size = 0;
        result = silt_scan_at(cloner->from->db, cloner->from->at, source->ino, listing.resume,
                              SILT_SCAN_SMALL_VALUES, list_item, &listing);
        error = result < 0 ? result : buffer_error(&listing.items);
        for (struct cursor items = cursor_over(buffer_slice(&listing.items)); !error && items.left;)
            error = copy(cloner, source, &items);
    }
    buffer_free(&listing.items);
    buffer_free(&listing.large);
    return error;
}

/* ---- Contents ---- */

static int share_xattr(struct cloner *cloner, uint64_t source, struct slice name) {
    struct key_space spaces[2];
    int error = silt_batch_share(cloner->live->db, cloner->update.batch,
                                 key_of_xattr(cloner->inode->ino, name, &spaces[0]),
                                 cloner->from->at, key_of_xattr(source, name, &spaces[1]));
    return error == -ENOENT ? item_damaged(cloner->from, source, "attribute") : error;
}

static int copy_xattrs(struct cloner *cloner, const struct inode *source) {
    struct xattr xattr;
    int error = 0;
    for (struct cursor table = cursor_over(source->xattrs); !error && xattr_next(&table, &xattr);) {
        cloner->inode->xattrs =
            (struct slice){source->xattrs.data, source->xattrs.size - table.left};
        if (xattr.is_external)
            error = share_xattr(cloner, source->ino, xattr.name);
        if (!error && xattr.is_external)
            error = weigh(cloner, xattr.size);
    }
    return error;
}

static int copy_chunk(struct cloner *cloner, const struct inode *source, struct cursor *items) {
    uint64_t index = cursor_varint(items), size = cursor_varint(items);
    int result = chunk_share_items(&cloner->update, cloner->inode, index,
                                   (struct chunk_source){cloner->from, source, index});
    cloner->inode->chunk_count++;
    return result < 0 ? result : weigh(cloner, size + (size_t)result);
}

static void push(struct cloner *cloner, const struct inode *source, const struct inode *copy) {
    struct buffer *stack = &cloner->pending;
    size_t start = stack->size;
    buffer_put_varint(stack, source->ino);
    buffer_put_varint(stack, source->size);
    buffer_put_varint(stack, copy->place.parent);
    buffer_put_string(stack, place_name(&copy->place));
    inode_encode(copy, stack);
    buffer_put_u64(stack, start);
}

/* Of the source it sets only the number and the size. */
static int pop(struct cloner *cloner, struct inode *source, struct inode *copy) {
    struct buffer *stack = &cloner->pending;
    size_t end = stack->size - sizeof(uint64_t);
    stack->size = load_u64(stack->data + end);
    buffer_put_bytes(&copy->stored, stack->data + stack->size, end - stack->size);
    struct cursor cursor = cursor_over(buffer_slice(&copy->stored));
    source->ino = cursor_varint(&cursor);
    source->size = cursor_varint(&cursor);
    uint64_t parent = cursor_varint(&cursor);
    copy->place = place_of(parent, cursor_string(&cursor, META_NAME_MAX));
    return inode_decode(cursor_bytes(&cursor, cursor.left), copy) ? 0 : -ENOMEM;
}

/* A chunk that has been lost would be a hole in the copy, and only the counts can show that. */
static int fill(struct cloner *cloner, const struct inode *source, struct inode *copy) {
    cloner->inode = copy;
    int error = copy_xattrs(cloner, source);
    if (!error && source->chunk_count)
        error = copy_items(cloner, source, ITEM_CHUNK, copy_chunk);
    cloner->inode = NULL;
    if (!error &&
        (copy->chunk_count != source->chunk_count || copy->patched_count != source->patched_count))
        error = item_damaged(cloner->from, source->ino, "chunk");
    if (error)
        return error;
    save(cloner, copy);
    if (S_ISDIR(source->mode) && source->size)
        push(cloner, source, copy);
    cloner->counts->files++;
    cloner->counts->bytes += S_ISDIR(source->mode) ? 0 : source->size;
    return buffer_error(&cloner->pending);
}

/* ---- Entries ---- */

static int copy_inode(struct cloner *cloner, const struct inode *source, struct place place) {
    struct update *update = &cloner->update;
    struct inode copy = cloner_bare_copy(source, cloner->live->next_ino++);
    copy.place = place;
    update_count(update, 1);
    if (S_ISDIR(copy.mode)) {
        cloner->directory->nlink++;
        place_encode(&place, update_scratch(update));
        update_put_scratch(update, key_of_parent(copy.ino));
    } else if (source->nlink > 1) {
        copy.home = HOME_OWN;
        link_encode(&copy, update_scratch(update));
        update_put_scratch(update, place_key(&place));
        number_map_set(&cloner->copies, source->ino, copy.ino);
        number_map_set(&cloner->names, copy.ino, 1);
    }
    return cloner->copies.failed || cloner->names.failed ? -ENOMEM : fill(cloner, source, &copy);
}

/* The copy has only the names that lie within the tree. */
static void link_again(struct cloner *cloner, const struct inode *source, uint64_t ino,
                       struct place place) {
    struct inode copy = *source;
    copy.ino = ino;
    copy.nlink = (uint32_t)number_map_get(&cloner->names, ino) + 1;
    number_map_set(&cloner->names, ino, copy.nlink);
    link_encode(&copy, update_scratch(&cloner->update));
    update_put_scratch(&cloner->update, place_key(&place));
    save(cloner, &copy);
}

/* The parent record guards against a loop in a damaged tree. */
static int check_parent(struct meta *meta, const struct inode *directory) {
    struct place recorded;
    int error = place_load(meta, directory->ino, &recorded);
    if (error == -ENOENT || (!error && !place_equal(&recorded, &directory->place)))
        return item_damaged(meta, directory->ino, "parent record");
    return error;
}

static int copy_entry(struct cloner *cloner, const struct inode *parent, struct cursor *items) {
    struct slice name = cursor_string(items, META_NAME_MAX), value = cursor_string(items, SIZE_MAX);
    struct place place = place_of(cloner->directory->ino, name);
    struct inode source = {0};
    int error = entry_resolve(cloner->from, parent->ino, name, value, &source);
    if (!error && S_ISDIR(source.mode))
        error = check_parent(cloner->from, &source);
    uint64_t known = source.home == HOME_OWN ? number_map_get(&cloner->copies, source.ino) : 0;
    cloner->directory->size++;
    if (!error && known)
        link_again(cloner, &source, known, place);
    else if (!error)
        error = copy_inode(cloner, &source, place);
    inode_release(&source);
    return error ? error : weigh(cloner, name.size);
}

static int fill_next_directory(struct cloner *cloner) {
    struct inode source = {0}, copy = {0};
    int error = pop(cloner, &source, &copy);
    cloner->directory = &copy;
    if (!error)
        error = copy_items(cloner, &source, ITEM_ENTRY, copy_entry);
    if (!error && copy.size != source.size)
        error = item_damaged(cloner->from, source.ino, "entry");
    if (!error)
        save(cloner, &copy);
    cloner->directory = NULL;
    inode_release(&copy);
    return error;
}

int cloner_run(struct cloner *cloner, const struct inode *source, struct inode *copy) {
    update_begin(&cloner->update, cloner->live);
    int error = fill(cloner, source, copy);
    while (!error && cloner->pending.size)
        error = fill_next_directory(cloner);
    error = commit(cloner, error);
    buffer_free(&cloner->pending);
    number_map_free(&cloner->copies);
    number_map_free(&cloner->names);
    return error;
}
