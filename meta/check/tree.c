/* The walk: entries, the inodes in them, and the counts that tie them together. */
#include <inttypes.h>

#include "meta/check/checker.h"

/* An inode's value in checker.links holds its type, a flag, and the number of links seen. */
enum { LINK_DAMAGED = 1, LINK_COUNT_SHIFT = 16, PROGRESS_FILES = 64 };

struct tally {
    struct checker *checker;
    const struct inode *directory;
    uint64_t entries;
    uint64_t subdirectories;
    struct number_map xattr_names;
    bool has_gap;
    bool has_unknown_entry;
};

/* A stack holds whole inodes, since a stale one cannot be loaded again. */
static void push(struct checker *checker, struct buffer *stack, const struct inode *directory) {
    size_t start = stack->size;
    buffer_put_varint(stack, directory->place.parent);
    buffer_put_string(stack, place_name(&directory->place));
    inode_encode(directory, stack);
    buffer_put_u64(stack, start);
    checker_fail(checker, buffer_error(stack));
}

static bool pop(struct checker *checker, struct buffer *stack, struct inode *directory) {
    size_t end = stack->size - sizeof(uint64_t);
    stack->size = load_u64(stack->data + end);
    buffer_put_bytes(&directory->stored, stack->data + stack->size, end - stack->size);
    checker_fail(checker, buffer_error(&directory->stored));
    struct cursor cursor = cursor_over(buffer_slice(&directory->stored));
    uint64_t parent = cursor_varint(&cursor);
    directory->place = place_of(parent, cursor_string(&cursor, META_NAME_MAX));
    return inode_decode(cursor_bytes(&cursor, cursor.left), directory);
}

static void remove_entry(struct checker *checker, const struct place *place, const char *problem) {
    checker_problem(checker, LOSS, place, "%s", problem);
    checker_action(checker, place, "removed");
    checker_delete(checker, place_key(place));
    checker_commit(checker);
}

static void detach_damaged(struct checker *checker, struct inode *inode) {
    checker_problem(checker, LOSS, &inode->place, "its data is damaged");
    checker_action(checker, &inode->place,
                   "moving to lost+found as #%" PRIu64 ", with holes for the damage", inode->ino);
    checker_delete(checker, place_key(&inode->place));
    if (inode->home == HOME_ENTRY) {
        inode->home = HOME_OWN;
        checker_put_inode(checker, inode);
    }
    checker_commit(checker);
}

static void count_file(struct checker *checker, uint64_t ino) {
    const struct check_options *options = checker->options;
    checker_reach(checker, ino);
    if (++checker->result.files % PROGRESS_FILES == 0 && options->progress)
        options->progress(options->context,
                          (struct progress){"checking files", checker->result.files,
                                            checker->files_expected, checker->result.files, 0});
}

/* A file with nothing outside its entry can simply take another number. */
static void check_duplicate(struct checker *checker, struct inode *inode) {
    if (inode->home == HOME_OWN || S_ISDIR(inode->mode) || inode_has_items(inode)) {
        remove_entry(checker, &inode->place, "its inode belongs to another entry");
        return;
    }
    checker_problem(checker, REPAIRABLE, &inode->place, "its inode number is also another file's");
    checker->result.files++;
    if (checker->kind != PASS_REPAIRS)
        return;
    inode->ino = checker->next_ino++;
    checker_put_inode(checker, inode);
    checker_put_counters(checker);
    checker_commit(checker);
}

static void check_link(struct checker *checker, struct inode *inode) {
    uint64_t ino = inode->ino, type = inode->mode & S_IFMT;
    uint64_t known = number_map_get(&checker->links, ino);
    if (known ? (known & S_IFMT) != type : bitmap_has(&checker->reached, ino)) {
        check_duplicate(checker, inode);
        return;
    }
    if (!known) {
        if (!checker_load_own(checker, ino, inode) || (inode->mode & S_IFMT) != type) {
            remove_entry(checker, &inode->place, "its inode is lost");
            return;
        }
        count_file(checker, ino);
        contents_check_xattrs(checker, inode);
        known = type | (contents_check(checker, inode) ? 0 : LINK_DAMAGED);
    }
    number_map_set(&checker->links, ino, known + (1 << LINK_COUNT_SHIFT));
    if (known & LINK_DAMAGED)
        detach_damaged(checker, inode);
}

static void check_parent_record(struct checker *checker, const struct inode *directory) {
    struct place recorded;
    if (checker_load_parent(checker, directory->ino, &recorded) &&
        place_equal(&recorded, &directory->place))
        return;
    checker_problem(checker, REPAIRABLE, &directory->place,
                    "its parent record is missing or wrong");
    checker_put_parent(checker, directory);
    checker_commit(checker);
}

static void set_link_count(struct checker *checker, struct inode *inode, uint64_t links) {
    checker_problem(checker, REPAIRABLE, &inode->place,
                    "its link count is %" PRIu32 ", not %" PRIu64, inode->nlink, links);
    inode->nlink = (uint32_t)links;
    checker_put_inode(checker, inode);
    checker_commit(checker);
}

static void check_embedded(struct checker *checker, struct inode *inode) {
    count_file(checker, inode->ino);
    if (S_ISDIR(inode->mode)) {
        check_parent_record(checker, inode);
        push(checker, &checker->pending, inode);
        return;
    }
    if (inode->nlink != 1)
        set_link_count(checker, inode, 1);
    contents_check_xattrs(checker, inode);
    if (!contents_check(checker, inode))
        detach_damaged(checker, inode);
}

static bool has_moved(struct checker *checker, const struct inode *directory) {
    struct place recorded;
    return bitmap_has(&checker->reached, directory->ino) ||
           (checker_load_parent(checker, directory->ino, &recorded) &&
            !place_equal(&recorded, &directory->place));
}

/* These two are for an entry whose latest change may be lost. Unless its inode turns out to live on
 * elsewhere, a directory stays for the sake of what is in it, and a file goes to lost+found. */
static void check_stale_directory(struct checker *checker, struct inode *directory) {
    if (has_moved(checker, directory)) {
        remove_entry(checker, &directory->place, "its latest version may be lost");
        return;
    }
    checker_problem(checker, LOSS, &directory->place, "its latest attributes may be lost");
    checker_action(checker, &directory->place, "kept, perhaps with older attributes or name");
    checker_put_inode(checker, directory);
    checker_commit(checker);
    check_embedded(checker, directory);
}

static void check_stale_file(struct checker *checker, struct inode *inode) {
    if (inode->home == HOME_ENTRY &&
        checker_load(checker, key_of_inode(inode->ino), &checker->scratch) != 0) {
        checker_action(checker, &inode->place, "saving an older version in lost+found as #%" PRIu64,
                       inode->ino);
        inode->home = HOME_OWN;
        checker_put_inode(checker, inode);
    }
    remove_entry(checker, &inode->place, "its latest version may be lost");
}

static void check_entry(struct tally *tally, const struct silt_item *item, struct slice name) {
    struct checker *checker = tally->checker;
    struct inode inode = {.place = place_of(item->key.group, name)};
    bool legible = (!item->error || item->is_stale) &&
                   inode_decode((struct slice){item->value, item->value_size}, &inode) &&
                   !ino_is_top(inode.ino) && inode.ino < INO_LIMIT;
    tally->entries++;
    tally->subdirectories += legible && S_ISDIR(inode.mode);
    tally->has_unknown_entry |= !legible;
    if (!legible)
        remove_entry(checker, &inode.place, "its entry is damaged");
    else if (item->is_stale && S_ISDIR(inode.mode))
        push(checker, &checker->stale, &inode);
    else if (item->is_stale)
        check_stale_file(checker, &inode);
    else if (inode.home == HOME_OWN)
        check_link(checker, &inode);
    else if (bitmap_has(&checker->reached, inode.ino))
        check_duplicate(checker, &inode);
    else
        check_embedded(checker, &inode);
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
        contents_drop_stray(tally->checker, directory, item->key);
    return tally->checker->error;
}

static void check_directory(struct checker *checker, struct inode *directory, bool rebuilt) {
    bitmap_add(&checker->directories, directory->ino);
    contents_check_xattrs(checker, directory);
    struct tally tally = {.checker = checker, .directory = directory};
    checker_scan(checker, directory->ino, check_item, &tally);
    number_map_free(&tally.xattr_names);

    uint64_t links = 2 + tally.subdirectories, recorded = directory->size;
    if (tally.entries == recorded && (links == directory->nlink || tally.has_unknown_entry))
        return;
    if (!rebuilt && tally.has_gap && tally.entries < recorded)
        checker_problem(checker, LOSS, &directory->place, "%" PRIu64 " of its entries are lost",
                        recorded - tally.entries);
    else if (!rebuilt)
        checker_problem(checker, REPAIRABLE, &directory->place,
                        "it has %" PRIu64 " entries and %" PRIu64 " links, but counts %" PRIu64
                        " and %" PRIu32,
                        tally.entries, links, recorded, directory->nlink);
    directory->size = tally.entries;
    directory->nlink = (uint32_t)links;
    checker_put_inode(checker, directory);
    checker_commit(checker);
}

/* Stale directories wait for the sound ones, among which their newer entries may be. */
void tree_check(struct checker *checker, struct inode *top, bool rebuilt) {
    count_file(checker, top->ino);
    check_directory(checker, top, rebuilt);
    while ((checker->pending.size || checker->stale.size) && !checker->error) {
        struct inode directory = {0};
        if (checker->pending.size) {
            if (pop(checker, &checker->pending, &directory))
                check_directory(checker, &directory, false);
        } else if (pop(checker, &checker->stale, &directory)) {
            check_stale_directory(checker, &directory);
        }
        inode_release(&directory);
    }
}

void tree_check_link_counts(struct checker *checker) {
    for (size_t i = 0; i < checker->links.capacity && !checker->error; i++) {
        struct number_slot slot = checker->links.slots[i];
        if (!slot.value || slot.value & LINK_DAMAGED)
            continue;
        struct inode inode = {.place.parent = slot.key};
        if (checker_load_own(checker, slot.key, &inode) &&
            inode.nlink != slot.value >> LINK_COUNT_SHIFT)
            set_link_count(checker, &inode, slot.value >> LINK_COUNT_SHIFT);
        inode_release(&inode);
    }
}
