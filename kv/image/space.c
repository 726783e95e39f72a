/* First-fit allocation over extent sets. The lock is never held across a device call. */
#include "kv/image/space.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* Pieces this long read as fast as one. Asking for more would leave gaps that nothing fills. */
enum { GOOD_PIECE_BYTES = 1 << 20, PROBE_BYTES = 64 << 10 };

struct space {
    struct device *device;
    struct extent bounds;

    pthread_mutex_t lock;
    struct extent_set held;
    struct extent_set discarded;
    struct extent_set sparse; /* released, and yet to be discarded */
    uint64_t fence;
    struct extent_set fenced, fenced_held; /* what is free past that */
};

static int discard_gaps(struct space *space, const struct buffer *used) {
    uint64_t end = space->bounds.offset;
    for (size_t i = 0; i < extents_count(used); i++) {
        struct extent extent = extents_of(used)[i];
        if (extent.offset < end || extent_end(extent) > extent_end(space->bounds))
            return -EBADMSG;
        if (!extent_set_add(&space->discarded, (struct extent){end, extent.offset - end}))
            return -ENOMEM;
        end = extent_end(extent);
    }
    struct extent rest = {end, extent_end(space->bounds) - end};
    return extent_set_add(&space->discarded, rest) ? 0 : -ENOMEM;
}

int space_new(struct device *device, struct extent bounds, struct buffer *used,
              struct space **space) {
    struct space *made = used->failed ? NULL : malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct space){.device = device, .bounds = bounds, .fence = UINT64_MAX};
    pthread_mutex_init(&made->lock, NULL);
    extents_sort(used);
    int error = discard_gaps(made, used);
    if (error)
        space_free(made);
    else
        *space = made;
    return error;
}

void space_free(struct space *space) {
    if (!space)
        return;
    buffer_free(&space->held.list);
    buffer_free(&space->discarded.list);
    buffer_free(&space->sparse.list);
    buffer_free(&space->fenced.list);
    buffer_free(&space->fenced_held.list);
    pthread_mutex_destroy(&space->lock);
    free(space);
}

static struct extent_set *fenced_part_of(struct space *space, const struct extent_set *set) {
    return set == &space->held ? &space->fenced_held : &space->fenced;
}

static uint64_t fenced_bytes(const struct space *space) {
    return space->fenced.total_bytes + space->fenced_held.total_bytes;
}

static void put(struct space *space, struct extent_set *set, struct extent extent) {
    pthread_mutex_lock(&space->lock);
    uint64_t within = min_u64(extent.size, space->fence - min_u64(space->fence, extent.offset));
    extent_set_add(set, (struct extent){extent.offset, within});
    extent_set_add(fenced_part_of(space, set),
                   (struct extent){extent.offset + within, extent.size - within});
    pthread_mutex_unlock(&space->lock);
}

/* Takes up to `size` bytes from the first good piece, or else the largest, which may be empty. */
static struct extent take(struct space *space, struct extent_set *set, uint64_t size) {
    struct extent extent = {0};
    pthread_mutex_lock(&space->lock);
    if (set->total_bytes)
        extent =
            extent_set_take_front(set, extent_set_best(set, min_u64(size, GOOD_PIECE_BYTES)), size);
    pthread_mutex_unlock(&space->lock);
    return extent;
}

static uint64_t held_bytes(struct space *space) {
    pthread_mutex_lock(&space->lock);
    uint64_t bytes = space->held.total_bytes;
    pthread_mutex_unlock(&space->lock);
    return bytes;
}

/* How much of `size` could be had only in scraps. */
static uint64_t lacking_good_pieces(struct space *space, uint64_t size) {
    pthread_mutex_lock(&space->lock);
    const struct buffer *held = &space->held.list;
    for (size_t i = 0; size > 0 && i < extents_count(held); i++) {
        if (extents_of(held)[i].size >= min_u64(size, GOOD_PIECE_BYTES))
            size -= min_u64(size, extents_of(held)[i].size);
    }
    pthread_mutex_unlock(&space->lock);
    return size;
}

struct space_usage space_usage(struct space *space) {
    struct device_geometry geometry = space->device->ops->geometry(space->device);
    pthread_mutex_lock(&space->lock);
    uint64_t held = space->held.total_bytes,
             discarded = space->discarded.total_bytes + space->sparse.total_bytes;
    uint64_t allocated = space->bounds.size - held - discarded - fenced_bytes(space);
    uint64_t end = extent_end(space->bounds);
    pthread_mutex_unlock(&space->lock);
    uint64_t obtainable =
        geometry.growable ? min_u64(discarded, geometry.host_free_bytes) : discarded;
    return (struct space_usage){allocated, held, held + obtainable, end};
}

static void discard_sparse(struct space *space) {
    for (struct extent extent; (extent = take(space, &space->sparse, UINT64_MAX)).size > 0;) {
        space->device->ops->discard(space->device, extent.offset, extent.size);
        put(space, &space->discarded, extent);
    }
}

int space_hold(struct space *space, uint64_t size) {
    discard_sparse(space);
    size = round_up(size, PAGE_BYTES);
    if (held_bytes(space) < size && space_usage(space).free_bytes < size)
        return -ENOSPC;
    struct device *device = space->device;
    for (uint64_t held; (held = held_bytes(space)) < size;) {
        struct extent extent = take(space, &space->discarded, size - held);
        int error =
            extent.size ? device->ops->reserve(device, extent.offset, extent.size) : -ENOSPC;
        if (error && extent.size)
            device->ops->discard(device, extent.offset, extent.size);
        put(space, error ? &space->discarded : &space->held, extent);
        if (error)
            return error;
    }
    return 0;
}

int space_allocate(struct space *space, uint64_t size, uint64_t reserve_bytes,
                   struct buffer *list) {
    uint64_t lacking = lacking_good_pieces(space, size);
    if (lacking)
        space_hold(space, held_bytes(space) + lacking);
    int error = space_hold(space, size + reserve_bytes);
    while (!error && size > 0 && buffer_reserve(list, sizeof(struct extent))) {
        struct extent extent = take(space, &space->held, size);
        buffer_put_bytes(list, &extent, sizeof extent);
        size -= extent.size;
    }
    if (list->failed) {
        for (size_t i = 0; i < extents_count(list); i++)
            space_release(space, extents_of(list)[i]);
        return -ENOMEM;
    }
    extents_sort(list);
    return error;
}

void space_release(struct space *space, struct extent extent) {
    put(space, &space->held, extent);
}

void space_release_sparse(struct space *space, struct extent extent) {
    put(space, &space->sparse, extent);
}

void space_trim(struct space *space, uint64_t keep_bytes) {
    discard_sparse(space);
    keep_bytes = round_up(keep_bytes, PAGE_BYTES);
    struct extent_set *held = &space->held;
    while (held_bytes(space) > keep_bytes) {
        pthread_mutex_lock(&space->lock);
        struct extent extent = extent_set_take_back(held, extents_count(&held->list) - 1,
                                                    held->total_bytes - keep_bytes);
        pthread_mutex_unlock(&space->lock);
        space->device->ops->discard(space->device, extent.offset, extent.size);
        put(space, &space->discarded, extent);
    }
}

void space_shrink_device(struct space *space) {
    const struct buffer *list = &space->discarded.list;
    if (list->size == 0 || !space->device->ops->geometry(space->device).growable)
        return;
    struct extent last = extents_of(list)[extents_count(list) - 1];
    if (extent_end(last) == extent_end(space->bounds))
        space->device->ops->discard(space->device, last.offset, DEVICE_REST);
}

void space_hold_leftovers(struct space *space, uint64_t size) {
    struct device *device = space->device;
    struct device_geometry geometry = device->ops->geometry(device);
    if (!geometry.growable || geometry.host_free_bytes / 2 > size)
        return;
    struct extent_set *discarded = &space->discarded, refused = {0};
    while (space->held.total_bytes < size && discarded->total_bytes &&
           extents_of(&discarded->list)->offset < geometry.size_bytes) {
        uint64_t offset = extents_of(&discarded->list)->offset;
        struct extent piece = extent_set_take_front(
            discarded, 0, min_u64(PROBE_BYTES, round_up(geometry.size_bytes - offset, PAGE_BYTES)));
        bool backed = device->ops->reserve(device, piece.offset, piece.size) == 0;
        extent_set_add(backed ? &space->held : &refused, piece);
    }
    for (size_t i = 0; i < extents_count(&refused.list); i++)
        extent_set_add(discarded, extents_of(&refused.list)[i]);
    buffer_free(&refused.list);
}

void space_discard_leftovers(struct space *space) {
    if (!space->device->ops->geometry(space->device).growable)
        return;
    space_shrink_device(space);
    const struct buffer *list = &space->discarded.list;
    for (size_t i = 0; i < extents_count(list); i++) {
        struct extent extent = extents_of(list)[i];
        space->device->ops->discard(space->device, extent.offset, extent.size);
    }
}

void space_fence(struct space *space, uint64_t offset) {
    struct extent_set *sets[] = {&space->held, &space->discarded, &space->sparse};
    pthread_mutex_lock(&space->lock);
    space->fence = offset;
    for (size_t i = 0; i < sizeof sets / sizeof(struct extent_set *); i++) {
        for (size_t count; (count = extents_count(&sets[i]->list)) > 0;) {
            uint64_t end = extent_end(extents_of(&sets[i]->list)[count - 1]);
            if (end <= offset)
                break;
            extent_set_add(fenced_part_of(space, sets[i]),
                           extent_set_take_back(sets[i], count - 1, end - offset));
        }
    }
    pthread_mutex_unlock(&space->lock);
}

bool space_is_clear_past_fence(struct space *space) {
    pthread_mutex_lock(&space->lock);
    bool is_clear = fenced_bytes(space) == extent_end(space->bounds) - space->fence;
    pthread_mutex_unlock(&space->lock);
    return is_clear;
}

/* `to` may be null. */
static void empty_into(struct extent_set *from, struct extent_set *to) {
    for (size_t i = 0; to && i < extents_count(&from->list); i++)
        extent_set_add(to, extents_of(&from->list)[i]);
    from->list.size = from->total_bytes = 0;
}

int space_set_end(struct space *space, uint64_t end) {
    pthread_mutex_lock(&space->lock);
    uint64_t old_end = extent_end(space->bounds);
    empty_into(&space->fenced, end >= old_end ? &space->discarded : NULL);
    empty_into(&space->fenced_held, end >= old_end ? &space->held : NULL);
    space->fence = UINT64_MAX;
    bool moved = end <= old_end ||
                 extent_set_add(&space->discarded, (struct extent){old_end, end - old_end});
    if (moved)
        space->bounds.size = end - space->bounds.offset;
    pthread_mutex_unlock(&space->lock);
    return moved ? 0 : -ENOMEM;
}
