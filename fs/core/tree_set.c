/* A snapshot that is the root has another tag than under .snapshots, because the kernel allows a
 * directory only one name. Tags follow from snapshots' ids, so they are the same in every mount,
 * unless two collide. */
#include "fs/core/tree_set.h"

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
    uint64_t holds; /* handles, references to its root, and one for being served */
};

struct tree_set {
    struct meta *live;
    bool serves;
    struct fair_lock switch_lock; /* taken first */

    pthread_mutex_t lock; /* over the rest */
    struct tree *_Atomic list;
    struct tree *served;
    bool is_switching;
    struct tree *slots[SLOTS];
};

static size_t slot_of(uint64_t node) {
    return (node >> META_INO_BITS) % SLOTS;
}

/* Needs the lock. */
static struct tree *find_tree(const struct tree_set *set, const struct meta *meta,
                              bool is_for_root) {
    const struct silt_snapshot_info *sought = meta_snapshot_of(meta);
    struct tree *tree = set->list;
    while (tree && (tree->is_for_root != is_for_root ||
                    meta_snapshot_of(tree->meta)->sequence != sought->sequence ||
                    memcmp(meta_snapshot_of(tree->meta)->id, sought->id, sizeof sought->id) != 0))
        tree = tree->next;
    return tree;
}

/* Needs the lock. Slot 0 is for .snapshots itself. */
static struct tree *add_tree(struct tree_set *set, struct meta *meta, bool is_for_root) {
    uint64_t slot = load_u64(meta_snapshot_of(meta)->id) + is_for_root;
    for (size_t tries = 0; tries < SLOTS && (slot % SLOTS == 0 || set->slots[slot % SLOTS]);
         tries++)
        slot++;
    slot %= SLOTS;
    struct tree *tree = slot && !set->slots[slot] ? malloc(sizeof *tree) : NULL;
    if (tree) {
        *tree =
            (struct tree){set->list, meta, NODE_SNAPSHOTS | slot << META_INO_BITS, is_for_root, 0};
        set->list = set->slots[slot] = tree;
    }
    return tree;
}

static int hold_tree(struct tree_set *set, const char *name, bool is_for_root, struct tree **tree) {
    struct meta *meta;
    int error = meta_open_snapshot(set->live, name, &meta);
    if (error)
        return error;
    error = meta->next_ino > INO_MASK ? -EOVERFLOW : -ENOMEM;
    pthread_mutex_lock(&set->lock);
    *tree = find_tree(set, meta, is_for_root);
    if (!*tree && error != -EOVERFLOW && (*tree = add_tree(set, meta, is_for_root)))
        meta = NULL;
    if (*tree)
        (*tree)->holds++;
    pthread_mutex_unlock(&set->lock);
    meta_close(meta);
    return *tree ? 0 : error;
}

static void release_tree(struct tree_set *set, struct tree *tree, uint64_t holds) {
    pthread_mutex_lock(&set->lock);
    tree->holds -= min_u64(holds, tree->holds);
    bool is_unused = tree->holds == 0 && meta_referenced_count(tree->meta) == 0;
    if (is_unused) {
        set->slots[slot_of(tree->tag)] = NULL;
        for (struct tree *other = set->list; other; other = other->next)
            other->next = other->next == tree ? tree->next : other->next;
        set->list = set->list == tree ? tree->next : set->list;
    }
    pthread_mutex_unlock(&set->lock);
    if (is_unused) {
        meta_close(tree->meta);
        free(tree);
    }
}

int tree_set_open(struct meta *live, const char *served, struct tree_set **set) {
    struct tree_set *made = *set = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->live = live;
    made->serves = served != NULL;
    made->switch_lock = (struct fair_lock)FAIR_LOCK_INITIALIZER;
    pthread_mutex_init(&made->lock, NULL);
    return served ? hold_tree(made, served, true, &made->served) : 0;
}

void tree_set_close(struct tree_set *set) {
    for (struct tree *tree = set ? set->list : NULL, *next; tree; tree = next) {
        next = tree->next;
        meta_close(tree->meta);
        free(tree);
    }
    free(set);
}

/* ---- Nodes ---- */

int node_acquire(struct tree_set *set, uint64_t node, struct node_handle *handle) {
    *handle = (struct node_handle){
        set, NULL, set->live, node, node == NODE_SNAPSHOTS ? META_ROOT : node, false};
    if (node <= NODE_SNAPSHOTS && (node != META_ROOT || !set->serves))
        return 0;
    pthread_mutex_lock(&set->lock);
    handle->tree = node == META_ROOT ? set->served : set->slots[slot_of(node)];
    handle->is_uncacheable = node == META_ROOT && set->is_switching;
    if (handle->tree) {
        handle->tree->holds++;
        handle->meta = handle->tree->meta;
        handle->ino = node & INO_MASK;
    }
    pthread_mutex_unlock(&set->lock);
    return handle->tree ? 0 : -ESTALE;
}

void node_release(struct node_handle *handle) {
    if (handle->tree)
        release_tree(handle->set, handle->tree, 1);
    handle->tree = NULL;
}

static uint64_t node_of(const struct tree *tree, uint64_t ino) {
    return !tree || (tree->is_for_root && ino == META_ROOT) ? ino : tree->tag | (ino & INO_MASK);
}

uint64_t node_beside(const struct node_handle *handle, uint64_t ino) {
    return node_of(handle->tree, ino);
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

int node_getattr(const struct node_handle *handle, struct stat *attributes) {
    if (handle->node == NODE_SNAPSHOTS)
        return describe_snapshots(handle->meta, attributes);
    int error = meta_getattr(handle->meta, handle->ino, attributes);
    attributes->st_ino = handle->node;
    return error;
}

static int look_up_snapshot(struct tree_set *set, const char *name, struct stat *attributes) {
    struct tree *tree;
    int error = hold_tree(set, name, false, &tree);
    if (error)
        return error;
    error = meta_getattr(tree->meta, META_ROOT, attributes);
    attributes->st_ino = node_of(tree, META_ROOT);
    if (error)
        release_tree(set, tree, 1);
    return error;
}

/* A real entry of the same name, as an import may bring, comes first. */
int node_lookup(const struct node_handle *handle, const char *name, struct stat *attributes) {
    if (handle->node == NODE_SNAPSHOTS)
        return look_up_snapshot(handle->set, name, attributes);
    int error = meta_lookup(handle->meta, handle->ino, name, attributes);
    if (!error)
        attributes->st_ino = node_of(handle->tree, attributes->st_ino);
    if (error == -ENOENT && handle->node == META_ROOT && strcmp(name, SNAPSHOTS_NAME) == 0)
        return describe_snapshots(handle->set->live, attributes);
    return error;
}

struct listing {
    const struct node_handle *handle;
    meta_entry_visitor *visit;
    void *context;
    uint64_t offset, passed;
};

static bool list_tagged(void *context, const struct meta_entry *entry) {
    const struct listing *listing = context;
    const struct node_handle *handle = listing->handle;
    struct meta_entry tagged = *entry;
    bool leads_out =
        handle->ino == META_ROOT && handle->node != META_ROOT && strcmp(entry->name, "..") == 0;
    tagged.attributes.st_ino =
        leads_out ? NODE_SNAPSHOTS : node_of(handle->tree, entry->attributes.st_ino);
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
    int error = listing->passed < listing->offset
                    ? -ENOENT
                    : look_up_snapshot(listing->handle->set, info->name, &attributes);
    if (!error)
        tree_set_forget(listing->handle->set, attributes.st_ino, 1);
    return is_out_of_reach(error) ? error : list_directory(listing, info->name, attributes.st_ino);
}

int node_list(const struct node_handle *handle, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context) {
    struct listing listing = {handle, visit, context, offset, 0};
    if (handle->tree)
        return meta_list(handle->meta, handle->ino, offset, with_references, list_tagged, &listing);
    if (handle->node != NODE_SNAPSHOTS)
        return meta_list(handle->meta, handle->ino, offset, with_references, visit, context);
    if (list_directory(&listing, ".", NODE_SNAPSHOTS) || list_directory(&listing, "..", META_ROOT))
        return 0;
    int result = silt_snapshot_list(handle->meta->db, false, list_snapshot, &listing);
    return result < 0 ? result : 0;
}

void tree_set_forget(struct tree_set *set, uint64_t node, uint64_t count) {
    struct node_handle handle;
    if (node == META_ROOT || node == NODE_SNAPSHOTS || node_acquire(set, node, &handle) != 0)
        return;
    if (handle.ino == META_ROOT) {
        release_tree(set, handle.tree, count + 1);
        return;
    }
    meta_forget(handle.meta, handle.ino, count);
    node_release(&handle);
}

uint64_t tree_set_referenced_count(struct tree_set *set) {
    uint64_t count = meta_referenced_count(set->live);
    if (!set->list)
        return count;
    pthread_mutex_lock(&set->lock);
    for (const struct tree *tree = set->list; tree; tree = tree->next)
        count += meta_referenced_count(tree->meta);
    pthread_mutex_unlock(&set->lock);
    return count;
}

/* From the tree that has most. */
size_t tree_set_next_referenced(struct tree_set *set, uint64_t *nodes, size_t capacity) {
    pthread_mutex_lock(&set->lock);
    const struct tree *fullest = NULL;
    for (const struct tree *tree = set->list; tree; tree = tree->next) {
        if (meta_referenced_count(tree->meta) >
            meta_referenced_count(fullest ? fullest->meta : set->live))
            fullest = tree;
    }
    size_t count = node_table_next((fullest ? fullest->meta : set->live)->nodes, nodes, capacity);
    for (size_t i = 0; i < count; i++)
        nodes[i] = node_of(fullest, nodes[i]);
    pthread_mutex_unlock(&set->lock);
    return count;
}

bool tree_set_is_entry_referenced(struct tree_set *set, uint64_t parent, const char *name) {
    struct node_handle handle;
    bool is_referenced =
        node_acquire(set, parent, &handle) == 0 && parent != NODE_SNAPSHOTS &&
        meta_is_referenced(handle.meta, entry_peek(handle.meta, handle.ino, slice_of_text(name)));
    node_release(&handle);
    return is_referenced;
}

/* ---- Serving ---- */

bool tree_set_is_serving(struct tree_set *set, char name[META_NAME_MAX + 1]) {
    if (set->serves && name) {
        pthread_mutex_lock(&set->lock);
        memcpy(name, meta_snapshot_of(set->served->meta)->name, META_NAME_MAX + 1);
        pthread_mutex_unlock(&set->lock);
    }
    return set->serves;
}

/* Fails only if names are out of reach. */
static int tell_of_root(const struct tree *tree,
                        void (*tell)(void *context, uint64_t parent, const char *name),
                        void *context) {
    struct entry_buffer buffer;
    for (uint64_t offset = 0;;) {
        int error =
            entry_buffer_fill(tree->meta, META_ROOT, &offset, ENTRY_BUFFER_CAPACITY, &buffer);
        if (error || buffer.count == 0)
            return is_out_of_reach(error) ? error : 0;
        for (size_t i = 0; i < buffer.count; i++)
            tell(context, META_ROOT, buffer.entries[i].name);
    }
}

static void set_root(struct tree_set *set, struct tree *tree, bool is_switching) {
    pthread_mutex_lock(&set->lock);
    set->served = tree;
    set->is_switching = is_switching;
    pthread_mutex_unlock(&set->lock);
}

/* The kernel is first made to ask about every name in the root, so that the switch shows in all of
 * them at once. Afterwards it is told to drop them, which lets go of the old tree. */
int tree_set_serve(struct tree_set *set, const char *name, const struct bulk_observer *observer,
                   void (*expire)(void *context, uint64_t parent, const char *name)) {
    struct tree *next;
    int error = set->serves ? hold_tree(set, name, true, &next) : -ENOTSUP;
    if (error)
        return error;
    fair_lock(&set->switch_lock);
    struct tree *old = set->served;
    if (next != old) {
        set_root(set, old, true);
        error = tell_of_root(old, expire, observer->context);
        set_root(set, error ? old : next, false);
    }
    if (next != old && !error) {
        observe_inode(observer, META_ROOT, true);
        tell_of_root(old, observer->entry_changed, observer->context);
    }
    fair_unlock(&set->switch_lock);
    release_tree(set, error ? next : old, 1);
    return error;
}
