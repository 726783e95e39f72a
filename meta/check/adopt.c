/* Groups that no entry leads to. A directory goes back where its parent record says, if it can.
 * Everything else goes to lost+found, named by its number. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/check/round.h"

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

static enum remains classify(struct round *round, uint64_t group) {
    enum remains remains = REMAINS_NOTHING;
    if (!bitmap_has(&round->reached, group))
        round_scan(round, group, classify_item, &remains);
    return remains;
}

/* A name whose entry is damaged is as good as vacant. */
static bool is_vacant(struct round *round, const struct place *place) {
    return round_load(round, place_key(place), &round->scratch) != 0;
}

/* `name`, or if `attempt` is not 0, `name.attempt`. */
static struct place numbered_place(uint64_t parent, const char *name, uint64_t attempt) {
    char text[META_NAME_MAX];
    snprintf(text, sizeof text, "%s%s%.0" PRIu64, name, attempt ? "." : "", attempt);
    return place_of(parent, slice_of_text(text));
}

static void attach_directory(struct round *round, const struct inode *directory) {
    round_put_inode(round, directory);
    round_put_parent(round, directory);
    round_put_counters(round);
    round_commit(round);
}

static uint64_t find_lost_and_found(struct round *round) {
    for (uint64_t attempt = 0; !round->lost_and_found; attempt++) {
        struct inode inode = {0};
        struct place place = numbered_place(META_ROOT, "lost+found", attempt);
        if (is_vacant(round, &place)) {
            inode = round_new_inode(round, round->next_ino++, S_IFDIR);
            inode.place = place;
            attach_directory(round, &inode);
        } else if (!inode_decode(buffer_slice(&round->scratch), &inode) || !S_ISDIR(inode.mode)) {
            continue;
        }
        round->lost_and_found = inode.ino;
    }
    return round->lost_and_found;
}

static struct place place_in_lost_and_found(struct round *round, uint64_t ino) {
    char name[sizeof "#18446744073709551615"];
    snprintf(name, sizeof name, "#%" PRIu64, ino);
    struct place place;
    uint64_t attempt = 0;
    do
        place = numbered_place(find_lost_and_found(round), name, attempt++);
    while (!is_vacant(round, &place));
    return place;
}

static void adopt_directory(struct round *round, uint64_t ino) {
    struct inode directory = round_new_inode(round, ino, S_IFDIR);
    directory.place.parent = ino;
    round_problem(round, LOSS, &directory.place, "the directory has lost its entry and attributes");
    if (round->kind == ROUND_REPAIRS) {
        contents_revive(round, &directory, true);
        if (!round_load_parent(round, ino, &directory.place) ||
            !bitmap_has(&round->directories, directory.place.parent) ||
            !is_vacant(round, &directory.place))
            directory.place = place_in_lost_and_found(round, ino);
        attach_directory(round, &directory);
        round_action(round, &directory.place, "restored, with a new owner and mode 0700");
    }
    tree_check(round, &directory, true);
    inode_release(&directory);
}

/* The topmost goes first, since it brings with it whatever is still below it. */
static void adopt_with_ancestors(struct round *round, uint64_t ino) {
    struct buffer chain = {0};
    struct number_map climbed = {0};
    struct place place = {.parent = ino};
    do {
        numbers_add(&chain, place.parent);
        bitmap_add(&climbed, place.parent);
    } while (!climbed.failed && round_load_parent(round, place.parent, &place) &&
             !bitmap_has(&climbed, place.parent) &&
             classify(round, place.parent) == REMAINS_OF_DIRECTORY);
    round_fail(round, chain.failed || climbed.failed ? -ENOMEM : 0);
    for (size_t i = numbers_count(&chain); !round->error && i-- > 0;) {
        if (!bitmap_has(&round->reached, numbers_of(&chain)[i]))
            adopt_directory(round, numbers_of(&chain)[i]);
    }
    buffer_free(&chain);
    number_map_free(&climbed);
}

static int delete_item(void *context, const struct silt_item *item) {
    struct round *round = context;
    if (!item->is_gap) {
        round_delete(round, item->key);
        round_commit(round);
    }
    return round->error;
}

static void adopt_file(struct round *round, uint64_t ino) {
    struct inode file = {.ino = ino};
    contents_revive(round, &file, false);
    bool has_inode = round_load_own(round, ino, &file);
    if (!has_inode) {
        inode_release(&file);
        file = round_new_inode(round, ino, S_IFREG);
        file.size = INT64_MAX;
        contents_revive(round, &file, true);
    }
    file.home = HOME_OWN;
    file.nlink = 1;
    uint64_t end = contents_salvage(round, &file);
    file.size = has_inode ? file.size : end;
    if (has_inode || end > 0) {
        file.place = place_in_lost_and_found(round, ino);
        round_put_inode(round, &file);
        round_put_link(round, &file);
        round_commit(round);
        round_action(round, &file.place, "saved");
    } else {
        round_scan(round, ino, delete_item, round);
    }
    inode_release(&file);
}

static void adopt_other(struct round *round, uint64_t group, enum remains remains) {
    round_problem(round, LOSS, &(struct place){.parent = group},
                  remains == REMAINS_OF_FILE ? "the file has lost its name"
                                             : "only scraps are left");
    if (group < INO_LIMIT)
        round_reach(round, group);
    round->result.files += remains == REMAINS_OF_FILE;
    if (round->kind == ROUND_REPAIRS && remains == REMAINS_OF_FILE)
        adopt_file(round, group);
    else if (round->kind == ROUND_REPAIRS)
        round_scan(round, group, delete_item, round);
}

static int compare_slots(const void *a, const void *b) {
    const struct number_slot *x = a, *y = b;
    return (x->key > y->key) - (x->key < y->key);
}

/* The words of the bitmap that have unreached groups, in order. */
static void list_unreached(const struct round *round, struct buffer *list) {
    for (size_t i = 0; i < round->present.capacity; i++) {
        struct number_slot slot = round->present.slots[i];
        slot.value &= ~number_map_get(&round->reached, slot.key);
        if (slot.value)
            buffer_put_bytes(list, &slot, sizeof slot);
    }
    if (list->size)
        qsort(list->data, list->size / sizeof(struct number_slot), sizeof(struct number_slot),
              compare_slots);
}

static void adopt_listed(struct round *round, const struct buffer *list, bool directories) {
    const struct number_slot *slots = (const struct number_slot *)(void *)list->data;
    for (size_t i = 0; i < list->size / sizeof *slots; i++) {
        for (uint64_t bits = slots[i].value; bits && !round->error; bits &= bits - 1) {
            uint64_t group = slots[i].key * 64 + (uint64_t)__builtin_ctzll(bits);
            enum remains remains = classify(round, group);
            if (directories && remains == REMAINS_OF_DIRECTORY)
                adopt_with_ancestors(round, group);
            else if (!directories && remains != REMAINS_NOTHING)
                adopt_other(round, group, remains);
        }
    }
}

void adopt_unreached(struct round *round) {
    struct buffer list = {0};
    list_unreached(round, &list);
    round_fail(round, buffer_error(&list));
    adopt_listed(round, &list, true);
    adopt_listed(round, &list, false);
    buffer_free(&list);
}
