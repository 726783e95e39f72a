/* A hash table from words to words, which doubles as a sparse bitmap. Start it zeroed. */
#ifndef SILTFS_WORD_MAP_H
#define SILTFS_WORD_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A value of 0 marks an empty slot. */
struct word_slot {
    uint64_t key;
    uint64_t value;
};

struct word_map {
    struct word_slot *slots;
    size_t capacity;
    size_t count;
    bool failed; /* memory ran out, and something was not stored */
};

void word_map_free(struct word_map *map);

/* 0 if the key is absent. */
uint64_t word_map_get(const struct word_map *map, uint64_t key);

/* The value may not be 0. */
void word_map_set(struct word_map *map, uint64_t key, uint64_t value);

/* As a bitmap, key k holds bits 64k to 64k + 63. */
static inline bool bitmap_has(const struct word_map *map, uint64_t bit) {
    return word_map_get(map, bit / 64) >> bit % 64 & 1;
}

static inline void bitmap_add(struct word_map *map, uint64_t bit) {
    word_map_set(map, bit / 64, word_map_get(map, bit / 64) | (uint64_t)1 << bit % 64);
}

#endif
