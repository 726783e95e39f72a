/* The limit on paths bounds the recursion. Memory is the subdirectories along one path. */
#include "meta/bulk/walk.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/base/number_map.h"
#include "meta/bulk/entry_buffer.h"
#include "meta/item/path_limit.h"

struct walker {
    const struct directory_walk *walk;
    struct buffer path;
    struct number_map seen; /* one that is moved meanwhile could be met twice */
    struct entry_buffer buffer;
};

struct children {
    struct buffer records; /* each a number, and then a name with its NUL */
    struct buffer offsets;
};

static int compare_names(const void *a, const void *b, void *records) {
    const char *names = (const char *)records + sizeof(uint64_t);
    return strcmp(names + *(const uint64_t *)a, names + *(const uint64_t *)b);
}

static int find_children(struct walker *walker, uint64_t ino, struct children *children) {
    struct entry_buffer *buffer = &walker->buffer;
    uint64_t offset = 0;
    int error;
    while ((error = entry_buffer_fill(walker->walk->meta, ino, &offset, ENTRY_BUFFER_CAPACITY,
                                      buffer)) == 0 &&
           buffer->count > 0) {
        for (const struct buffered_entry *entry = buffer->entries;
             entry < buffer->entries + buffer->count; entry++) {
            if (!S_ISDIR(entry->type))
                continue;
            numbers_add(&children->offsets, children->records.size);
            buffer_put_u64(&children->records, entry->ino);
            buffer_put_bytes(&children->records, entry->name, strlen(entry->name) + 1);
        }
    }
    if (error || children->offsets.failed || children->records.failed)
        return error ? error : -ENOMEM;
    if (children->offsets.size)
        qsort_r(children->offsets.data, numbers_count(&children->offsets), sizeof(uint64_t),
                compare_names, children->records.data);
    return 0;
}

static int visit(struct walker *walker, uint64_t ino, uint64_t depth) {
    const struct directory_walk *walk = walker->walk;
    size_t path_size = walker->path.size;
    if (depth > PATH_LIMIT_NAMES || path_size > PATH_LIMIT_BYTES + 1)
        return -ENAMETOOLONG;
    if (bitmap_has(&walker->seen, ino))
        return 0;
    bitmap_add(&walker->seen, ino);
    struct children children = {0};
    int error = walker->seen.failed || walker->path.failed
                    ? -ENOMEM
                    : walk->enter(walk->context, ino, buffer_slice(&walker->path));
    if (!error && depth < walk->depth_max)
        error = find_children(walker, ino, &children);
    for (size_t i = 0; !error && i < numbers_count(&children.offsets); i++) {
        const uint8_t *record = children.records.data + numbers_of(&children.offsets)[i];
        const char *name = (const char *)record + sizeof(uint64_t);
        buffer_put_u8(&walker->path, '/');
        buffer_put_bytes(&walker->path, name, strlen(name));
        error = visit(walker, load_u64(record), depth + 1);
        walker->path.size = path_size;
    }
    buffer_free(&children.records);
    buffer_free(&children.offsets);
    return error || !walk->leave ? error
                                 : walk->leave(walk->context, ino, buffer_slice(&walker->path));
}

int walk_directories(const struct directory_walk *walk, uint64_t top) {
    struct walker walker = {.walk = walk};
    int error = buffer_reserve(&walker.path, 1) ? visit(&walker, top, 0) : -ENOMEM;
    buffer_free(&walker.path);
    number_map_free(&walker.seen);
    return error;
}
