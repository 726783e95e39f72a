/* A table from numbers to byte strings, such as an inode's first path. Start it zeroed. */
#ifndef SILTFS_STRING_MAP_H
#define SILTFS_STRING_MAP_H

#include "kv/base/codec.h"
#include "meta/base/number_map.h"

struct string_map {
    struct number_map places; /* in `strings`, plus one */
    struct buffer strings;
};

void string_map_free(struct string_map *map);

/* Gives -ENOMEM from the first failure on. */
int string_map_set(struct string_map *map, uint64_t key, struct slice value);

/* The slice is valid until the next change. */
bool string_map_get(const struct string_map *map, uint64_t key, struct slice *value);

#endif
