/* Turning files and directories into the keys that reading them will need. */
#include "meta/data/prefetch.h"

enum { BATCH_KEYS = 64, FULL = 1 };

bool prefetch_locate(struct meta *meta, uint64_t ino, struct silt_place *place) {
    struct inode inode = {0};
    bool is_found = node_table_locate(meta->nodes, ino, &inode) == 0 && inode.place.parent &&
                    (inode.home == HOME_ENTRY || inode.home == HOME_OWN);
    *place = (struct silt_place){inode.place.parent, POSITION_UNKNOWN};
    if (is_found && inode.home == HOME_ENTRY)
        place->resume = silt_place_of(meta->db, place_key(&inode.place)).resume + 1;
    inode_release(&inode);
    return is_found;
}

struct listing {
    struct meta *meta;
    struct silt_place *place;
    struct glimpse *glimpses;
    size_t count, passed;
    struct inode inode;
};

static bool is_worth_a_look(const struct inode *inode) {
    return S_ISDIR(inode->mode) ||
           (S_ISREG(inode->mode) && inode->size && (inode->chunk_count || inode->data.size));
}

/* A link's inode may have gone since the scan began, which is no damage. */
static int decode_entry(struct meta *meta, const struct silt_item *item, struct inode *inode) {
    if (key_parse(item->key).kind != ITEM_ENTRY || item->error ||
        !inode_decode((struct slice){item->value, item->value_size}, inode))
        return -ENOENT;
    return inode->home == HOME_OWN ? own_load(meta, inode->ino, inode) : 0;
}

/* Of names that have the same hash, one may be passed over. */
static int add_glimpse(void *context, const struct silt_item *item) {
    struct listing *listing = context;
    struct inode *inode = &listing->inode;
    listing->place->resume = silt_place_of(listing->meta->db, item->key).resume + 1;
    int error = decode_entry(listing->meta, item, inode);
    if (is_out_of_reach(error))
        return error;
    if (!error && is_worth_a_look(inode))
        listing->glimpses[listing->count++] =
            (struct glimpse){inode->ino, inode->size, listing->place->resume, S_ISDIR(inode->mode),
                             inode->chunk_count > 0};
    return ++listing->passed == GLIMPSES_MAX ? FULL : 0;
}

size_t prefetch_list(struct meta *meta, struct silt_place *place,
                     struct glimpse glimpses[GLIMPSES_MAX]) {
    struct listing listing = {.meta = meta, .place = place, .glimpses = glimpses};
    if (silt_scan_at(meta->db, meta->at, place->group, place->resume, SILT_SCAN_SMALL_VALUES,
                     add_glimpse, &listing) != FULL)
        place->resume = POSITION_END;
    inode_release(&listing.inode);
    return listing.count;
}

void prefetch_chunks(struct meta *meta, const struct file_range *ranges, size_t count,
                     enum silt_prefetch_mode mode) {
    struct key_space spaces[BATCH_KEYS];
    struct silt_key keys[BATCH_KEYS];
    size_t used = 0;
    for (const struct file_range *range = ranges; range < ranges + count; range++) {
        uint64_t end = range->start < range->end ? divide_up(range->end, CHUNK_BYTES) : 0;
        for (uint64_t index = range->start / CHUNK_BYTES; index < end; index++) {
            keys[used] = key_of_chunk(range->ino, index, SLOT_BASE, &spaces[used]);
            if (++used == BATCH_KEYS) {
                silt_prefetch(meta->db, meta->at, keys, used, mode);
                used = 0;
            }
        }
    }
    if (used)
        silt_prefetch(meta->db, meta->at, keys, used, mode);
}
