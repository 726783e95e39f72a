/* A window is mapped when it is first read, and stays until the end. It may reach past the end of
 * the file, where a read faults. */
#include "kv/device/read_map.h"

#include <sys/mman.h>
#include <unistd.h>

#include "kv/base/codec.h"
#include "kv/base/sigbus.h"

void read_map_destroy(struct read_map *map) {
    for (size_t i = 0; i < READ_MAP_WINDOWS; i++) {
        if (map->windows[i])
            munmap(map->windows[i], READ_MAP_WINDOW_BYTES);
    }
}

/* Of two threads that map one window at once, the second gives way. */
static uint8_t *map_window(struct read_map *map, uint64_t number) {
    uint8_t *first = NULL, *made = mmap(NULL, READ_MAP_WINDOW_BYTES, PROT_READ, MAP_SHARED, map->fd,
                                        (off_t)(number * READ_MAP_WINDOW_BYTES));
    if (made == MAP_FAILED) {
        map->is_refused = true;
        return NULL;
    }
    madvise(made, READ_MAP_WINDOW_BYTES, MADV_RANDOM);
    if (atomic_compare_exchange_strong(&map->windows[number], &first, made))
        return made;
    munmap(made, READ_MAP_WINDOW_BYTES);
    return first;
}

/* A 32-bit program has no addresses to spare. */
bool read_map_read(struct read_map *map, uint64_t offset, void *data, size_t size) {
    uint64_t number = offset / READ_MAP_WINDOW_BYTES, start = offset % READ_MAP_WINDOW_BYTES;
    if (sizeof(void *) < sizeof(uint64_t) || number >= READ_MAP_WINDOWS ||
        start + size > READ_MAP_WINDOW_BYTES || map->is_refused || !sigbus_allows_reads())
        return false;
    const uint8_t *window = map->windows[number];
    if (!window)
        window = map_window(map, number);
    return window && sigbus_copy(data, window + start, size);
}

void read_map_release(struct read_map *map, uint64_t offset, uint64_t size) {
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    for (uint64_t i = offset / READ_MAP_WINDOW_BYTES; i < READ_MAP_WINDOWS; i++) {
        uint64_t base = i * READ_MAP_WINDOW_BYTES;
        uint64_t start = max_u64(offset - offset % page_bytes, base),
                 end = min_u64(offset + size, base + READ_MAP_WINDOW_BYTES);
        if (start < end && map->windows[i])
            madvise(map->windows[i] + (start - base), end - start, MADV_DONTNEED);
    }
}
