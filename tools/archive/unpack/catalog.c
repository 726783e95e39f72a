/* An array of items, and a chain through those whose names look alike. */
#include "tools/archive/unpack/catalog.h"

#include <stdlib.h>

#include "tools/archive/unpack/name.h"

void catalog_free(struct catalog *catalog) {
    buffer_free(&catalog->items);
    buffer_free(&catalog->names);
    number_map_free(&catalog->alike);
}

void catalog_add(struct catalog *catalog, struct item item, struct slice name) {
    item.name_offset = catalog->names.size;
    item.name_size = name.size;
    buffer_put_bytes(&catalog->names, name.data, name.size);
    if (!catalog->names.failed)
        buffer_put_bytes(&catalog->items, &item, sizeof item);
}

bool catalog_has_failed(const struct catalog *catalog) {
    return catalog->items.failed || catalog->names.failed || catalog->alike.failed;
}

struct item *catalog_item(const struct catalog *catalog, size_t index) {
    assert(index < catalog_count(catalog));
    return (struct item *)(void *)catalog->items.data + index;
}

struct slice catalog_name(const struct catalog *catalog, const struct item *item) {
    return (struct slice){catalog->names.data + item->name_offset, item->name_size};
}

static int compare_places(const void *a, const void *b) {
    const struct item *left = a, *right = b;
    return (left->place > right->place) - (left->place < right->place);
}

void catalog_index(struct catalog *catalog) {
    size_t count = catalog_count(catalog);
    if (count > 0)
        qsort(catalog->items.data, count, sizeof(struct item), compare_places);
    for (size_t i = count; i > 0; i--) {
        struct item *item = catalog_item(catalog, i - 1);
        struct slice name = catalog_name(catalog, item);
        if (name_is_ascii(name))
            continue;
        uint64_t hash = name_loose_hash(name, item->is_empty);
        item->next_alike = number_map_get(&catalog->alike, hash);
        number_map_set(&catalog->alike, hash, i);
    }
}

const struct item *catalog_match(struct catalog *catalog, struct slice composed, bool is_empty) {
    if (name_is_ascii(composed))
        return NULL;
    uint64_t hash = name_loose_hash(composed, is_empty);
    uint64_t first = number_map_get(&catalog->alike, hash);
    if (first == 0 || first == UINT64_MAX)
        return NULL;
    const struct item *item = catalog_item(catalog, first - 1);
    number_map_set(&catalog->alike, hash, item->next_alike ? item->next_alike : UINT64_MAX);
    return item;
}
