/* The trees that one mount shows: the live one, or a snapshot in its place, and every snapshot
 * under .snapshots. A node is an inode number with a tag that says whose it is, and is also its
 * st_ino. The live tree's tag is zero. A snapshot stays open while any of its nodes is referenced.
 *
 * Any thread may use a forest. Nodes are referenced as inodes are, and the root always is. */
#ifndef SILTFS_FOREST_H
#define SILTFS_FOREST_H

#include "meta/bulk/bulk.h"

#define SNAPSHOTS_NAME ".snapshots"

/* Every node from this one up is read-only. */
#define NODE_SNAPSHOTS ((uint64_t)1 << 62)

struct forest;

/* A node, while a request is using it. */
struct spot {
    struct forest *forest;
    struct tree *tree; /* null in the live tree, and for .snapshots itself */
    struct meta *meta; /* the live one if `tree` is null */
    uint64_t node;
    uint64_t ino;     /* for .snapshots, the root's */
    bool is_fleeting; /* its entries are about to change, and must not be cached */
};

/* `served` names the snapshot to show as the root, or is null. */
int forest_open(struct meta *live, const char *served, struct forest **forest);
void forest_close(struct forest *forest);

/* -ESTALE if the node is not referenced. Whatever it returns, call spot_leave. */
int spot_enter(struct forest *forest, uint64_t node, struct spot *spot);
void spot_leave(struct spot *spot);

/* As the functions of meta.h, with nodes for inode numbers. */
int spot_getattr(const struct spot *spot, struct stat *attributes);
int spot_lookup(const struct spot *spot, const char *name, struct stat *attributes);
int spot_list(const struct spot *spot, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context);
void forest_forget(struct forest *forest, uint64_t node, uint64_t count);
uint64_t forest_referenced_count(struct forest *forest);

/* Gives some referenced nodes, and different ones each time round. Returns how many. */
size_t forest_next_referenced(struct forest *forest, uint64_t *nodes, size_t capacity);

/* Whether a name stands for a node that is referenced. */
bool forest_is_entry_referenced(struct forest *forest, uint64_t parent, const char *name);

/* Whether a snapshot is the root, and if so its name. `name` may be null. */
bool forest_is_serving(struct forest *forest, char name[META_NAME_MAX + 1]);

/* Makes another snapshot the root. `expire` must make the kernel ask about an entry before it next
 * uses it. No lookup that begins after one has seen the new root sees the old. */
int forest_serve(struct forest *forest, const char *name, const struct bulk_observer *observer,
                 void (*expire)(void *context, uint64_t parent, const char *name));

#endif
