/* The list of a chunk's patches: small writes that lie over its base, oldest first. */
#ifndef SILTFS_PATCH_LIST_H
#define SILTFS_PATCH_LIST_H

#include "kv/base/codec.h"

enum { PATCHES_MAX = 32 };

struct patch {
    uint32_t start; /* within the chunk */
    uint32_t size;
};

struct patch_list {
    int32_t count;
    struct patch patches[PATCHES_MAX]; /* by slot */
};

void patch_list_encode(const struct patch_list *list, struct buffer *out);
bool patch_list_decode(struct slice bytes, struct patch_list *list);

#endif
