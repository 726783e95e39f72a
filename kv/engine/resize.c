/* Changing the capacity. To shrink, the space past the new end is fenced off, and whatever lies
 * there is rewritten by ordinary merges. The superblock changes last. */
#include <errno.h>

#include "kv/engine/maintain.h"
#include "kv/engine/plan.h"

static bool plan_move(const struct view *view, uint64_t end, struct merge *merge) {
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        if (segment_device_end(segment) > end && !segment_is_unreadable(segment) &&
            plan_eviction(view, segment_id(segment), merge))
            return true;
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        *merge = (struct merge){.range = i, .table_count = range->table_count};
        for (size_t j = 0; j < range->table_count; j++) {
            if (segment_device_end(table_segment(range->tables[j])) > end)
                return true;
        }
    }
    return false;
}

/* With no log left, writers wait for work_lock. */
static int evacuate(struct silt *db, uint64_t end) {
    struct space *space = db->image.space;
    int error = maintain_convert_all(db);
    engine_await_readers(db);
    if (error || SUPERBLOCK_AREA_BYTES + space_usage(space).allocated_bytes > end)
        return error ? error : -ENOSPC;
    space_fence(space, end);
    for (struct merge merge; !error && plan_move(db->view, end, &merge);) {
        error = merge_run(db, &merge);
        engine_await_readers(db);
    }
    if (!error)
        error = engine_recommit(db);
    engine_await_readers(db);
    if (!error)
        error = space_hold(space, geometry_of(db, db->view).reserve_bytes);
    return error || space_is_clear_past_fence(space) ? error : -EBUSY;
}

/* A refusal leaves the old end, and takes back whatever of the reserve lay past the fence. */
static int move_end(struct silt *db, uint64_t end) {
    struct space *space = db->image.space;
    uint64_t old_end = space_end(space);
    int error = end < old_end ? evacuate(db, end) : 0;
    if (!error)
        return space_set_end(space, end);
    space_set_end(space, old_end);
    space_hold(space, geometry_of(db, db->view).reserve_bytes);
    return error;
}

static int resize(struct silt *db, uint64_t wanted) {
    struct image *image = &db->image;
    struct device_geometry device = image->device->ops->geometry(image->device);
    uint64_t limit = device.growable ? CAPACITY_UNLIMITED : device.size_bytes;
    uint64_t end = wanted ? min_u64(wanted, CAPACITY_UNLIMITED) : limit;
    if (end < SILT_CAPACITY_MIN || end > limit)
        return end > limit ? -EFBIG : -EINVAL;
    end -= end % PAGE_BYTES;

    int error = move_end(db, end);
    if (error)
        return error;
    image->superblock.capacity_bytes = end;
    error = image_switch_root(image,
                              (struct slice){image->superblock.root, image->superblock.root_size});
    if (!error)
        error = image_sync(image);
    if (!error && device.growable && end < device.size_bytes && engine_may_work(db) == 0)
        image->device->ops->discard(image->device, end, DEVICE_REST);
    return error;
}

int silt_resize(struct silt *db, uint64_t capacity_bytes) {
    fair_lock(&db->work_lock);
    int error = engine_may_work(db);
    if (!error)
        error = resize(db, capacity_bytes);
    fair_unlock(&db->work_lock);
    return engine_public_error(error);
}
