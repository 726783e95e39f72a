/* The members that an archive's own directory lists, to hold libarchive's entries against. */
#ifndef SILTFS_ARCHIVE_CATALOG_H
#define SILTFS_ARCHIVE_CATALOG_H

#include "kv/base/codec.h"
#include "meta/base/number_map.h"

struct item {
    size_t name_offset, name_size; /* in the catalog's names */
    uint64_t place;                /* means what its format wants */
    const char *damage, *obstacle; /* as in an entry */
    uint32_t crc;
    bool has_crc;
    bool is_unicode; /* the name is declared to be UTF-8, or has been made so */
    bool is_empty;
    bool lacks_mode;
    size_t next_alike; /* for catalog_match: an index plus one */
};

/* Start it zeroed. */
struct catalog {
    struct buffer items, names;
    struct number_map alike; /* by loose hash, the first item that is not matched, plus one */
};

void catalog_free(struct catalog *catalog);
void catalog_add(struct catalog *catalog, struct item item, struct slice name);

/* Whether memory ran out. */
bool catalog_has_failed(const struct catalog *catalog);

static inline size_t catalog_count(const struct catalog *catalog) {
    return catalog->items.size / sizeof(struct item);
}

/* Both are valid until the next catalog_add. */
struct item *catalog_item(const struct catalog *catalog, size_t index);
struct slice catalog_name(const struct catalog *catalog, const struct item *item);

/* For formats that libarchive reads in an order of its own. After catalog_index, catalog_match
 * finds the item whose name libarchive would compose into this one, or null. Items that are alike
 * come in the order of their places, each once. Names in ASCII need no match, and have none. */
void catalog_index(struct catalog *catalog);
const struct item *catalog_match(struct catalog *catalog, struct slice composed, bool is_empty);

#endif
