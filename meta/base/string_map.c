/* The strings lie back to back, and one that is replaced keeps its room. */
#include "meta/base/string_map.h"

#include <errno.h>

void string_map_free(struct string_map *map) {
    number_map_free(&map->places);
    buffer_free(&map->strings);
}

int string_map_set(struct string_map *map, uint64_t key, struct slice value) {
    size_t place = map->strings.size;
    buffer_put_string(&map->strings, value);
    if (!map->strings.failed)
        number_map_set(&map->places, key, place + 1);
    return map->places.failed ? -ENOMEM : buffer_error(&map->strings);
}

bool string_map_get(const struct string_map *map, uint64_t key, struct slice *value) {
    uint64_t place = number_map_get(&map->places, key);
    if (place) {
        struct cursor cursor = cursor_over(buffer_slice(&map->strings));
        cursor_bytes(&cursor, place - 1);
        *value = cursor_string(&cursor, SIZE_MAX);
    }
    return place != 0;
}
