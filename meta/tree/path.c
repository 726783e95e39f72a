/* The names are stacked from the bottom up, and then added to the part of the last path that stays.
 */
#include "meta/tree/path.h"

#include <errno.h>

struct waypoint {
    uint64_t ino;
    size_t path_size; /* with the slash after its name */
};

static size_t depth_of(const struct path_finder *finder) {
    return finder->trail.size / sizeof(struct waypoint);
}

static struct waypoint waypoint_at(const struct path_finder *finder, size_t depth) {
    const struct waypoint *trail = (const struct waypoint *)(void *)finder->trail.data;
    return depth ? trail[depth - 1] : (struct waypoint){.ino = finder->ancestry.top};
}

/* Cuts the trail back to the directory, if it is found there. */
static bool rejoin_trail(struct path_finder *finder, uint64_t directory) {
    size_t depth = directory == finder->ancestry.top ? 0 : finder->hints[directory % PATH_HINTS];
    bool found = depth <= depth_of(finder) && waypoint_at(finder, depth).ino == directory;
    if (found)
        finder->trail.size = depth * sizeof(struct waypoint);
    return found;
}

/* Stacks (name, u8 size, u64 inode) for each directory. A racing rename can lead it astray, or into
 * a loop, which is found by Brent's method. */
static int climb(struct path_finder *finder, uint64_t directory) {
    struct buffer *climbed = &finder->climbed;
    buffer_reset(climbed, 0);
    for (uint64_t steps = 1, mark = 0; !rejoin_trail(finder, directory); steps++) {
        struct place place;
        int error = ino_is_top(directory) || directory == mark
                        ? -ENOENT
                        : place_load(finder->ancestry.meta, directory, &place);
        if (error)
            return error;
        mark = steps & (steps - 1) ? mark : directory;
        buffer_put_bytes(climbed, place.name, place.name_size);
        buffer_put_u8(climbed, (uint8_t)place.name_size);
        buffer_put_u64(climbed, directory);
        directory = place.parent;
    }
    return buffer_error(climbed);
}

static int descend(struct path_finder *finder) {
    struct buffer *path = &finder->path;
    path->size = waypoint_at(finder, depth_of(finder)).path_size;
    for (size_t end = finder->climbed.size; end > 0 && !finder->trail.failed;) {
        end -= sizeof(uint64_t) + 1;
        size_t size = finder->climbed.data[end];
        uint64_t ino = load_u64(finder->climbed.data + end + 1);
        end -= size;
        buffer_put_bytes(path, finder->climbed.data + end, size);
        buffer_put_u8(path, '/');
        buffer_put_bytes(&finder->trail, &(struct waypoint){ino, path->size},
                         sizeof(struct waypoint));
        finder->hints[ino % PATH_HINTS] = depth_of(finder);
    }
    return buffer_error(&finder->trail);
}

int path_find(struct path_finder *finder, uint64_t directory, struct slice name,
              struct slice *path) {
    int result = ancestry_is_within(&finder->ancestry, directory);
    if (result <= 0)
        return result ? result : -ENOENT;
    int error = climb(finder, directory);
    if (!error)
        error = descend(finder);
    if (error)
        return error;
    buffer_put_bytes(&finder->path, name.data, name.size);
    *path = buffer_slice(&finder->path);
    return buffer_error(&finder->path);
}

void path_finder_destroy(struct path_finder *finder) {
    ancestry_forget(&finder->ancestry);
    buffer_free(&finder->path);
    buffer_free(&finder->trail);
    buffer_free(&finder->climbed);
}
