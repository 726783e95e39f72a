/* Finding an inode that another host has moved. A file does not record its name, so that takes a
 * pass over the changes. It is put off until the inode is used, which needs it to be open. */
#include <errno.h>

#include "meta/core/volume.h"

enum { FOUND = 1 };

struct pursuit {
    uint64_t ino;
    struct place *place;
};

static int compare_entry(void *context, const struct silt_item *item) {
    const struct pursuit *pursuit = context;
    struct item_key key = key_parse(item->key);
    struct inode inode = {0};
    if (key.kind != ITEM_ENTRY || item->is_deleted || item->error ||
        !inode_decode((struct slice){item->value, item->value_size}, &inode) ||
        inode.ino != pursuit->ino)
        return 0;
    *pursuit->place = place_of(item->key.group, key.name);
    return FOUND;
}

static int find_entry(struct meta *meta, uint64_t ino, uint64_t since, struct place *place) {
    int result = place_load(meta, ino, place);
    if (result != -ENOENT)
        return result;
    result = silt_changes(meta->db, NULL, since, (struct silt_place){0}, SILT_SCAN_SMALL_VALUES,
                          compare_entry, &(struct pursuit){ino, place});
    return result == FOUND ? 0 : (result ? result : -ENOENT);
}

static int find(struct meta *meta, uint64_t ino, uint64_t since, struct inode *inode) {
    int error = own_load(meta, ino, inode);
    if (error != -ENOENT)
        return error;
    struct place place;
    error = find_entry(meta, ino, since, &place);
    if (!error)
        error = entry_load(meta, place.parent, place_name(&place), inode);
    return error || inode->ino == ino ? error : -ENOENT;
}

int inode_pursue(struct meta *meta, uint64_t ino, uint64_t since, struct inode *inode) {
    int error = find(meta, ino, since, inode);
    if (error && error != -ENOENT)
        return error;
    node_table_rehome(meta->nodes, error ? &(struct inode){.ino = ino, .home = HOME_GONE} : inode);
    return error ? -ESTALE : 0;
}
