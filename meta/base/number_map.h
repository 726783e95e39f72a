/* A hash table from numbers to numbers, which doubles as a sparse bitmap. Start it zeroed. */
#ifndef SILTFS_NUMBER_MAP_H
#define SILTFS_NUMBER_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A value of 0 marks an empty slot. */
struct number_slot {
    uint64_t key;
    uint64_t value;
};

struct number_map {
    struct number_slot *slots;
    size_t capacity;
    size_t count;
    bool failed; /* memory ran out, and something was not stored */
};

void number_map_free(struct number_map *map);

/* 0 if the key is absent. */
uint64_t number_map_get(const struct number_map *map, uint64_t key);

/* The value may not be 0. */
void number_map_set(struct number_map *map, uint64_t key, uint64_t value);

/* As a bitmap, key k holds bits 64k to 64k + 63. */
static inline bool bitmap_has(const struct number_map *map, uint64_t bit) {
    return number_map_get(map, bit / 64) >> bit % 64 & 1;
}

static inline void bitmap_add(struct number_map *map, uint64_t bit) {
    number_map_set(map, bit / 64, number_map_get(map, bit / 64) | (uint64_t)1 << bit % 64);
}

#endif
