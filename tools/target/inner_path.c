/* One name at a time, with a link's target put in front of what is left. */
#include "tools/target/inner_path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/bits.h"

enum { LINKS_MAX = 40 };

/* The directories from the root down to where a walk has got. */
struct trail {
    struct buffer nodes;
    const char *rest;
    char *joined; /* which holds the rest, once a link has been followed */
    uint32_t links;
};

static uint64_t trail_node(const struct trail *trail, size_t from_end) {
    size_t count = numbers_count(&trail->nodes);
    return from_end < count ? numbers_of(&trail->nodes)[count - 1 - from_end] : META_ROOT;
}

/* An absolute link starts again from the image's root. */
static int follow_link(struct target *target, struct trail *trail, uint64_t node) {
    char link[META_SYMLINK_MAX + 1], *joined;
    struct node_handle handle;
    int error = node_acquire(target->fs.trees, node, &handle);
    if (!error)
        error = trail->links++ == LINKS_MAX ? -ELOOP : meta_readlink(handle.meta, handle.ino, link);
    node_release(&handle);
    if (error || asprintf(&joined, "%s%s", link, trail->rest) < 0)
        return error ? error : -ENOMEM;
    free(trail->joined);
    trail->rest = trail->joined = joined;
    trail->nodes.size = link[0] == '/' ? 0 : trail->nodes.size;
    return 0;
}

/* Takes the first name off the rest of the path. */
static int step_down(struct target *target, struct trail *trail) {
    const char *name = trail->rest + strspn(trail->rest, "/"), *after = name + strcspn(name, "/");
    if (!S_ISDIR(target->type) || after - name > META_NAME_MAX)
        return S_ISDIR(target->type) ? -ENAMETOOLONG : -ENOTDIR;
    char leaf[META_NAME_MAX + 1] = "";
    memcpy(leaf, name, (size_t)(after - name));
    trail->rest = after;
    if (!*leaf || strcmp(leaf, ".") == 0)
        return 0;
    if (strcmp(leaf, "..") == 0) {
        trail->nodes.size -= trail->nodes.size ? sizeof(uint64_t) : 0;
        return target->access == TARGET_REMOVE ? -EINVAL : 0;
    }
    struct node_handle handle;
    struct stat found;
    int error = node_acquire(target->fs.trees, trail_node(trail, 0), &handle);
    if (!error)
        error = node_lookup(&handle, leaf, &found);
    node_release(&handle);
    if (error)
        return error;
    if (S_ISLNK(found.st_mode) && target->access != TARGET_REMOVE &&
        (*trail->rest || target->access == TARGET_CONTENT))
        return follow_link(target, trail, found.st_ino);
    numbers_add(&trail->nodes, found.st_ino);
    target->type = found.st_mode & S_IFMT;
    memcpy(target->leaf, leaf, sizeof leaf);
    return buffer_error(&trail->nodes);
}

int inner_path_find(struct target *target, const char *path) {
    struct trail trail = {.rest = path};
    int error = 0;
    target->type = S_IFDIR;
    target->leaf[0] = '\0';
    while (!error && *trail.rest)
        error = step_down(target, &trail);
    target->ino = trail_node(&trail, 0);
    target->parent = trail.nodes.size ? trail_node(&trail, 1) : 0;
    buffer_free(&trail.nodes);
    free(trail.joined);
    return error;
}
