/* Open addressing with linear probing. */
#include "meta/word_map.h"

#include <stdlib.h>

#include "kv/base/hash.h"

enum { FIRST_CAPACITY = 64 };

static struct word_slot *slot_for(const struct word_map *map, uint64_t key) {
    size_t index = hash_mix(key) & (map->capacity - 1);
    while (map->slots[index].value && map->slots[index].key != key)
        index = (index + 1) & (map->capacity - 1);
    return &map->slots[index];
}

void word_map_free(struct word_map *map) {
    free(map->slots);
    *map = (struct word_map){0};
}

uint64_t word_map_get(const struct word_map *map, uint64_t key) {
    return map->capacity ? slot_for(map, key)->value : 0;
}

static bool grow(struct word_map *map) {
    struct word_map larger = *map;
    larger.capacity = map->capacity ? 2 * map->capacity : FIRST_CAPACITY;
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (!larger.slots)
        return false;
    for (size_t i = 0; i < map->capacity; i++) {
        if (map->slots[i].value)
            *slot_for(&larger, map->slots[i].key) = map->slots[i];
    }
    free(map->slots);
    *map = larger;
    return true;
}

void word_map_set(struct word_map *map, uint64_t key, uint64_t value) {
    if (map->count >= map->capacity - map->capacity / 4 && !grow(map)) {
        map->failed = true;
        return;
    }
    struct word_slot *slot = slot_for(map, key);
    map->count += slot->value == 0;
    *slot = (struct word_slot){key, value};
}
