/* From changed items to changed paths. An inode that leaves one entry and arrives in another has
 * been renamed. What lies in the trash counts as absent. */
#include <errno.h>

#include "kv/base/bits.h"
#include "kv/base/hash.h"
#include "meta/string_map.h"
#include "meta/tree/path.h"
#include "meta/version/pair.h"
#include "meta/version/version.h"

enum { FOUND_ALL = 1 };

/* A name that an inode has had, or has. */
struct name {
    uint64_t ino;
    uint64_t other; /* the inode that has it in the other version, or 0 */
    struct place place;
    uint32_t type;
};

struct diff {
    struct path_finder old, new;
    diff_visitor *visit;
    void *context;

    struct buffer left, arrived, stayed; /* names, encoded */
    struct string_map origins; /* from an inode to a name that it has left, until it is claimed */
    struct word_map moved;    /* from an inode to the digest of the name that it was renamed from */
    struct word_map arrivals; /* bitmap of inodes */
    struct word_map touched;  /* bitmap of inodes whose contents have been written */
    struct buffer linked;     /* changed inodes that have items of their own */
    struct word_map sought;   /* bitmap of those whose names are yet to be found */
    uint64_t sought_names;
    struct buffer directories; /* a stack */
};

static void name_encode(const struct name *name, struct buffer *out) {
    buffer_put_varint(out, name->ino);
    buffer_put_varint(out, name->other);
    buffer_put_varint(out, name->type);
    buffer_put_varint(out, name->place.parent);
    buffer_put_string(out, place_name(&name->place));
}

static bool name_next(struct cursor *cursor, struct name *name) {
    if (cursor->left == 0)
        return false;
    name->ino = cursor_varint(cursor);
    name->other = cursor_varint(cursor);
    name->type = (uint32_t)cursor_varint(cursor);
    uint64_t parent = cursor_varint(cursor);
    name->place = place_of(parent, cursor_string(cursor, META_NAME_MAX));
    return true;
}

static uint64_t digest_of(const struct place *place) {
    return checksum(place_name(place), place->parent) | 1;
}

static int spell(struct path_finder *finder, const struct place *place, struct slice *path) {
    return path_find(finder, place->parent, place_name(place), path);
}

static int tell(struct diff *diff, enum diff_kind kind, const struct name *name,
                const struct name *origin) {
    struct difference difference = {.kind = kind, .type = name->type};
    int error =
        spell(kind == DIFF_REMOVED ? &diff->old : &diff->new, &name->place, &difference.path);
    if (!error && origin)
        error = spell(&diff->old, &origin->place, &difference.old_path);
    return error ? error : diff->visit(diff->context, &difference);
}

/* ---- Gathering ---- */

/* Sets `ino` to 0 if the entry is absent, or in the trash. */
static int occupant(struct path_finder *finder, const struct side *side, uint64_t *ino) {
    struct slice path;
    int error = side->exists ? spell(finder, &side->inode.place, &path) : -ENOENT;
    *ino = error ? 0 : side->inode.ino;
    return error == -ENOENT ? 0 : error;
}

static int gather_entry(struct diff *diff, const struct pair *pair) {
    struct name old = {.place = pair->old.inode.place, .type = pair->old.inode.mode & S_IFMT};
    struct name new = {.place = pair->new.inode.place, .type = pair->new.inode.mode &S_IFMT};
    int error = occupant(&diff->old, &pair->old, &old.ino);
    if (!error)
        error = occupant(&diff->new, &pair->new, &new.ino);
    if (error || old.ino == new.ino) {
        if (!error && new.ino)
            name_encode(&new, &diff->stayed);
        return error;
    }
    old.other = old.type == new.type ? new.ino : 0;
    new.other = old.type == new.type ? old.ino : 0;
    if (new.ino) {
        name_encode(&new, &diff->arrived);
        bitmap_add(&diff->arrivals, new.ino);
    }
    size_t start = diff->left.size;
    if (old.ino)
        name_encode(&old, &diff->left);
    if (!old.ino || diff->left.failed)
        return buffer_error(&diff->left);
    return string_map_set(&diff->origins, old.ino,
                          (struct slice){diff->left.data + start, diff->left.size - start});
}

static int gather(void *context, const struct pair *pair) {
    struct diff *diff = context;
    if (item_is_contents(pair->parsed.kind))
        bitmap_add(&diff->touched, pair->key.group);
    if (pair->parsed.kind == ITEM_INODE && pair->old.exists && pair->new.exists &&
        pair->key.group != META_TRASH)
        numbers_add(&diff->linked, pair->key.group);
    return pair->parsed.kind == ITEM_ENTRY ? gather_entry(diff, pair) : 0;
}

/* ---- Judging ---- */

/* A directory's entries speak for themselves. Link counts and access times are no difference. */
static bool differ(const struct diff *diff, const struct inode *old, const struct inode *new) {
    if (old->mode != new->mode || old->uid != new->uid || old->gid != new->gid ||
        !slice_equal(old->xattrs, new->xattrs))
        return true;
    if (bitmap_has(&diff->touched, new->ino) && !time_equal(old->ctime, new->ctime))
        return true;
    return !S_ISDIR(new->mode) && (old->size != new->size || !time_equal(old->mtime, new->mtime) ||
                                   !slice_equal(old->data, new->data));
}

/* An inode that was linked in both versions is left for its own item to speak for. */
static int compare_entries(struct diff *diff, const struct name *was, const struct name *is) {
    struct inode old = {0}, new = {0};
    int error = entry_load(diff->old.meta, was->place.parent, place_name(&was->place), &old);
    if (!error)
        error = entry_load(diff->new.meta, is->place.parent, place_name(&is->place), &new);
    if (!error && old.home != HOME_OWN && differ(diff, &old, &new))
        error = tell(diff, DIFF_CHANGED, is, NULL);
    inode_release(&old);
    inode_release(&new);
    return error;
}

static int judge_arrival(struct diff *diff, const struct name *name) {
    struct slice encoded = {0};
    if (!word_map_get(&diff->moved, name->ino))
        string_map_get(&diff->origins, name->ino, &encoded);
    struct name origin;
    struct cursor cursor = cursor_over(encoded);
    if (!name_next(&cursor, &origin)) {
        bool replaces = name->other && !bitmap_has(&diff->arrivals, name->other);
        return tell(diff, replaces ? DIFF_CHANGED : DIFF_ADDED, name, NULL);
    }
    word_map_set(&diff->moved, name->ino, digest_of(&origin.place));
    int error = tell(diff, DIFF_RENAMED, name, &origin);
    return error ? error : compare_entries(diff, &origin, name);
}

static int judge_departure(struct diff *diff, const struct name *name) {
    if (word_map_get(&diff->moved, name->ino) == digest_of(&name->place))
        return 0;
    if (S_ISDIR(name->type))
        numbers_add(&diff->directories, name->ino);
    bool is_replaced = name->other && !word_map_get(&diff->moved, name->other) &&
                       !bitmap_has(&diff->arrivals, name->ino);
    return is_replaced ? 0 : tell(diff, DIFF_REMOVED, name, NULL);
}

static int judge_stayer(struct diff *diff, const struct name *name) {
    return compare_entries(diff, name, name);
}

static int judge_each(struct diff *diff, const struct buffer *names,
                      int (*judge)(struct diff *diff, const struct name *name)) {
    int error = buffer_error(names);
    struct name name;
    for (struct cursor cursor = cursor_over(buffer_slice(names));
         !error && name_next(&cursor, &name);)
        error = judge(diff, &name);
    return error;
}

/* ---- Walking, where the changed items do not say enough ---- */

static bool name_of_item(const struct silt_item *item, struct name *name) {
    struct item_key key = key_parse(item->key);
    struct inode inode;
    if (key.kind != ITEM_ENTRY || item->error ||
        !inode_decode((struct slice){item->value, item->value_size}, &inode))
        return false;
    *name = (struct name){inode.ino, 0, place_of(item->key.group, key.name), inode.mode & S_IFMT};
    return true;
}

/* A tree goes to the trash by one rename, and its items stay as they were. */
static int remove_unchanged(void *context, const struct silt_item *item) {
    struct diff *diff = context;
    struct name name;
    struct buffer value = {0};
    int error = name_of_item(item, &name) ? item_load(diff->new.meta, item->key, &value) : -ENOENT;
    if (!error && slice_equal(buffer_slice(&value), (struct slice){item->value, item->value_size}))
        error = judge_departure(diff, &name);
    buffer_free(&value);
    return error == -ENOENT ? 0 : error;
}

/* Nothing leads from an inode to its names. */
static int find_names(void *context, const struct silt_item *item) {
    struct diff *diff = context;
    struct name name;
    if (!name_of_item(item, &name))
        return 0;
    if (S_ISDIR(name.type))
        numbers_add(&diff->directories, name.ino);
    if (!bitmap_has(&diff->sought, name.ino))
        return 0;
    bool is_old =
        entry_peek(diff->old.meta, name.place.parent, place_name(&name.place)) == name.ino;
    int error =
        is_old || word_map_get(&diff->moved, name.ino) ? tell(diff, DIFF_CHANGED, &name, NULL) : 0;
    return error || --diff->sought_names ? error : FOUND_ALL;
}

static int walk_directories(struct diff *diff, struct meta *meta, silt_visitor *visit) {
    struct word_map seen = {0};
    int result = 0;
    while (!result && !seen.failed && diff->directories.size) {
        diff->directories.size -= sizeof(uint64_t);
        uint64_t ino = numbers_of(&diff->directories)[numbers_count(&diff->directories)];
        if (!bitmap_has(&seen, ino))
            result = silt_scan_at(meta->db, meta->at, ino, 0, SILT_SCAN_VALUES, visit, diff);
        bitmap_add(&seen, ino);
    }
    result = seen.failed || diff->directories.failed ? -ENOMEM : result;
    word_map_free(&seen);
    return result < 0 ? result : 0;
}

static int judge_linked(struct diff *diff, uint64_t ino) {
    struct inode old = {0}, new = {0};
    int error = own_load(diff->old.meta, ino, &old);
    if (!error)
        error = own_load(diff->new.meta, ino, &new);
    if (!error && differ(diff, &old, &new) && ino == META_ROOT) {
        error =
            diff->visit(diff->context, &(struct difference){.kind = DIFF_CHANGED, .type = S_IFDIR});
    } else if (!error && differ(diff, &old, &new)) {
        bitmap_add(&diff->sought, ino);
        diff->sought_names += new.nlink;
    }
    inode_release(&old);
    inode_release(&new);
    return error;
}

static int judge(struct diff *diff) {
    int error = judge_each(diff, &diff->stayed, judge_stayer);
    if (!error)
        error = judge_each(diff, &diff->arrived, judge_arrival);
    if (!error)
        error = judge_each(diff, &diff->left, judge_departure);
    if (!error)
        error = walk_directories(diff, diff->old.meta, remove_unchanged);
    for (size_t i = 0; !error && i < numbers_count(&diff->linked); i++)
        error = judge_linked(diff, numbers_of(&diff->linked)[i]);
    if (diff->sought_names)
        numbers_add(&diff->directories, META_ROOT);
    return error ? error : walk_directories(diff, diff->new.meta, find_names);
}

int diff_trees(struct meta *older, struct meta *newer, diff_visitor *visit, void *context) {
    struct diff diff = {{.meta = older, .top = META_ROOT},
                        {.meta = newer, .top = META_ROOT},
                        .visit = visit,
                        .context = context};
    int error = pair_walk(&(struct pair_walk){older, newer, .visit = gather, .context = &diff});
    if (!error)
        error = judge(&diff);
    struct word_map *maps[] = {&diff.moved, &diff.arrivals, &diff.touched, &diff.sought};
    for (size_t i = 0; i < sizeof maps / sizeof(struct word_map *); i++) {
        error = !error && maps[i]->failed ? -ENOMEM : error;
        word_map_free(maps[i]);
    }
    struct buffer *buffers[] = {&diff.left, &diff.arrived, &diff.stayed, &diff.linked,
                                &diff.directories};
    for (size_t i = 0; i < sizeof buffers / sizeof(struct buffer *); i++) {
        error = error ? error : buffer_error(buffers[i]);
        buffer_free(buffers[i]);
    }
    string_map_free(&diff.origins);
    path_finder_destroy(&diff.old);
    path_finder_destroy(&diff.new);
    return error == -EUCLEAN ? -EIO : error;
}
