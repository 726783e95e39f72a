/* The walk: entries, the inodes in them, and the counts that tie them together. */
#include <inttypes.h>

#include "meta/check/round.h"

/* An inode's value in round.links holds its type, a flag, and the number of links seen. */
enum { LINK_DAMAGED = 1, LINK_COUNT_SHIFT = 16, PROGRESS_FILES = 1 << 16 };

struct tally {
    struct round *round;
    const struct inode *directory;
    uint64_t entries;
    uint64_t subdirectories;
    struct number_map xattr_names;
    bool has_gap;
    bool has_unknown_entry;
};

/* The stack holds whole inodes, since a stale one cannot be loaded again. */
static void push(struct round *round, const struct inode *directory) {
    struct buffer *pending = &round->pending;
    size_t start = pending->size;
    buffer_put_varint(pending, directory->place.parent);
    buffer_put_string(pending, place_name(&directory->place));
    inode_encode(directory, pending);
    buffer_put_u64(pending, start);
    round_fail(round, buffer_error(pending));
}

static bool pop(struct round *round, struct inode *directory) {
    struct buffer *pending = &round->pending;
    size_t end = pending->size - sizeof(uint64_t);
    pending->size = load_u64(pending->data + end);
    buffer_put_bytes(&directory->stored, pending->data + pending->size, end - pending->size);
    round_fail(round, buffer_error(&directory->stored));
    struct cursor cursor = cursor_over(buffer_slice(&directory->stored));
    uint64_t parent = cursor_varint(&cursor);
    directory->place = place_of(parent, cursor_string(&cursor, META_NAME_MAX));
    return inode_decode(cursor_bytes(&cursor, cursor.left), directory);
}

static void remove_entry(struct round *round, const struct place *place, const char *problem) {
    round_problem(round, LOSS, place, "%s", problem);
    round_action(round, place, "removed");
    round_delete(round, place_key(place));
    round_commit(round);
}

static void detach_damaged(struct round *round, struct inode *inode) {
    round_problem(round, LOSS, &inode->place, "its data is damaged");
    round_action(round, &inode->place,
                 "moving to lost+found as #%" PRIu64 ", with holes for the damage", inode->ino);
    round_delete(round, place_key(&inode->place));
    if (inode->home == HOME_ENTRY) {
        inode->home = HOME_OWN;
        round_put_inode(round, inode);
    }
    round_commit(round);
}

static void count_file(struct round *round, uint64_t ino) {
    const struct check_options *options = round->options;
    round_reach(round, ino);
    if (++round->result.files % PROGRESS_FILES == 0 && options->progress)
        options->progress(options->context, "checking files", round->result.files,
                          round->files_expected);
}

/* A file with nothing outside its entry can simply take another number. */
static void check_duplicate(struct round *round, struct inode *inode) {
    if (inode->home == HOME_OWN || S_ISDIR(inode->mode) || inode_has_items(inode)) {
        remove_entry(round, &inode->place, "its inode belongs to another entry");
        return;
    }
    round_problem(round, REPAIRABLE, &inode->place, "its inode number is also another file's");
    round->result.files++;
    if (round->kind != ROUND_REPAIRS)
        return;
    inode->ino = round->next_ino++;
    round_put_inode(round, inode);
    round_put_counters(round);
    round_commit(round);
}

static void check_link(struct round *round, struct inode *inode) {
    uint64_t ino = inode->ino, type = inode->mode & S_IFMT;
    uint64_t known = number_map_get(&round->links, ino);
    if (known ? (known & S_IFMT) != type : bitmap_has(&round->reached, ino)) {
        check_duplicate(round, inode);
        return;
    }
    if (!known) {
        if (!round_load_own(round, ino, inode) || (inode->mode & S_IFMT) != type) {
            remove_entry(round, &inode->place, "its inode is lost");
            return;
        }
        count_file(round, ino);
        contents_check_xattrs(round, inode);
        known = type | (contents_check(round, inode) ? 0 : LINK_DAMAGED);
    }
    number_map_set(&round->links, ino, known + (1 << LINK_COUNT_SHIFT));
    if (known & LINK_DAMAGED)
        detach_damaged(round, inode);
}

static void check_parent_record(struct round *round, const struct inode *directory) {
    struct place recorded;
    if (round_load_parent(round, directory->ino, &recorded) &&
        recorded.parent == directory->place.parent &&
        slice_equal(place_name(&recorded), place_name(&directory->place)))
        return;
    round_problem(round, REPAIRABLE, &directory->place, "its parent record is missing or wrong");
    round_put_parent(round, directory);
    round_commit(round);
}

static void set_link_count(struct round *round, struct inode *inode, uint64_t links) {
    round_problem(round, REPAIRABLE, &inode->place, "its link count is %" PRIu32 ", not %" PRIu64,
                  inode->nlink, links);
    inode->nlink = (uint32_t)links;
    round_put_inode(round, inode);
    round_commit(round);
}

static void check_embedded(struct round *round, struct inode *inode) {
    count_file(round, inode->ino);
    if (S_ISDIR(inode->mode)) {
        check_parent_record(round, inode);
        push(round, inode);
        return;
    }
    if (inode->nlink != 1)
        set_link_count(round, inode, 1);
    contents_check_xattrs(round, inode);
    if (!contents_check(round, inode))
        detach_damaged(round, inode);
}

/* The entry's latest change may be lost. A directory stays, for the sake of what is in it. A file
 * goes to lost+found, unless its inode turns out to live on elsewhere. */
static void check_stale(struct round *round, const struct silt_item *item, struct inode *inode) {
    if (S_ISDIR(inode->mode) && !bitmap_has(&round->reached, inode->ino)) {
        round_problem(round, LOSS, &inode->place, "its latest attributes may be lost");
        round_action(round, &inode->place, "kept, perhaps with older attributes");
        round_revive(round, item);
        round_commit(round);
        check_embedded(round, inode);
        return;
    }
    if (inode->home == HOME_ENTRY && !S_ISDIR(inode->mode) &&
        round_load(round, key_of_inode(inode->ino), &round->scratch) != 0) {
        round_action(round, &inode->place, "saving an older version in lost+found as #%" PRIu64,
                     inode->ino);
        inode->home = HOME_OWN;
        round_put_inode(round, inode);
    }
    remove_entry(round, &inode->place, "its latest version may be lost");
}

static void check_entry(struct tally *tally, const struct silt_item *item, struct slice name) {
    struct round *round = tally->round;
    struct inode inode = {.place = place_of(item->key.group, name)};
    bool legible = (!item->error || item->is_stale) &&
                   inode_decode((struct slice){item->value, item->value_size}, &inode) &&
                   !ino_is_top(inode.ino) && inode.ino < INO_LIMIT;
    tally->entries++;
    tally->subdirectories += legible && S_ISDIR(inode.mode);
    tally->has_unknown_entry |= !legible;
    if (!legible)
        remove_entry(round, &inode.place, "its entry is damaged");
    else if (item->is_stale)
        check_stale(round, item, &inode);
    else if (inode.home == HOME_OWN)
        check_link(round, &inode);
    else if (bitmap_has(&round->reached, inode.ino))
        check_duplicate(round, &inode);
    else
        check_embedded(round, &inode);
    inode_release(&inode);
}

static int check_item(void *context, const struct silt_item *item) {
    struct tally *tally = context;
    const struct inode *directory = tally->directory;
    tally->has_gap |= item->is_gap;
    if (item->is_gap)
        return 0;
    struct item_key key = key_parse(item->key);
    if (key.kind == ITEM_ENTRY)
        check_entry(tally, item, key.name);
    else if (key.kind != (ino_is_top(directory->ino) ? ITEM_INODE : ITEM_PARENT) &&
             !(key.kind == ITEM_XATTR &&
               contents_has_xattr(directory, key.name, &tally->xattr_names)))
        contents_drop_stray(tally->round, directory, item->key);
    return tally->round->error;
}

static void check_directory(struct round *round, struct inode *directory, bool rebuilt) {
    bitmap_add(&round->directories, directory->ino);
    contents_check_xattrs(round, directory);
    struct tally tally = {.round = round, .directory = directory};
    round_scan(round, directory->ino, check_item, &tally);
    number_map_free(&tally.xattr_names);

    uint64_t links = 2 + tally.subdirectories, recorded = directory->size;
    if (tally.entries == recorded && (links == directory->nlink || tally.has_unknown_entry))
        return;
    if (!rebuilt && tally.has_gap && tally.entries < recorded)
        round_problem(round, LOSS, &directory->place, "%" PRIu64 " of its entries are lost",
                      recorded - tally.entries);
    else if (!rebuilt)
        round_problem(round, REPAIRABLE, &directory->place,
                      "it has %" PRIu64 " entries and %" PRIu64 " links, but counts %" PRIu64
                      " and %" PRIu32,
                      tally.entries, links, recorded, directory->nlink);
    directory->size = tally.entries;
    directory->nlink = (uint32_t)links;
    round_put_inode(round, directory);
    round_commit(round);
}

void tree_check(struct round *round, struct inode *top, bool rebuilt) {
    count_file(round, top->ino);
    check_directory(round, top, rebuilt);
    while (round->pending.size && !round->error) {
        struct inode directory = {0};
        if (pop(round, &directory))
            check_directory(round, &directory, false);
        inode_release(&directory);
    }
}

void tree_check_link_counts(struct round *round) {
    for (size_t i = 0; i < round->links.capacity && !round->error; i++) {
        struct number_slot slot = round->links.slots[i];
        if (!slot.value || slot.value & LINK_DAMAGED)
            continue;
        struct inode inode = {.place.parent = slot.key};
        if (round_load_own(round, slot.key, &inode) &&
            inode.nlink != slot.value >> LINK_COUNT_SHIFT)
            set_link_count(round, &inode, slot.value >> LINK_COUNT_SHIFT);
        inode_release(&inode);
    }
}
