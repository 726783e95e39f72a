#include "kv/device/mapping.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/sigbus.h"

void mapping_init(struct mapping *mapping, int fd) {
    *mapping = (struct mapping){.fd = fd};
    pthread_mutex_init(&mapping->lock, NULL);
}

static void unmap(struct mapping *mapping) {
    if (mapping->mapped)
        munmap(mapping->mapped, MAPPING_BYTES);
    mapping->mapped = NULL;
}

void mapping_destroy(struct mapping *mapping) {
    unmap(mapping);
    pthread_mutex_destroy(&mapping->lock);
}

/* Writing zeros makes the pages all at once, and spares the host reading what was there. */
static bool slide(struct mapping *mapping, uint64_t offset, uint64_t limit) {
    static uint8_t zeros[MAPPING_BYTES]; /* not const, which would put them in the program's file */
    unmap(mapping);
    mapping->start = offset - offset % MAPPING_BYTES;
    mapping->end = min_u64(mapping->start + MAPPING_BYTES, limit);
    size_t size = mapping->end - offset;
    if (pwrite(mapping->fd, zeros, size, (off_t)offset) != (ssize_t)size)
        return false;
    void *mapped = mmap(NULL, MAPPING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, mapping->fd,
                        (off_t)mapping->start);
    mapping->is_refused = mapped == MAP_FAILED;
    mapping->mapped = mapping->is_refused ? NULL : mapped;
    return !mapping->is_refused;
}

/* Returns how many of the bytes it has stored, or 0 if it cannot. */
static size_t write_some(struct mapping *mapping, uint64_t offset, struct slice bytes,
                         uint64_t limit) {
    bool is_inside = mapping->mapped && offset >= mapping->start && offset < mapping->end;
    if (mapping->is_refused || (!is_inside && !slide(mapping, offset, limit)))
        return 0;
    size_t size = min_u64(bytes.size, mapping->end - offset);
    if (sigbus_copy(mapping->mapped + (offset - mapping->start), bytes.data, size))
        return size;
    unmap(mapping);
    return 0;
}

bool mapping_write(struct mapping *mapping, uint64_t offset, struct slice bytes, uint64_t limit) {
    if (!sigbus_is_handled())
        return false;
    pthread_mutex_lock(&mapping->lock);
    for (size_t size; bytes.size && (size = write_some(mapping, offset, bytes, limit));
         offset += size)
        bytes = (struct slice){bytes.data + size, bytes.size - size};
    pthread_mutex_unlock(&mapping->lock);
    return bytes.size == 0;
}

void mapping_release(struct mapping *mapping) {
    pthread_mutex_lock(&mapping->lock);
    unmap(mapping);
    pthread_mutex_unlock(&mapping->lock);
}
