/* Reading directories, and the references that it hands out. */
#include <errno.h>

#include "meta/core/volume.h"

/* Offsets in a listing. The store's cookies follow these. */
enum { AT_DOT, AT_DOT_DOT, AT_ENTRIES };

enum { REFUSED = 1 };

/* readdir(3) hides entries whose number is 0, and a damaged entry must still show. */
#define UNKNOWN_INO UINT32_MAX

static int reference(struct meta *meta, const struct inode *inode, struct stat *attributes) {
    bool may_have_moved = meta->has_advanced && meta_is_referenced(meta, inode->ino);
    if (may_have_moved && node_table_rehome(meta->nodes, inode) != 0)
        return -ENOMEM;
    struct node *node = node_new(inode);
    if (!node)
        return -ENOMEM;
    node_table_reference(meta->nodes, node);
    inode_stat(inode, attributes);
    return 0;
}

int meta_lookup(struct meta *meta, uint64_t parent, const char *name, struct stat *attributes) {
    struct lock lock = {{parent}, .shared = true};
    struct inode inode = {0};
    lock_acquire(&meta->locks, &lock);
    int error = trash_check(meta, parent);
    if (!error)
        error = entry_load(meta, parent, slice_of_text(name), &inode);
    if (!error)
        error = reference(meta, &inode, attributes);
    inode_close(meta, &lock, &inode);
    return error;
}

void meta_forget(struct meta *meta, uint64_t ino, uint64_t count) {
    if (node_table_forget(meta->nodes, ino, count))
        reaper_add(meta->reaper, ino);
}

void meta_retain(struct meta *meta, uint64_t ino) {
    node_table_retain(meta->nodes, ino);
}

bool meta_is_referenced(struct meta *meta, uint64_t ino) {
    return node_table_contains(meta->nodes, ino);
}

bool meta_may_have_other_names(struct meta *meta, uint64_t ino) {
    struct inode inode = {0};
    bool is_own = node_table_locate(meta->nodes, ino, &inode) == 0 && inode.home == HOME_OWN;
    inode_release(&inode);
    return is_own;
}

uint64_t meta_largest_size(struct meta *meta, uint64_t ino) {
    return node_table_note_size(meta->nodes, ino, 0);
}

uint64_t meta_referenced_count(struct meta *meta) {
    return node_table_count(meta->nodes);
}

static void copy_name(struct slice name, char text[META_NAME_MAX + 1]) {
    memcpy(text, name.data, name.size);
    text[name.size] = '\0';
}

struct listing {
    struct meta *meta;
    bool with_references;
    meta_entry_visitor *visit;
    void *context;
    struct inode inode;
};

static int describe(struct listing *listing, const struct silt_item *item, struct slice name,
                    struct meta_entry *entry) {
    struct inode *inode = &listing->inode;
    struct slice value = {item->value, item->value_size};
    if (listing->with_references && !item->error) {
        int error = entry_resolve(listing->meta, item->key.group, name, value, inode);
        entry->referenced = !error && reference(listing->meta, inode, &entry->attributes) == 0;
        if (entry->referenced || is_out_of_reach(error))
            return error;
    }
    bool known = !item->error && inode_decode(value, inode);
    entry->attributes.st_ino = known ? inode->ino : UNKNOWN_INO;
    entry->attributes.st_mode = known ? inode->mode & S_IFMT : 0;
    return 0;
}

static int list_item(void *context, const struct silt_item *item) {
    struct listing *listing = context;
    struct item_key key = key_parse(item->key);
    if (key.kind != ITEM_ENTRY)
        return 0;
    char name[META_NAME_MAX + 1];
    copy_name(key.name, name);
    struct meta_entry entry = {.name = name, .next = AT_ENTRIES + item->resume};
    int error = describe(listing, item, key.name, &entry);
    if (error || listing->visit(listing->context, &entry))
        return error;
    if (entry.referenced)
        meta_forget(listing->meta, entry.attributes.st_ino, 1);
    return REFUSED;
}

static int list_dots(const struct listing *listing, uint64_t ino, uint64_t offset) {
    for (; offset < AT_ENTRIES; offset++) {
        int error = offset == AT_DOT_DOT ? parent_load(listing->meta, ino, &ino) : 0;
        if (is_out_of_reach(error))
            return error;
        ino = error ? UNKNOWN_INO : ino;
        struct meta_entry entry = {.name = offset == AT_DOT ? "." : "..",
                                   .next = offset + 1,
                                   .attributes = {.st_ino = ino, .st_mode = S_IFDIR}};
        if (!listing->visit(listing->context, &entry))
            return REFUSED;
    }
    return 0;
}

int meta_list(struct meta *meta, uint64_t ino, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context) {
    struct listing listing = {meta, with_references, visit, context, {0}};
    struct lock lock = {{ino}, .shared = true};
    lock_acquire(&meta->locks, &lock);
    int result = trash_check(meta, ino);
    bool is_removed = result == -ENOENT;
    if (!result || is_removed)
        result = list_dots(&listing, ino, offset);
    if (!result && !is_removed)
        result = silt_scan_at(meta->db, meta->at, ino, max_u64(offset, AT_ENTRIES) - AT_ENTRIES,
                              SILT_SCAN_VALUES, list_item, &listing);
    inode_close(meta, &lock, &listing.inode);
    return result < 0 ? result : 0;
}
