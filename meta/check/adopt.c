/* Groups that no entry leads to. A directory goes back where its parent record says, if it can.
 * Everything else goes to lost+found, named by its number. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/check/checker.h"

enum remains { REMAINS_NOTHING, REMAINS_SCRAPS, REMAINS_OF_FILE, REMAINS_OF_DIRECTORY };

static int classify_item(void *context, const struct silt_item *item) {
    enum remains *remains = context;
    if (item->is_gap)
        return 0;
    bool legible = (!item->error || item->is_stale) && item->key.group < INO_LIMIT;
    enum item_kind kind = legible ? key_parse(item->key).kind : ITEM_UNKNOWN;
    if (kind == ITEM_ENTRY || kind == ITEM_PARENT)
        *remains = REMAINS_OF_DIRECTORY;
    else
        *remains = kind == ITEM_CHUNK || kind == ITEM_INODE ? REMAINS_OF_FILE : REMAINS_SCRAPS;
    return *remains != REMAINS_SCRAPS;
}

static enum remains classify(struct checker *checker, uint64_t group) {
    enum remains remains = REMAINS_NOTHING;
    if (!bitmap_has(&checker->reached, group))
        checker_scan(checker, group, classify_item, &remains);
    return remains;
}

/* A name whose entry is damaged is as good as vacant. */
static bool is_vacant(struct checker *checker, const struct place *place) {
    return checker_load(checker, place_key(place), &checker->scratch) != 0;
}

/* `name`, or if `attempt` is not 0, `name.attempt`. */
static struct place numbered_place(uint64_t parent, const char *name, uint64_t attempt) {
    char text[META_NAME_MAX];
    snprintf(text, sizeof text, "%s%s%.0" PRIu64, name, attempt ? "." : "", attempt);
    return place_of(parent, slice_of_text(text));
}

static void attach_directory(struct checker *checker, const struct inode *directory) {
    checker_put_inode(checker, directory);
    checker_put_parent(checker, directory);
    checker_put_counters(checker);
    checker_commit(checker);
}

static uint64_t find_lost_and_found(struct checker *checker) {
    for (uint64_t attempt = 0; !checker->lost_and_found; attempt++) {
        struct inode inode = {0};
        struct place place = numbered_place(META_ROOT, "lost+found", attempt);
        if (is_vacant(checker, &place)) {
            inode = checker_new_inode(checker, checker->next_ino++, S_IFDIR);
            inode.place = place;
            attach_directory(checker, &inode);
        } else if (!inode_decode(buffer_slice(&checker->scratch), &inode) || !S_ISDIR(inode.mode)) {
            continue;
        }
        checker->lost_and_found = inode.ino;
    }
    return checker->lost_and_found;
}

static struct place place_in_lost_and_found(struct checker *checker, uint64_t ino) {
    char name[sizeof "#18446744073709551615"];
    snprintf(name, sizeof name, "#%" PRIu64, ino);
    struct place place;
    uint64_t attempt = 0;
    do
        place = numbered_place(find_lost_and_found(checker), name, attempt++);
    while (!is_vacant(checker, &place));
    return place;
}

static void adopt_directory(struct checker *checker, uint64_t ino) {
    struct inode directory = checker_new_inode(checker, ino, S_IFDIR);
    directory.place.parent = ino;
    checker_problem(checker, LOSS, &directory.place,
                    "the directory has lost its entry and attributes");
    if (checker->kind == PASS_REPAIRS) {
        contents_revive(checker, &directory, true);
        if (!checker_load_parent(checker, ino, &directory.place) ||
            !bitmap_has(&checker->directories, directory.place.parent) ||
            !is_vacant(checker, &directory.place))
            directory.place = place_in_lost_and_found(checker, ino);
        attach_directory(checker, &directory);
        checker_action(checker, &directory.place, "restored, with a new owner and mode 0700");
    }
    tree_check(checker, &directory, true);
    inode_release(&directory);
}

/* The topmost goes first, since it brings with it whatever is still below it. */
static void adopt_with_ancestors(struct checker *checker, uint64_t ino) {
    struct buffer chain = {0};
    struct number_map climbed = {0};
    struct place place = {.parent = ino};
    do {
        numbers_add(&chain, place.parent);
        bitmap_add(&climbed, place.parent);
    } while (!climbed.failed && checker_load_parent(checker, place.parent, &place) &&
             !bitmap_has(&climbed, place.parent) &&
             classify(checker, place.parent) == REMAINS_OF_DIRECTORY);
    checker_fail(checker, chain.failed || climbed.failed ? -ENOMEM : 0);
    for (size_t i = numbers_count(&chain); !checker->error && i-- > 0;) {
        if (!bitmap_has(&checker->reached, numbers_of(&chain)[i]))
            adopt_directory(checker, numbers_of(&chain)[i]);
    }
    buffer_free(&chain);
    number_map_free(&climbed);
}

static int delete_item(void *context, const struct silt_item *item) {
    struct checker *checker = context;
    if (!item->is_gap) {
        checker_delete(checker, item->key);
        checker_commit(checker);
    }
    return checker->error;
}

static void adopt_file(struct checker *checker, uint64_t ino) {
    struct inode file = {.ino = ino};
    contents_revive(checker, &file, false);
    bool has_inode = checker_load_own(checker, ino, &file);
    if (!has_inode) {
        inode_release(&file);
        file = checker_new_inode(checker, ino, S_IFREG);
        file.size = INT64_MAX;
        contents_revive(checker, &file, true);
    }
    file.home = HOME_OWN;
    file.nlink = 1;
    uint64_t end = contents_salvage(checker, &file);
    file.size = has_inode ? file.size : end;
    if (has_inode || end > 0) {
        file.place = place_in_lost_and_found(checker, ino);
        checker_put_inode(checker, &file);
        checker_put_link(checker, &file);
        checker_commit(checker);
        checker_action(checker, &file.place, "saved");
    } else {
        checker_scan(checker, ino, delete_item, checker);
    }
    inode_release(&file);
}

static void adopt_other(struct checker *checker, uint64_t group, enum remains remains) {
    checker_problem(checker, LOSS, &(struct place){.parent = group},
                    remains == REMAINS_OF_FILE ? "the file has lost its name"
                                               : "only scraps are left");
    if (group < INO_LIMIT)
        checker_reach(checker, group);
    checker->result.files += remains == REMAINS_OF_FILE;
    if (checker->kind == PASS_REPAIRS && remains == REMAINS_OF_FILE)
        adopt_file(checker, group);
    else if (checker->kind == PASS_REPAIRS)
        checker_scan(checker, group, delete_item, checker);
}

static int compare_slots(const void *a, const void *b) {
    const struct number_slot *x = a, *y = b;
    return (x->key > y->key) - (x->key < y->key);
}

/* The words of the bitmap that have unreached groups, in order. */
static void list_unreached(const struct checker *checker, struct buffer *list) {
    for (size_t i = 0; i < checker->present.capacity; i++) {
        struct number_slot slot = checker->present.slots[i];
        slot.value &= ~number_map_get(&checker->reached, slot.key);
        if (slot.value)
            buffer_put_bytes(list, &slot, sizeof slot);
    }
    if (list->size)
        qsort(list->data, list->size / sizeof(struct number_slot), sizeof(struct number_slot),
              compare_slots);
}

static void adopt_listed(struct checker *checker, const struct buffer *list, bool directories) {
    const struct number_slot *slots = (const struct number_slot *)(void *)list->data;
    for (size_t i = 0; i < list->size / sizeof *slots; i++) {
        for (uint64_t bits = slots[i].value; bits && !checker->error; bits &= bits - 1) {
            uint64_t group = slots[i].key * 64 + (uint64_t)__builtin_ctzll(bits);
            enum remains remains = classify(checker, group);
            if (directories && remains == REMAINS_OF_DIRECTORY)
                adopt_with_ancestors(checker, group);
            else if (!directories && remains != REMAINS_NOTHING)
                adopt_other(checker, group, remains);
        }
    }
}

void adopt_unreached(struct checker *checker) {
    struct buffer list = {0};
    list_unreached(checker, &list);
    checker_fail(checker, buffer_error(&list));
    adopt_listed(checker, &list, true);
    adopt_listed(checker, &list, false);
    buffer_free(&list);
}
