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

/* A directory that has been entered. */
struct level {
    dev_t device;
    ino_t ino;
    size_t path_size;
};

static struct level last_level(const struct confine *confine) {
    struct level level = {0};
    if (confine->levels.size)
        memcpy(&level, confine->levels.data + confine->levels.size - sizeof level, sizeof level);
    return level;
}

static void start_again(struct confine *confine) {
    move_to(confine, confine->top_fd);
    buffer_reset(&confine->levels, 0);
}

static int step(struct confine *confine, const char *name, struct stat *status) {
    int fd = openat(confine->fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    move_to(confine, fd);
    return fstat(fd, status) == 0 ? 0 : -errno;
}

/* Starting from the top each time would cost the square of the depth. But ".." counts only if it
 * is the directory that was come through. */
static void step_up(struct confine *confine) {
    struct stat status = {0};
    confine->levels.size -= sizeof(struct level);
    struct level above = last_level(confine);
    if (confine->levels.size == 0 || step(confine, "..", &status) != 0 ||
        status.st_dev != above.device || status.st_ino != above.ino)
        start_again(confine);
}

static int step_down(struct confine *confine, struct slice name, size_t path_size) {
    char text[META_NAME_MAX + 1];
    struct stat status = {0};
    int error = spell(name, text);
    if (error || (error = step(confine, text, &status)) != 0)
        return error;
    buffer_put_bytes(&confine->levels, &(struct level){status.st_dev, status.st_ino, path_size},
                     sizeof(struct level));
    return confine_spares(confine, &status) ? -EBUSY : buffer_error(&confine->levels);
}

/* The path is empty, or ends in a slash. */
static int enter(struct confine *confine, struct slice path) {
    size_t common = 0;
    while (common < min_u64(path.size, confine->path.size) &&
           path.data[common] == confine->path.data[common])
        common++;
    while (last_level(confine).path_size > common)
        step_up(confine);
    buffer_reset(&confine->path, 0);
    buffer_put_bytes(&confine->path, path.data, path.size);
    int error = buffer_error(&confine->path);
    struct cursor rest = cursor_over(path);
    cursor_bytes(&rest, last_level(confine).path_size);
    for (struct slice name; !error && (name = path_next_name(&rest)).size;)
        error = step_down(confine, name, path.size - rest.left);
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
    buffer_free(&confine->levels);
}
