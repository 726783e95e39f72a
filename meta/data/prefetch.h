/* Looking ahead of a reader. These take no lock and no reference, so what they find is only a
 * guess at what it will find, and they keep quiet about failure. */
#ifndef SILTFS_PREFETCH_H
#define SILTFS_PREFETCH_H

#include "meta/core/volume.h"

/* Entries lie in a listing's order, spread evenly over the positions below this. */
#define POSITION_END ((uint64_t)1 << 62)
#define POSITION_UNKNOWN UINT64_MAX

/* The directory that a referenced inode was found in, and the position that follows its entry.
 * That is unknown for a file with several names. Returns false if it lies in none. */
bool prefetch_locate(struct meta *meta, uint64_t ino, struct silt_place *place);

/* A directory, or a regular file that is neither empty nor all one hole. */
struct glimpse {
    uint64_t ino;
    uint64_t size;
    uint64_t next; /* the position that follows it */
    bool is_directory;
    bool has_chunks;
};

enum { GLIMPSES_MAX = 32 };

/* Lists some from a place on, and moves that past them. It is POSITION_END after the last. Returns
 * how many there are, which may be none before the end. */
size_t prefetch_list(struct meta *meta, struct silt_place *place,
                     struct glimpse glimpses[GLIMPSES_MAX]);

struct file_range {
    uint64_t ino;
    uint64_t start, end;
};

/* Prefetches the chunks that cover some ranges. */
void prefetch_chunks(struct meta *meta, const struct file_range *ranges, size_t count,
                     enum silt_prefetch_mode mode);

#endif
