/* Open addressing with linear probing. */
#include "meta/base/number_map.h"

#include <stdlib.h>

#include "kv/base/hash.h"

enum { FIRST_CAPACITY = 64 };

static struct number_slot *slot_for(const struct number_map *map, uint64_t key) {
    size_t index = hash_mix(key) & (map->capacity - 1);
    while (map->slots[index].value && map->slots[index].key != key)
        index = (index + 1) & (map->capacity - 1);
    return &map->slots[index];
}

void number_map_free(struct number_map *map) {
    free(map->slots);
    *map = (struct number_map){0};
}

uint64_t number_map_get(const struct number_map *map, uint64_t key) {
    return map->capacity ? slot_for(map, key)->value : 0;
}

static bool grow(struct number_map *map) {
    struct number_map larger = *map;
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

void number_map_set(struct number_map *map, uint64_t key, uint64_t value) {
    if (map->count >= map->capacity - map->capacity / 4 && !grow(map)) {
        map->failed = true;
        return;
    }
    struct number_slot *slot = slot_for(map, key);
    map->count += slot->value == 0;
    *slot = (struct number_slot){key, value};
}
