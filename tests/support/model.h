/* The simplest thing that behaves like a file system, and a digest to compare it with a real one.
 */
#ifndef SILTFS_TEST_MODEL_H
#define SILTFS_TEST_MODEL_H

#include "kv/base/codec.h"
#include "meta/meta.h"

enum {
    MODEL_NODES = 48,
    MODEL_NAMES = 10,
    MODEL_XATTRS = 3,
    MODEL_SNAPSHOTS = 4,
    MODEL_FILE_MAX = 1 << 19
};

/* Later times come from the clock, and are left out of digests. */
enum { MODEL_TIME_MAX = 1000000 };

struct model_node {
    uint32_t mode; /* 0 for a free node */
    uint32_t uid;
    uint32_t nlink;
    int64_t atime;
    struct buffer data;
    uint64_t data_digest;
    uint64_t xattr_digests[MODEL_XATTRS]; /* 0 if absent */
    struct model_node *parent;            /* of a directory */
    struct model_node *entries[MODEL_NAMES];

    uint64_t ino; /* of the real one, on which the model holds one reference */
};

struct model_snapshot {
    uint64_t number; /* 0 if the slot is free; later snapshots have higher ones */
    uint64_t digest;
};

struct model {
    struct model_node nodes[MODEL_NODES]; /* the root is the first */
    struct model_snapshot snapshots[MODEL_SNAPSHOTS];
    bool is_rolled_back; /* and nothing has been done since */
};

const char *model_name(int number);
const char *model_xattr_name(int number);
uint64_t model_digest_bytes(const void *data, size_t size);

void model_init(struct model *model);
void model_release_node(struct model_node *node);
void model_destroy(struct model *model);

/* Clears the inode numbers, and frees the nodes that have no name. */
void model_forget(struct model *model);

/* Nodes point into their own model, so a copy can only be copied back over it. */
void model_copy(struct model *to, const struct model *from);

int model_entry_count(const struct model_node *directory);

/* The name of the snapshot in a slot. */
const char *model_snapshot_name(int slot);

/* Of the live tree alone, and of that and every snapshot. */
uint64_t model_live_digest(const struct model *model);
uint64_t model_digest(const struct model *model);

/* The same two, by reading all there is. They return the first error. */
int live_tree_digest(struct meta *meta, uint64_t *digest);
int tree_digest(struct meta *meta, uint64_t *digest);

#endif
