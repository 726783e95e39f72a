/* The store lists the keys, and their old values are looked up. */
#include "meta/version/pair.h"

#include <errno.h>

struct walker {
    const struct pair_walk *walk;
    uint64_t old_next_ino; /* no later group has anything in the older version */
    struct buffer old_value, new_value;
};

static int load_old(struct walker *walker, struct pair *pair, bool with_value) {
    struct meta *older = pair->old.meta;
    if (!older || pair->key.group >= walker->old_next_ino)
        return 0;
    int error = with_value ? item_load(older, pair->key, &walker->old_value)
                           : silt_get_at(older->db, older->at, pair->key, NULL);
    pair->old.exists = !error;
    pair->old.value = with_value && !error ? buffer_slice(&walker->old_value) : (struct slice){0};
    return error == -ENOENT ? 0 : error;
}

static bool decode(const struct pair *pair, struct side *side) {
    bool is_entry = pair->parsed.kind == ITEM_ENTRY;
    side->has_inode = side->exists && (is_entry || pair->parsed.kind == ITEM_INODE);
    if (side->has_inode && is_entry)
        side->inode.place = place_of(pair->key.group, pair->parsed.name);
    return !side->has_inode || inode_decode(side->value, &side->inode);
}

static int visit_change(void *context, const struct silt_item *item) {
    struct walker *walker = context;
    const struct pair_walk *walk = walker->walk;
    struct pair pair = {item->key,
                        key_parse(item->key),
                        {item->key.group, item->resume},
                        .old.meta = walk->older,
                        .new = {.meta = walk->newer, .exists = !item->is_deleted}};
    bool is_contents = item_is_contents(pair.parsed.kind);
    bool with_old = !is_contents || walk->with_old_contents,
         with_new = !is_contents || walk->with_new_contents;
    int error = load_old(walker, &pair, with_old);
    if (!error && with_new && pair.new.exists)
        error = item_value(walk->newer, item, &walker->new_value, &pair.new.value);
    if (error)
        return error;
    if (pair.old.exists == pair.new.exists &&
        (!pair.new.exists || (with_old && with_new && slice_equal(pair.old.value, pair.new.value))))
        return 0;
    return decode(&pair, &pair.old) && decode(&pair, &pair.new) ? walk->visit(walk->context, &pair)
                                                                : -EUCLEAN;
}

int pair_walk(const struct pair_walk *walk) {
    struct meta *older = walk->older, *newer = walk->newer;
    struct walker walker = {.walk = walk,
                            .old_next_ino = older && older->files ? older->next_ino : UINT64_MAX};
    int result = silt_changes(
        newer->db, newer->at, older ? meta_snapshot_of(older)->sequence : 0, walk->from,
        walk->with_new_contents ? SILT_SCAN_VALUES : SILT_SCAN_SMALL_VALUES, visit_change, &walker);
    buffer_free(&walker.old_value);
    buffer_free(&walker.new_value);
    return result;
}

int pair_is_orphan(struct meta *meta, uint64_t ino) {
    struct key_space space;
    int error = meta ? silt_get_at(meta->db, meta->at, key_of_orphan(ino, &space), NULL) : -ENOENT;
    return error == -ENOENT ? 0 : (error ? error : 1);
}

int pair_is_garbage(struct meta *meta, uint64_t group) {
    struct key_space space;
    struct buffer mark = {0};
    int error = item_load(meta, key_of_orphan(group, &space), &mark);
    bool is_garbage = !error && mark.size == 0;
    buffer_free(&mark);
    return error && error != -ENOENT ? error : is_garbage;
}
