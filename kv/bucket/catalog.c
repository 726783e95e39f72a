/* Two sorted arrays of pointers. New entries mostly come at the end. */
#include "kv/bucket/catalog.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static bool insert(struct buffer *list, size_t index, void *entry) {
    if (!buffer_extend(list, sizeof entry)) {
        list->failed = false;
        return false;
    }
    void **entries = (void **)(void *)list->data;
    memmove(entries + index + 1, entries + index, list->size - (index + 1) * sizeof entry);
    entries[index] = entry;
    return true;
}

static void erase(struct buffer *list, size_t index) {
    void **entries = (void **)(void *)list->data;
    list->size -= sizeof *entries;
    memmove(entries + index, entries + index + 1, list->size - index * sizeof *entries);
}

void catalog_clear(struct catalog *catalog) {
    for (size_t i = 0; i < catalog_segment_count(catalog); i++)
        bucket_segment_free(catalog_segment(catalog, i));
    for (size_t i = 0; i < catalog_pack_count(catalog); i++)
        free(catalog_pack(catalog, i));
    buffer_free(&catalog->segments);
    buffer_free(&catalog->packs);
    *catalog = (struct catalog){.storage = catalog->storage};
}

/* ---- Segments ---- */

static size_t segment_index(const struct catalog *catalog, uint64_t id) {
    size_t low = 0;
    for (size_t high = catalog_segment_count(catalog); low < high;) {
        size_t middle = (low + high) / 2;
        if (catalog_segment(catalog, middle)->segment.id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct bucket_segment *catalog_find_segment(const struct catalog *catalog, uint64_t id) {
    size_t index = segment_index(catalog, id);
    struct bucket_segment *segment =
        index < catalog_segment_count(catalog) ? catalog_segment(catalog, index) : NULL;
    return segment && segment->segment.id == id ? segment : NULL;
}

struct bucket_segment *catalog_add_segment(struct catalog *catalog, uint64_t id) {
    struct bucket_segment *segment = catalog_find_segment(catalog, id);
    if (segment)
        return segment;
    segment = malloc(sizeof *segment);
    if (!segment || !insert(&catalog->segments, segment_index(catalog, id), segment)) {
        free(segment);
        return NULL;
    }
    *segment = (struct bucket_segment){.segment = {.storage = catalog->storage, .id = id},
                                       .file_lock = PTHREAD_MUTEX_INITIALIZER,
                                       .fd = -1};
    return segment;
}

void catalog_take_segment(struct catalog *catalog, const struct bucket_segment *segment) {
    erase(&catalog->segments, segment_index(catalog, segment->segment.id));
}

void bucket_segment_free(struct bucket_segment *segment) {
    if (segment->fd >= 0)
        close(segment->fd);
    pthread_mutex_destroy(&segment->file_lock);
    buffer_free(&segment->pieces.list);
    buffer_free(&segment->literals);
    free(segment);
}

int bucket_segment_put_literal(struct bucket_segment *segment, uint64_t offset, struct slice bytes,
                               bool replaces) {
    struct piece piece = {offset, bytes.size, IN_COMMIT, NULL, segment->literals.size};
    buffer_put_bytes(&segment->literals, bytes.data, bytes.size);
    if (segment->literals.failed) {
        segment->literals.failed = false;
        return -ENOMEM;
    }
    return (replaces ? pieces_put : pieces_fill)(&segment->pieces, piece);
}

/* ---- Packs ---- */

static size_t pack_index(const struct catalog *catalog, struct pack_id id) {
    size_t low = 0;
    for (size_t high = catalog_pack_count(catalog); low < high;) {
        size_t middle = (low + high) / 2;
        if (pack_id_compare(catalog_pack(catalog, middle)->ref.id, id) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct pack *catalog_find_pack(const struct catalog *catalog, struct pack_id id) {
    size_t index = pack_index(catalog, id);
    struct pack *pack = index < catalog_pack_count(catalog) ? catalog_pack(catalog, index) : NULL;
    return pack && pack_id_compare(pack->ref.id, id) == 0 ? pack : NULL;
}

const struct pack *catalog_next_pack(const struct catalog *catalog, struct pack_id id) {
    id.serial++;
    for (size_t i = pack_index(catalog, id); i < catalog_pack_count(catalog); i++) {
        if (!catalog_pack(catalog, i)->dead_since_ms)
            return catalog_pack(catalog, i);
    }
    return NULL;
}

struct pack *catalog_add_pack(struct catalog *catalog, struct pack_ref ref) {
    struct pack *pack = catalog_find_pack(catalog, ref.id);
    if (pack)
        return pack;
    pack = malloc(sizeof *pack);
    if (!pack || !insert(&catalog->packs, pack_index(catalog, ref.id), pack)) {
        free(pack);
        return NULL;
    }
    *pack = (struct pack){.ref = ref};
    return pack;
}

void catalog_remove_pack(struct catalog *catalog, struct pack_id id) {
    struct pack *pack = catalog_find_pack(catalog, id);
    if (pack)
        erase(&catalog->packs, pack_index(catalog, id));
    free(pack);
}

void catalog_count_uses(struct catalog *catalog, uint32_t holders) {
    for (size_t i = 0; i < catalog_pack_count(catalog); i++)
        catalog_pack(catalog, i)->counted_bytes = 0;
    for (size_t i = 0; i < catalog_segment_count(catalog); i++) {
        const struct bucket_segment *segment = catalog_segment(catalog, i);
        for (size_t j = 0; segment->holders & holders && j < pieces_count(&segment->pieces); j++) {
            const struct piece *piece = pieces_at(&segment->pieces, j);
            if (piece->pack)
                piece->pack->counted_bytes += piece->size;
        }
    }
}
