/* The trees that one mount shows: the live one, or a snapshot in its place, and every snapshot
 * under .snapshots. A node is an inode number with a tag that says whose it is, and is also its
 * st_ino. The live tree's tag is zero. A snapshot stays open while any of its nodes is referenced.
 *
 * Any thread may use a tree set. Nodes are referenced as inodes are, and the root always is. */
#ifndef SILTFS_TREE_SET_H
#define SILTFS_TREE_SET_H

#include "meta/bulk/bulk.h"

#define SNAPSHOTS_NAME ".snapshots"

/* Every node from this one up is read-only. */
#define NODE_SNAPSHOTS ((uint64_t)1 << 62)

struct tree_set;

/* A node, while a request is using it. */
struct node_handle {
    struct tree_set *set;
    struct tree *tree; /* null in the live tree, and for .snapshots itself */
    struct meta *meta; /* the live one if `tree` is null */
    uint64_t node;
    uint64_t ino;        /* for .snapshots, the root's */
    bool is_uncacheable; /* its entries are about to change, and must not be cached */
};

/* `served` names the snapshot to show as the root, or is null. */
int tree_set_open(struct meta *live, const char *served, struct tree_set **set);
void tree_set_close(struct tree_set *set);

/* -ESTALE if the node is not referenced. Whatever it returns, call node_release. */
int node_acquire(struct tree_set *set, uint64_t node, struct node_handle *handle);
void node_release(struct node_handle *handle);

/* The node of another inode of the handle's tree. */
uint64_t node_beside(const struct node_handle *handle, uint64_t ino);

/* As the functions of meta.h, with nodes for inode numbers. */
int node_getattr(const struct node_handle *handle, struct stat *attributes);
int node_lookup(const struct node_handle *handle, const char *name, struct stat *attributes);
int node_list(const struct node_handle *handle, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context);
void tree_set_forget(struct tree_set *set, uint64_t node, uint64_t count);
uint64_t tree_set_referenced_count(struct tree_set *set);

/* Gives some referenced nodes, and different ones at each call. Returns how many. */
size_t tree_set_next_referenced(struct tree_set *set, uint64_t *nodes, size_t capacity);

/* Whether a name stands for a node that is referenced. */
bool tree_set_is_entry_referenced(struct tree_set *set, uint64_t parent, const char *name);

/* Whether a snapshot is the root, and if so its name. `name` may be null. */
bool tree_set_is_serving(struct tree_set *set, char name[META_NAME_MAX + 1]);

/* Makes another snapshot the root. `expire` must make the kernel ask about an entry before it next
 * uses it. No lookup that begins after one has seen the new root sees the old. */
int tree_set_serve(struct tree_set *set, const char *name, const struct bulk_observer *observer,
                   void (*expire)(void *context, uint64_t parent, const char *name));

#endif
