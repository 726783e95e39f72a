/* Folding patches throughout a file system. It goes by what has changed since the newest snapshot,
 * since folding anything older would store it twice. */
#include <errno.h>

#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/data/chunk.h"

enum { LIST_BYTES = 256 << 10, LIST_ITEMS = 1 << 16, FULL = 1 };

struct folder {
    struct meta *meta;
    struct silt_snapshot *newest; /* or null */
    uint64_t ino_limit;
    int (*progress)(void *context);
    void *context;

    struct silt_place from;
    size_t passed;
    struct buffer files; /* (inode number, group, name) of each that has patches */
};

/* The file in hand. */
struct file {
    uint64_t ino;
    struct silt_key key;
    struct number_map bases, lists; /* bitmaps of chunks */
};

static int note_chunk(void *context, const struct silt_item *item) {
    struct file *file = context;
    struct item_key key = key_parse(item->key);
    if (key.kind != ITEM_CHUNK)
        return 0;
    if (key.slot == SLOT_LIST)
        bitmap_add(&file->lists, key.number);
    else if (key.slot == SLOT_BASE && !item->shared_bytes)
        bitmap_add(&file->bases, key.number);
    return 0;
}

/* The file may have gone from its name meanwhile. */
static int fold_chunk(struct meta *meta, const struct file *file, uint64_t index) {
    struct lock lock = {.inos = {file->ino}};
    struct inode inode = {0};
    struct update update;
    struct item_key key = key_parse(file->key);
    lock_acquire(&meta->locks, &lock);
    update_begin(&update, meta);
    int result = key.kind == ITEM_ENTRY ? entry_load(meta, file->key.group, key.name, &inode)
                                        : own_load(meta, file->ino, &inode);
    if (result == 0 && inode.ino == file->ino)
        result = chunk_fold(&update, &inode, index);
    if (result > 0)
        update_save(&update, &inode);
    int error = update_commit(&update, result > 0 ? 0 : -ECANCELED, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &inode);
    if (result > 0)
        return error;
    return is_unrelated_to_bytes(result) ? result : 0;
}

static int fold_if_new(const struct folder *folder, const struct file *file, uint64_t index) {
    struct key_space space;
    int error = folder->newest
                    ? silt_get_at(folder->meta->db, folder->newest,
                                  key_of_chunk(file->ino, index, SLOT_BASE, &space), NULL)
                    : -ENOENT;
    return error == -ENOENT ? fold_chunk(folder->meta, file, index) : error;
}

static int fold_file(const struct folder *folder, struct file *file) {
    int error = silt_scan(folder->meta->db, file->ino, 0, SILT_SCAN_SMALL_VALUES, note_chunk, file);
    for (size_t i = 0; !error && i < file->lists.capacity; i++) {
        struct number_slot slot = file->lists.slots[i];
        for (uint64_t bits = slot.value & number_map_get(&file->bases, slot.key); !error && bits;
             bits &= bits - 1)
            error = fold_if_new(folder, file, slot.key * 64 + (uint64_t)__builtin_ctzll(bits));
    }
    number_map_free(&file->bases);
    number_map_free(&file->lists);
    return error ? error : folder->progress(folder->context);
}

/* It stops only between two hashes, so that starting again gets further. */
static int note_file(void *context, const struct silt_item *item) {
    struct folder *folder = context;
    bool has_moved = item->key.group != folder->from.group || item->resume != folder->from.resume;
    folder->from = (struct silt_place){item->key.group, item->resume};
    if (has_moved && (++folder->passed > LIST_ITEMS || folder->files.size >= LIST_BYTES))
        return FULL;
    enum item_kind kind = key_parse(item->key).kind;
    struct inode inode;
    if ((kind == ITEM_ENTRY || kind == ITEM_INODE) && item->value_size &&
        inode_decode((struct slice){item->value, item->value_size}, &inode) &&
        inode.home != HOME_OWN && inode.patched_count && inode.ino < folder->ino_limit) {
        buffer_put_varint(&folder->files, inode.ino);
        buffer_put_varint(&folder->files, item->key.group);
        buffer_put_string(&folder->files, (struct slice){item->key.name, item->key.name_size});
    }
    return buffer_error(&folder->files);
}

static int fold_listed(const struct folder *folder) {
    int error = folder->progress(folder->context);
    for (struct cursor cursor = cursor_over(buffer_slice(&folder->files)); !error && cursor.left;) {
        struct file file = {.ino = cursor_varint(&cursor)};
        uint64_t group = cursor_varint(&cursor);
        file.key = key_of_entry(group, cursor_string(&cursor, META_NAME_MAX));
        error = fold_file(folder, &file);
    }
    return error;
}

static int note_snapshot(void *newest, const struct silt_snapshot_info *info) {
    *(struct silt_snapshot_info *)newest = *info;
    return 0;
}

/* Packing can do without this, if there is damage, no room, or a change of versions under way. */
int fold_patches(struct meta *live, struct sweeper *sweeper, int (*progress)(void *context),
                 void *context) {
    struct folder folder = {live, .ino_limit = sweeper_first_unfinished(sweeper), progress,
                            context};
    struct silt_snapshot_info newest = {0};
    int error = silt_snapshot_list(live->db, false, note_snapshot, &newest);
    if (!error && newest.name[0])
        error = silt_snapshot_open(live->db, newest.name, &folder.newest);
    for (int result = FULL; !error && result == FULL;) {
        folder.files.size = folder.passed = 0;
        result = silt_changes(live->db, NULL, newest.sequence, folder.from, SILT_SCAN_SMALL_VALUES,
                              note_file, &folder);
        error = result < 0 ? result : fold_listed(&folder);
    }
    silt_snapshot_close(folder.newest);
    buffer_free(&folder.files);
    return error == -EIO || error == -ENOSPC || error == -EBUSY || error == -ENOENT ? 0 : error;
}
