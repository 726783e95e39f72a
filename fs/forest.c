/* A snapshot that is the root has another tag than under .snapshots, because the kernel allows a
 * directory only one name. Tags follow from snapshots' ids, so they are the same in every mount,
 * unless two collide. */
#include "fs/forest.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "kv/base/fair_lock.h"
#include "meta/bulk/entry_buffer.h"
#include "meta/core/volume.h"

enum { SLOTS = 1 << 14, FULL = 1 };

#define INO_MASK (((uint64_t)1 << META_INO_BITS) - 1)

struct tree {
    struct tree *next;
    struct meta *meta;
    uint64_t tag;
    bool is_for_root;
    uint64_t holds; /* spots, references to its root, and one for being served */
};

struct forest {
    struct meta *live;
    bool serves;
    struct fair_lock switch_lock; /* taken first */

    pthread_mutex_t lock; /* over the rest */
    struct tree *_Atomic trees;
    struct tree *served;
    bool is_switching;
    struct tree *slots[SLOTS];
};

static size_t slot_of(uint64_t node) {
    return (node >> META_INO_BITS) % SLOTS;
}

/* Needs the lock. */
static struct tree *find_tree(const struct forest *forest, const struct meta *meta,
                              bool is_for_root) {
    const struct silt_snapshot_info *sought = meta_snapshot_of(meta);
    struct tree *tree = forest->trees;
    while (tree && (tree->is_for_root != is_for_root ||
                    meta_snapshot_of(tree->meta)->sequence != sought->sequence ||
                    memcmp(meta_snapshot_of(tree->meta)->id, sought->id, sizeof sought->id) != 0))
        tree = tree->next;
    return tree;
}

/* Needs the lock. Slot 0 is for .snapshots itself. */
static struct tree *plant(struct forest *forest, struct meta *meta, bool is_for_root) {
    uint64_t slot = load_u64(meta_snapshot_of(meta)->id) + is_for_root;
    for (size_t tries = 0; tries < SLOTS && (slot % SLOTS == 0 || forest->slots[slot % SLOTS]);
         tries++)
        slot++;
    slot %= SLOTS;
    struct tree *tree = slot && !forest->slots[slot] ? malloc(sizeof *tree) : NULL;
    if (tree) {
        *tree = (struct tree){forest->trees, meta, NODE_SNAPSHOTS | slot << META_INO_BITS,
                              is_for_root, 0};
        forest->trees = forest->slots[slot] = tree;
    }
    return tree;
}

static int hold_tree(struct forest *forest, const char *name, bool is_for_root,
                     struct tree **tree) {
    struct meta *meta;
    int error = meta_open_snapshot(forest->live, name, &meta);
    if (error)
        return error;
    error = meta->next_ino > INO_MASK ? -EOVERFLOW : -ENOMEM;
    pthread_mutex_lock(&forest->lock);
    *tree = find_tree(forest, meta, is_for_root);
    if (!*tree && error != -EOVERFLOW && (*tree = plant(forest, meta, is_for_root)))
        meta = NULL;
    if (*tree)
        (*tree)->holds++;
    pthread_mutex_unlock(&forest->lock);
    meta_close(meta);
    return *tree ? 0 : error;
}

static void release_tree(struct forest *forest, struct tree *tree, uint64_t holds) {
    pthread_mutex_lock(&forest->lock);
    tree->holds -= min_u64(holds, tree->holds);
    bool is_unused = tree->holds == 0 && meta_referenced_count(tree->meta) == 0;
    if (is_unused) {
        forest->slots[slot_of(tree->tag)] = NULL;
        for (struct tree *other = forest->trees; other; other = other->next)
            other->next = other->next == tree ? tree->next : other->next;
        forest->trees = forest->trees == tree ? tree->next : forest->trees;
    }
    pthread_mutex_unlock(&forest->lock);
    if (is_unused) {
        meta_close(tree->meta);
        free(tree);
    }
}

int forest_open(struct meta *live, const char *served, struct forest **forest) {
    struct forest *made = *forest = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->live = live;
    made->serves = served != NULL;
    made->switch_lock = (struct fair_lock)FAIR_LOCK_INITIALIZER;
    pthread_mutex_init(&made->lock, NULL);
    return served ? hold_tree(made, served, true, &made->served) : 0;
}

void forest_close(struct forest *forest) {
    for (struct tree *tree = forest ? forest->trees : NULL, *next; tree; tree = next) {
        next = tree->next;
        meta_close(tree->meta);
        free(tree);
    }
    free(forest);
}

/* ---- Nodes ---- */

int spot_enter(struct forest *forest, uint64_t node, struct spot *spot) {
    *spot = (struct spot){
        forest, NULL, forest->live, node, node == NODE_SNAPSHOTS ? META_ROOT : node, false};
    if (node <= NODE_SNAPSHOTS && (node != META_ROOT || !forest->serves))
        return 0;
    pthread_mutex_lock(&forest->lock);
    spot->tree = node == META_ROOT ? forest->served : forest->slots[slot_of(node)];
    spot->is_fleeting = node == META_ROOT && forest->is_switching;
    if (spot->tree) {
        spot->tree->holds++;
        spot->meta = spot->tree->meta;
        spot->ino = node & INO_MASK;
    }
    pthread_mutex_unlock(&forest->lock);
    return spot->tree ? 0 : -ESTALE;
}

void spot_leave(struct spot *spot) {
    if (spot->tree)
        release_tree(spot->forest, spot->tree, 1);
    spot->tree = NULL;
}

static uint64_t node_of(const struct tree *tree, uint64_t ino) {
    return !tree || (tree->is_for_root && ino == META_ROOT) ? ino : tree->tag | (ino & INO_MASK);
}

/* Its link count of 1 says that the subdirectories are not counted. */
static int describe_snapshots(struct meta *meta, struct stat *attributes) {
    int error = meta_getattr(meta, META_ROOT, attributes);
    attributes->st_ino = NODE_SNAPSHOTS;
    attributes->st_mode = S_IFDIR | S_IRUSR | S_IXUSR | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH;
    attributes->st_nlink = 1;
    attributes->st_size = 0;
    return error;
}

int spot_getattr(const struct spot *spot, struct stat *attributes) {
    if (spot->node == NODE_SNAPSHOTS)
        return describe_snapshots(spot->meta, attributes);
    int error = meta_getattr(spot->meta, spot->ino, attributes);
    attributes->st_ino = spot->node;
    return error;
}

static int look_up_snapshot(struct forest *forest, const char *name, struct stat *attributes) {
    struct tree *tree;
    int error = hold_tree(forest, name, false, &tree);
    if (error)
        return error;
    error = meta_getattr(tree->meta, META_ROOT, attributes);
    attributes->st_ino = node_of(tree, META_ROOT);
    if (error)
        release_tree(forest, tree, 1);
    return error;
}

/* A real entry of the same name, as an import may bring, comes first. */
int spot_lookup(const struct spot *spot, const char *name, struct stat *attributes) {
    if (spot->node == NODE_SNAPSHOTS)
        return look_up_snapshot(spot->forest, name, attributes);
    int error = meta_lookup(spot->meta, spot->ino, name, attributes);
    if (!error)
        attributes->st_ino = node_of(spot->tree, attributes->st_ino);
    if (error == -ENOENT && spot->node == META_ROOT && strcmp(name, SNAPSHOTS_NAME) == 0)
        return describe_snapshots(spot->forest->live, attributes);
    return error;
}

struct listing {
    const struct spot *spot;
    meta_entry_visitor *visit;
    void *context;
    uint64_t offset, passed;
};

static bool list_tagged(void *context, const struct meta_entry *entry) {
    const struct listing *listing = context;
    const struct spot *spot = listing->spot;
    struct meta_entry tagged = *entry;
    bool leads_out =
        spot->ino == META_ROOT && spot->node != META_ROOT && strcmp(entry->name, "..") == 0;
    tagged.attributes.st_ino =
        leads_out ? NODE_SNAPSHOTS : node_of(spot->tree, entry->attributes.st_ino);
    return listing->visit(listing->context, &tagged);
}

static int list_directory(struct listing *listing, const char *name, uint64_t node) {
    struct meta_entry entry = {.name = name,
                               .next = ++listing->passed,
                               .attributes = {.st_ino = node, .st_mode = S_IFDIR}};
    return entry.next <= listing->offset || listing->visit(listing->context, &entry) ? 0 : FULL;
}

static int list_snapshot(void *context, const struct silt_snapshot_info *info) {
    struct listing *listing = context;
    struct stat attributes = {.st_ino = NODE_SNAPSHOTS + 1};
    if (listing->passed >= listing->offset &&
        look_up_snapshot(listing->spot->forest, info->name, &attributes) == 0)
        forest_forget(listing->spot->forest, attributes.st_ino, 1);
    return list_directory(listing, info->name, attributes.st_ino);
}

int spot_list(const struct spot *spot, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context) {
    struct listing listing = {spot, visit, context, offset, 0};
    if (spot->tree)
        return meta_list(spot->meta, spot->ino, offset, with_references, list_tagged, &listing);
    if (spot->node != NODE_SNAPSHOTS)
        return meta_list(spot->meta, spot->ino, offset, with_references, visit, context);
    if (list_directory(&listing, ".", NODE_SNAPSHOTS) || list_directory(&listing, "..", META_ROOT))
        return 0;
    int result = silt_snapshot_list(spot->meta->db, false, list_snapshot, &listing);
    return result < 0 ? result : 0;
}

void forest_forget(struct forest *forest, uint64_t node, uint64_t count) {
    struct spot spot;
    if (node == META_ROOT || node == NODE_SNAPSHOTS || spot_enter(forest, node, &spot) != 0)
        return;
    if (spot.ino == META_ROOT) {
        release_tree(forest, spot.tree, count + 1);
        return;
    }
    meta_forget(spot.meta, spot.ino, count);
    spot_leave(&spot);
}

uint64_t forest_referenced_count(struct forest *forest) {
    uint64_t count = meta_referenced_count(forest->live);
    if (!forest->trees)
        return count;
    pthread_mutex_lock(&forest->lock);
    for (const struct tree *tree = forest->trees; tree; tree = tree->next)
        count += meta_referenced_count(tree->meta);
    pthread_mutex_unlock(&forest->lock);
    return count;
}

/* From the tree that has most. */
size_t forest_next_referenced(struct forest *forest, uint64_t *nodes, size_t capacity) {
    pthread_mutex_lock(&forest->lock);
    const struct tree *fullest = NULL;
    for (const struct tree *tree = forest->trees; tree; tree = tree->next) {
        if (meta_referenced_count(tree->meta) >
            meta_referenced_count(fullest ? fullest->meta : forest->live))
            fullest = tree;
    }
    size_t count =
        node_table_next((fullest ? fullest->meta : forest->live)->nodes, nodes, capacity);
    for (size_t i = 0; i < count; i++)
        nodes[i] = node_of(fullest, nodes[i]);
    pthread_mutex_unlock(&forest->lock);
    return count;
}

bool forest_is_entry_referenced(struct forest *forest, uint64_t parent, const char *name) {
    struct spot spot;
    bool is_referenced =
        spot_enter(forest, parent, &spot) == 0 && parent != NODE_SNAPSHOTS &&
        meta_is_referenced(spot.meta, entry_peek(spot.meta, spot.ino, slice_of_text(name)));
    spot_leave(&spot);
    return is_referenced;
}

/* ---- Serving ---- */

bool forest_is_serving(struct forest *forest, char name[META_NAME_MAX + 1]) {
    if (forest->serves && name) {
        pthread_mutex_lock(&forest->lock);
        memcpy(name, meta_snapshot_of(forest->served->meta)->name, META_NAME_MAX + 1);
        pthread_mutex_unlock(&forest->lock);
    }
    return forest->serves;
}

static void tell_of_root(const struct tree *tree,
                         void (*tell)(void *context, uint64_t parent, const char *name),
                         void *context) {
    struct entry_buffer buffer;
    for (uint64_t offset = 0;
         entry_buffer_fill(tree->meta, META_ROOT, &offset, ENTRY_BUFFER_CAPACITY, &buffer) == 0 &&
         buffer.count > 0;) {
        for (size_t i = 0; i < buffer.count; i++)
            tell(context, META_ROOT, buffer.entries[i].name);
    }
}

static void set_root(struct forest *forest, struct tree *tree, bool is_switching) {
    pthread_mutex_lock(&forest->lock);
    forest->served = tree;
    forest->is_switching = is_switching;
    pthread_mutex_unlock(&forest->lock);
}

/* The kernel is first made to ask about every name in the root, so that the switch shows in all of
 * them at once. Afterwards it is told to drop them, which lets go of the old tree. */
int forest_serve(struct forest *forest, const char *name, const struct bulk_observer *observer,
                 void (*expire)(void *context, uint64_t parent, const char *name)) {
    struct tree *next;
    int error = forest->serves ? hold_tree(forest, name, true, &next) : -ENOTSUP;
    if (error)
        return error;
    fair_lock(&forest->switch_lock);
    struct tree *old = forest->served;
    if (next != old) {
        set_root(forest, old, true);
        tell_of_root(old, expire, observer->context);
        set_root(forest, next, false);
        observe_inode(observer, META_ROOT, true);
        tell_of_root(old, observer->entry_changed, observer->context);
    }
    fair_unlock(&forest->switch_lock);
    release_tree(forest, old, 1);
    return 0;
}
