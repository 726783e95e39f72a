/* The simplest thing that behaves like a file system, and a digest to compare it with a real one.
 */
#ifndef SILTFS_TEST_MODEL_H
#define SILTFS_TEST_MODEL_H

#include "kv/base/codec.h"
#include "meta/meta.h"

enum { MODEL_NODES = 48, MODEL_NAMES = 10, MODEL_XATTRS = 3, MODEL_FILE_MAX = 1 << 19 };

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

struct model {
    struct model_node nodes[MODEL_NODES]; /* the root is the first */
};

const char *model_name(int number);
const char *model_xattr_name(int number);
uint64_t model_digest_bytes(const void *data, size_t size);

void model_init(struct model *model);
void model_release_node(struct model_node *node);
void model_destroy(struct model *model);
/* Nodes point into their own model, so a copy can only be copied back over it. */
void model_copy(struct model *to, const struct model *from);

int model_entry_count(const struct model_node *directory);

uint64_t model_digest(const struct model *model);

/* Reads the whole tree. Returns the first error. */
int tree_digest(struct meta *meta, uint64_t *digest);

#endif
