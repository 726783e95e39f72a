/* Runs of bytes on the device, and sets of them. */
#ifndef SILT_EXTENTS_H
#define SILT_EXTENTS_H

#include "kv/base/codec.h"

struct extent {
    uint64_t offset;
    uint64_t size;
};

/* A list of extents is a buffer of them. */
static inline struct extent *extents_of(const struct buffer *list) {
    return (struct extent *)(void *)list->data;
}

static inline size_t extents_count(const struct buffer *list) {
    return list->size / sizeof(struct extent);
}

static inline uint64_t extent_end(struct extent extent) {
    return extent.offset + extent.size;
}

void extents_sort(struct buffer *list);

/* Ascending, with no two extents touching. Start it zeroed. */
struct extent_set {
    struct buffer list;
    uint64_t total_bytes;
};

/* The extent must overlap nothing in the set. Returns false if memory is short. */
bool extent_set_add(struct extent_set *set, struct extent extent);

/* Removes and returns up to `size` bytes from the start, or the end, of extent number `index`. */
struct extent extent_set_take_front(struct extent_set *set, size_t index, uint64_t size);
struct extent extent_set_take_back(struct extent_set *set, size_t index, uint64_t size);

/* The index of the first extent of at least `size` bytes, or else of the largest. The set must not
 * be empty. */
size_t extent_set_best(const struct extent_set *set, uint64_t size);

#endif
