/* A set of extents, as a sorted array. */
#include "kv/image/extents.h"

#include <assert.h>
#include <stdlib.h>

static int compare_offsets(const void *a, const void *b) {
    const struct extent *x = a, *y = b;
    return (x->offset > y->offset) - (x->offset < y->offset);
}

void extents_sort(struct buffer *list) {
    if (list->size)
        qsort(list->data, extents_count(list), sizeof(struct extent), compare_offsets);
}

static size_t count_before(const struct extent_set *set, uint64_t offset) {
    size_t low = 0, high = extents_count(&set->list);
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (extents_of(&set->list)[middle].offset < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void remove_at(struct extent_set *set, size_t index) {
    struct extent *extents = extents_of(&set->list);
    set->list.size -= sizeof *extents;
    memmove(&extents[index], &extents[index + 1], set->list.size - index * sizeof *extents);
}

bool extent_set_add(struct extent_set *set, struct extent extent) {
    if (extent.size == 0)
        return true;
    set->list.failed = false;
    if (!buffer_reserve(&set->list, sizeof extent))
        return false;
    struct extent *extents = extents_of(&set->list);
    size_t count = extents_count(&set->list), index = count_before(set, extent.offset);
    assert(index == 0 || extent_end(extents[index - 1]) <= extent.offset);
    assert(index == count || extent_end(extent) <= extents[index].offset);
    set->total_bytes += extent.size;

    if (index < count && extent_end(extent) == extents[index].offset) {
        extent.size += extents[index].size;
        remove_at(set, index);
    }
    if (index > 0 && extent_end(extents[index - 1]) == extent.offset) {
        extents[index - 1].size += extent.size;
        return true;
    }
    memmove(&extents[index + 1], &extents[index], set->list.size - index * sizeof extent);
    extents[index] = extent;
    set->list.size += sizeof extent;
    return true;
}

static struct extent take(struct extent_set *set, size_t index, uint64_t size, bool from_front) {
    struct extent *source = &extents_of(&set->list)[index];
    size = min_u64(size, source->size);
    struct extent taken = {from_front ? source->offset : extent_end(*source) - size, size};
    source->offset += from_front ? size : 0;
    source->size -= size;
    set->total_bytes -= size;
    if (source->size == 0)
        remove_at(set, index);
    return taken;
}

struct extent extent_set_take_front(struct extent_set *set, size_t index, uint64_t size) {
    return take(set, index, size, true);
}

struct extent extent_set_take_back(struct extent_set *set, size_t index, uint64_t size) {
    return take(set, index, size, false);
}

size_t extent_set_best(const struct extent_set *set, uint64_t size) {
    const struct extent *extents = extents_of(&set->list);
    size_t best = 0;
    for (size_t i = 1; i < extents_count(&set->list) && extents[best].size < size; i++) {
        if (extents[i].size > extents[best].size)
            best = i;
    }
    return best;
}
