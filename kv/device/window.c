#include "kv/device/window.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/trap.h"

void window_init(struct window *window, int fd) {
    *window = (struct window){.fd = fd};
    pthread_mutex_init(&window->lock, NULL);
}

static void unmap(struct window *window) {
    if (window->mapped)
        munmap(window->mapped, WINDOW_BYTES);
    window->mapped = NULL;
}

void window_destroy(struct window *window) {
    unmap(window);
    pthread_mutex_destroy(&window->lock);
}

/* Writing zeros makes the pages all at once, and spares the host reading what was there. */
static bool slide(struct window *window, uint64_t offset, uint64_t limit) {
    static uint8_t zeros[WINDOW_BYTES]; /* not const, which would put them in the program's file */
    unmap(window);
    window->start = offset - offset % WINDOW_BYTES;
    window->end = min_u64(window->start + WINDOW_BYTES, limit);
    size_t size = window->end - offset;
    if (pwrite(window->fd, zeros, size, (off_t)offset) != (ssize_t)size)
        return false;
    void *mapped = mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, window->fd,
                        (off_t)window->start);
    window->is_refused = mapped == MAP_FAILED;
    window->mapped = window->is_refused ? NULL : mapped;
    return !window->is_refused;
}

/* Returns how many of the bytes it has stored, or 0 if it cannot. */
static size_t write_some(struct window *window, uint64_t offset, struct slice bytes,
                         uint64_t limit) {
    bool is_inside = window->mapped && offset >= window->start && offset < window->end;
    if (window->is_refused || (!is_inside && !slide(window, offset, limit)))
        return 0;
    size_t size = min_u64(bytes.size, window->end - offset);
    if (trap_copy(window->mapped + (offset - window->start), bytes.data, size))
        return size;
    unmap(window);
    return 0;
}

bool window_write(struct window *window, uint64_t offset, struct slice bytes, uint64_t limit) {
    if (!trap_is_ready())
        return false;
    pthread_mutex_lock(&window->lock);
    for (size_t size; bytes.size && (size = write_some(window, offset, bytes, limit));
         offset += size)
        bytes = (struct slice){bytes.data + size, bytes.size - size};
    pthread_mutex_unlock(&window->lock);
    return bytes.size == 0;
}

void window_release(struct window *window) {
    pthread_mutex_lock(&window->lock);
    unmap(window);
    pthread_mutex_unlock(&window->lock);
}
