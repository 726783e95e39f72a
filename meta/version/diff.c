/* From changed items to changed paths. An inode that leaves one entry and arrives in another has
 * been renamed. What lies in the trash counts as absent.
 *
 * A first pass over the changes notes, in bitmaps, which inodes leave and arrive. A second can then
 * judge each name as it comes, except those of inodes that do both, which are sorted to meet. */
#include <errno.h>

#include "kv/base/bits.h"
#include "kv/sort/sorter.h"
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

    struct number_map departures, arrivals; /* bitmaps of inodes */
    struct number_map touched;              /* bitmap of inodes whose contents have been written */

    struct sorter moves;
    uint64_t move_count;
    struct buffer move;
    struct name origin; /* a name that the inode in hand has left, until an arrival claims it */

    struct number_map sought; /* bitmap of changed inodes whose names are yet to be found */
    uint64_t sought_names;
    struct buffer directories; /* a stack */
    struct number_map walked;  /* bitmap of those that have been on it */
};

static struct meta *meta_of(const struct path_finder *finder) {
    return finder->ancestry.meta;
}

static bool has_moved(const struct diff *diff, uint64_t ino) {
    return bitmap_has(&diff->departures, ino) && bitmap_has(&diff->arrivals, ino);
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

/* Its `ino` is 0 if the entry is absent, or in the trash. */
static int name_of_side(struct path_finder *finder, const struct side *side, struct name *name) {
    const struct inode *inode = &side->inode;
    int result = side->exists ? ancestry_is_within(&finder->ancestry, inode->place.parent) : 0;
    *name = (struct name){result > 0 ? inode->ino : 0, 0, inode->place, inode->mode & S_IFMT};
    if (result == -ENOENT)
        return item_damaged(side->meta, finder->ancestry.dead_end, "parent record");
    return result < 0 ? result : 0;
}

static int names_of_pair(struct diff *diff, const struct pair *pair, struct name *old,
                         struct name *new) {
    int error = name_of_side(&diff->old, &pair->old, old);
    if (!error)
        error = name_of_side(&diff->new, &pair->new, new);
    if (!error && old->type == new->type) {
        old->other = new->ino;
        new->other = old->ino;
    }
    return error;
}

/* ---- The first pass ---- */

static int gather(void *context, const struct pair *pair) {
    struct diff *diff = context;
    struct name old, new;
    if (item_is_contents(pair->parsed.kind))
        bitmap_add(&diff->touched, pair->key.group);
    if (pair->parsed.kind == ITEM_ENTRY) {
        int error = names_of_pair(diff, pair, &old, &new);
        if (error || old.ino == new.ino)
            return error;
        if (old.ino)
            bitmap_add(&diff->departures, old.ino);
        if (new.ino)
            bitmap_add(&diff->arrivals, new.ino);
    }
    return diff->touched.failed || diff->departures.failed || diff->arrivals.failed ? -ENOMEM : 0;
}

/* ---- Judging one name ---- */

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
    int error = entry_load(meta_of(&diff->old), was->place.parent, place_name(&was->place), &old);
    if (!error)
        error = entry_load(meta_of(&diff->new), is->place.parent, place_name(&is->place), &new);
    if (!error && old.home != HOME_OWN && differ(diff, &old, &new))
        error = tell(diff, DIFF_CHANGED, is, NULL);
    inode_release(&old);
    inode_release(&new);
    return error;
}

static int tell_arrival(struct diff *diff, const struct name *name) {
    bool replaces = name->other && !bitmap_has(&diff->arrivals, name->other);
    return tell(diff, replaces ? DIFF_CHANGED : DIFF_ADDED, name, NULL);
}

static int tell_departure(struct diff *diff, const struct name *name) {
    if (S_ISDIR(name->type))
        numbers_add(&diff->directories, name->ino);
    bool is_replaced =
        name->other && !has_moved(diff, name->other) && !bitmap_has(&diff->arrivals, name->ino);
    return is_replaced ? 0 : tell(diff, DIFF_REMOVED, name, NULL);
}

/* ---- Walking, where the changed items do not say enough ---- */

/* Returns 1 if the item is an entry. */
static int name_of_item(const struct silt_item *item, struct name *name) {
    struct item_key key = key_parse(item->key);
    struct inode inode;
    if (key.kind != ITEM_ENTRY)
        return 0;
    if (item->error || !inode_decode((struct slice){item->value, item->value_size}, &inode))
        return -EIO;
    *name = (struct name){inode.ino, 0, place_of(item->key.group, key.name), inode.mode & S_IFMT};
    return 1;
}

/* Returns 1 if the item is an entry, and the same in another version. */
static int name_if_unchanged(struct meta *other, const struct silt_item *item, struct name *name) {
    int result = name_of_item(item, name);
    if (result <= 0)
        return result;
    struct buffer value = {0};
    result = item_load(other, item->key, &value);
    if (result == 0)
        result = slice_equal(buffer_slice(&value), (struct slice){item->value, item->value_size});
    buffer_free(&value);
    return result == -ENOENT ? 0 : result;
}

/* A tree goes to the trash by one rename, and its items stay as they were. */
static int remove_unchanged(void *context, const struct silt_item *item) {
    struct diff *diff = context;
    struct name name;
    int result = name_if_unchanged(meta_of(&diff->new), item, &name);
    return result > 0 ? tell_departure(diff, &name) : result;
}

/* So does a clone leave it. */
static int add_unchanged(void *context, const struct silt_item *item) {
    struct diff *diff = context;
    struct name name;
    int result = name_if_unchanged(meta_of(&diff->old), item, &name);
    if (result > 0 && S_ISDIR(name.type))
        numbers_add(&diff->directories, name.ino);
    return result > 0 ? tell(diff, DIFF_ADDED, &name, NULL) : result;
}

/* Nothing leads from an inode to its names. */
static int find_names(void *context, const struct silt_item *item) {
    struct diff *diff = context;
    struct name name;
    int result = name_of_item(item, &name);
    if (result <= 0)
        return result;
    if (S_ISDIR(name.type))
        numbers_add(&diff->directories, name.ino);
    if (!bitmap_has(&diff->sought, name.ino))
        return 0;
    uint64_t old;
    int error =
        entry_identify(meta_of(&diff->old), name.place.parent, place_name(&name.place), &old);
    if (!error && (old == name.ino || has_moved(diff, name.ino)))
        error = tell(diff, DIFF_CHANGED, &name, NULL);
    return error || --diff->sought_names ? error : FOUND_ALL;
}

static int walk_directories(struct diff *diff, struct meta *meta, silt_visitor *visit) {
    int result = 0;
    while (!result && !diff->walked.failed && diff->directories.size) {
        diff->directories.size -= sizeof(uint64_t);
        uint64_t ino = numbers_of(&diff->directories)[numbers_count(&diff->directories)];
        if (!bitmap_has(&diff->walked, ino))
            result = silt_scan_at(meta->db, meta->at, ino, 0, SILT_SCAN_VALUES, visit, diff);
        bitmap_add(&diff->walked, ino);
    }
    result = diff->walked.failed || diff->directories.failed ? -ENOMEM : result;
    return result < 0 ? result : 0;
}

static int tell_removal(struct diff *diff, const struct name *name) {
    int error = tell_departure(diff, name);
    return error ? error : walk_directories(diff, meta_of(&diff->old), remove_unchanged);
}

static int tell_addition(struct diff *diff, const struct name *name) {
    if (S_ISDIR(name->type) && name->ino < meta_of(&diff->old)->next_ino)
        numbers_add(&diff->directories, name->ino);
    int error = tell_arrival(diff, name);
    return error ? error : walk_directories(diff, meta_of(&diff->new), add_unchanged);
}

static int tell_sought(struct diff *diff) {
    number_map_free(&diff->walked);
    if (diff->sought_names)
        numbers_add(&diff->directories, META_ROOT);
    return walk_directories(diff, meta_of(&diff->new), find_names);
}

/* ---- Moves. An inode's sort together: departures and then arrivals, each in key order. ---- */

static int add_move(struct diff *diff, bool arrives, const struct name *name) {
    struct buffer *move = &diff->move;
    sortable_put(move, name->ino);
    buffer_put_u8(move, arrives);
    sortable_put(move, diff->move_count++);
    buffer_put_varint(move, name->other);
    buffer_put_varint(move, name->type);
    place_encode(&name->place, move);
    return sorter_drain(&diff->moves, move);
}

/* Of an inode with several names, the last that it leaves is renamed to the first that it gets. */
static int judge_move(void *context, struct slice move) {
    struct diff *diff = context;
    struct cursor cursor = cursor_over(move);
    struct name name = {.ino = sortable_take(&cursor)}, origin = diff->origin;
    bool arrives = cursor_u8(&cursor);
    cursor_u64(&cursor);
    name.other = cursor_varint(&cursor);
    name.type = (uint32_t)cursor_varint(&cursor);
    if (!place_decode(cursor_bytes(&cursor, cursor.left), &name.place))
        return -EIO;

    diff->origin = arrives ? (struct name){0} : name;
    if (!arrives)
        return origin.ino ? tell_removal(diff, &origin) : 0;
    if (!origin.ino)
        return tell_arrival(diff, &name);
    int error = tell(diff, DIFF_RENAMED, &name, &origin);
    return error ? error : compare_entries(diff, &origin, &name);
}

/* ---- The second pass ---- */

static int judge_stayer(struct diff *diff, const struct pair *pair, const struct name *name) {
    if (pair->old.inode.home == HOME_OWN || pair->new.inode.home == HOME_OWN)
        return compare_entries(diff, name, name);
    return differ(diff, &pair->old.inode, &pair->new.inode) ? tell(diff, DIFF_CHANGED, name, NULL)
                                                            : 0;
}

static int judge_entry(struct diff *diff, const struct pair *pair) {
    struct name old, new;
    int error = names_of_pair(diff, pair, &old, &new);
    if (error || old.ino == new.ino)
        return error || !new.ino ? error : judge_stayer(diff, pair, &new);
    if (new.ino)
        error = has_moved(diff, new.ino) ? add_move(diff, true, &new) : tell_addition(diff, &new);
    if (!error && old.ino)
        error = has_moved(diff, old.ino) ? add_move(diff, false, &old) : tell_removal(diff, &old);
    return error;
}

static int judge_linked(struct diff *diff, const struct pair *pair) {
    uint64_t ino = pair->key.group;
    if (!pair->old.exists || !pair->new.exists || ino == META_TRASH ||
        !differ(diff, &pair->old.inode, &pair->new.inode))
        return 0;
    if (ino == META_ROOT)
        return diff->visit(diff->context,
                           &(struct difference){.kind = DIFF_CHANGED, .type = S_IFDIR});
    bitmap_add(&diff->sought, ino);
    diff->sought_names += pair->new.inode.nlink;
    return diff->sought.failed ? -ENOMEM : 0;
}

static int judge(void *context, const struct pair *pair) {
    if (pair->parsed.kind == ITEM_INODE)
        return judge_linked(context, pair);
    return pair->parsed.kind == ITEM_ENTRY ? judge_entry(context, pair) : 0;
}

int diff_trees(struct meta *older, struct meta *newer, diff_visitor *visit, void *context) {
    struct silt_stats stats;
    silt_stats(newer->db, &stats);
    struct diff diff = {.old.ancestry = {.meta = older, .top = META_ROOT},
                        .new.ancestry = {.meta = newer, .top = META_ROOT},
                        .moves.is_secret = stats.is_encrypted,
                        .visit = visit,
                        .context = context};
    int error = pair_walk(&(struct pair_walk){older, newer, .visit = gather, .context = &diff});
    if (!error)
        error = pair_walk(&(struct pair_walk){older, newer, .visit = judge, .context = &diff});
    if (!error)
        error = sorter_finish(&diff.moves, judge_move, &diff);
    if (!error)
        error = tell_sought(&diff);
    struct number_map *maps[] = {&diff.departures, &diff.arrivals, &diff.touched, &diff.sought,
                                 &diff.walked};
    for (size_t i = 0; i < sizeof maps / sizeof(struct number_map *); i++)
        number_map_free(maps[i]);
    sorter_destroy(&diff.moves);
    buffer_free(&diff.move);
    buffer_free(&diff.directories);
    path_finder_destroy(&diff.old);
    path_finder_destroy(&diff.new);
    return error == -EUCLEAN ? -EIO : error;
}
