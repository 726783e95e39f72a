/* The kernel is given one name at a time. Only one descriptor is held, however deep the tree. */
#include "tools/extract/confine.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "meta/item/keys.h"
#include "meta/item/path_limit.h"

static int spell(struct slice name, char text[META_NAME_MAX + 1]) {
    int error = entry_name_check(name);
    if (!error) {
        memcpy(text, name.data, name.size);
        text[name.size] = '\0';
    }
    return error;
}

static void move_to(struct confine *confine, int fd) {
    if (confine->fd != confine->top_fd)
        close(confine->fd);
    confine->fd = fd;
}

static void start_again(struct confine *confine) {
    move_to(confine, confine->top_fd);
    buffer_reset(&confine->path, 0);
}

static int step_down(struct confine *confine, const char *name) {
    int fd = openat(confine->fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    move_to(confine, fd);
    struct stat status;
    bool is_spared = S_ISDIR(confine->spare->st_mode) && fstat(fd, &status) == 0 &&
                     confine_spares(confine, &status);
    return is_spared ? -EBUSY : 0;
}

/* The path is empty, or ends in a slash. */
static int enter(struct confine *confine, struct slice path) {
    struct slice known = buffer_slice(&confine->path);
    if (known.size > path.size || !slice_equal(known, (struct slice){path.data, known.size}))
        start_again(confine);
    struct cursor rest = cursor_over(path);
    cursor_bytes(&rest, confine->path.size);
    buffer_put_bytes(&confine->path, rest.data, rest.left);
    int error = buffer_error(&confine->path);
    for (struct slice name; !error && (name = path_next_name(&rest)).size;) {
        char text[META_NAME_MAX + 1];
        error = spell(name, text);
        if (!error)
            error = step_down(confine, text);
    }
    if (error)
        start_again(confine);
    return error;
}

int confine_find(struct confine *confine, struct slice path, struct spot *spot) {
    if (path.size == 0 || slice_equal(path, slice_of_text("."))) {
        *spot = (struct spot){confine->top_fd, "."};
        return path.size ? 0 : -ENOENT;
    }
    const uint8_t *slash = memrchr(path.data, '/', path.size);
    size_t size = slash ? (size_t)(slash + 1 - path.data) : 0;
    int error = spell((struct slice){path.data + size, path.size - size}, spot->name);
    if (!error)
        error = enter(confine, (struct slice){path.data, size});
    spot->directory_fd = confine->fd;
    return error;
}

void confine_close(struct confine *confine) {
    move_to(confine, confine->top_fd);
    buffer_free(&confine->path);
}
