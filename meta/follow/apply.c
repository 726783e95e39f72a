/* Switching to the later state, and telling the nodes where their inodes live in it. Operations go
 * on during the second part. One that meets a node too early pursues the inode itself, which also
 * makes up for whatever fails here for lack of memory. */
#include "kv/base/bits.h"
#include "kv/base/hash.h"
#include "meta/follow/news_private.h"

bool entry_change_is_in_place(const struct news *news, const struct entry_change *change) {
    struct inode found = {0};
    bool is_in_place = !change->is_link &&
                       node_table_locate(news->live->nodes, change->ino, &found) == 0 &&
                       found.home == HOME_ENTRY && found.place.parent == change->parent &&
                       slice_equal(place_name(&found.place), entry_change_name(news, change));
    inode_release(&found);
    return is_in_place;
}

/* Nodes are not indexed by name, so finding who had one takes a pass over them all. */
struct eviction {
    struct news *news;
    struct number_map directories;
    struct number_map holders; /* from a name's checksum to 1 + the inode that has it now */
};

static void note_departure(void *context, const struct node_summary *node) {
    struct eviction *eviction = context;
    if (node->home != HOME_ENTRY || !bitmap_has(&eviction->directories, node->parent))
        return;
    uint64_t holder = number_map_get(&eviction->holders, checksum(node->name, node->parent));
    if (holder && holder != 1 + node->ino)
        numbers_add(&eviction->news->departed, node->ino);
}

static void find_departures(struct news *news) {
    struct eviction eviction = {.news = news};
    for (size_t i = 0; i < entry_change_count(news); i++) {
        struct entry_change *change = entry_change_at(news, i);
        change->was_in_place = entry_change_is_in_place(news, change);
        if (change->was_in_place || !is_watched(news->live, change->parent))
            continue;
        bitmap_add(&eviction.directories, change->parent);
        number_map_set(&eviction.holders, checksum(entry_change_name(news, change), change->parent),
                       1 + change->ino);
    }
    if (eviction.holders.count > 0)
        node_table_visit(news->live->nodes, note_departure, &eviction);
    number_map_free(&eviction.directories);
    number_map_free(&eviction.holders);
}

static void move_nodes(const struct news *news) {
    struct node_table *nodes = news->live->nodes;
    for (size_t i = 0; i < numbers_count(&news->departed); i++)
        node_table_rehome(nodes, &(struct inode){.ino = numbers_of(&news->departed)[i],
                                                 .home = HOME_LOST,
                                                 .place.parent = news->since});
    for (size_t i = 0; i < entry_change_count(news); i++) {
        const struct entry_change *change = entry_change_at(news, i);
        if (!change->was_in_place && node_table_contains(nodes, change->ino))
            node_table_rehome(nodes,
                              &(struct inode){.ino = change->ino,
                                              .home = change->is_link ? HOME_OWN : HOME_ENTRY,
                                              .place = place_of(change->parent,
                                                                entry_change_name(news, change))});
    }
}

void news_apply(struct news *news) {
    struct meta *live = news->live;
    struct lock lock = {.everything = true};
    lock_acquire(&live->locks, &lock);
    silt_advance(news->later->at);
    live->has_advanced = true;
    live->previous_sequence = news->since;
    live->next_ino = max_u64(live->next_ino, news->later->next_ino);
    live->files = news->later->files;
    lock_release(&live->locks, &lock);
    find_departures(news);
    move_nodes(news);
    news->is_applied = true;
}
