/* Reading a file through mappings, which saves a system call and a search of the page cache. A page
 * that is not cached takes a read of its own, so this is for bytes that most likely are. Any thread
 * may use it. */
#ifndef SILT_READ_MAP_H
#define SILT_READ_MAP_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { READ_MAP_WINDOW_BYTES = 1 << 30, READ_MAP_WINDOWS = 256 };

/* Start it zeroed, but for the descriptor. */
struct read_map {
    int fd;
    atomic_bool is_refused; /* by the host, which is not asked again */
    uint8_t *_Atomic windows[READ_MAP_WINDOWS];
};

void read_map_destroy(struct read_map *map);

/* Returns false if the bytes must be read in the usual way, which will tell what is wrong. */
bool read_map_read(struct read_map *map, uint64_t offset, void *data, size_t size);

/* Lets go of the pages in a range, since the host drops none that is mapped. */
void read_map_release(struct read_map *map, uint64_t offset, uint64_t size);

#endif
