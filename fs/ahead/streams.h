/* Prefetching the chunks of large files that are being read from one end to the other. Their pages
 * cannot be preloaded, since the kernel already has some. The lead grows with what has been read.
 * Well behind the reader the image's pages are dismissed, or the host would cache the file twice.
 */
#ifndef SILTFS_STREAMS_H
#define SILTFS_STREAMS_H

#include "fs/ahead/crew.h"

enum { STREAMS = 8 };

struct stream {
    uint64_t node;
    uint64_t start, read_end; /* of the run of reads */
    uint64_t cursor, wanted_end;
    uint64_t kept_start; /* what lies before has been dismissed */
    uint64_t last_used;
};

struct streams {
    struct crew crew;
    uint64_t lead_max_bytes;
    pthread_mutex_t lock; /* over the rest */
    uint64_t clock;
    struct stream all[STREAMS];
};

void streams_init(struct streams *streams, struct crew crew, uint64_t lead_max_bytes);

/* Tells of a READ that has not met the end of its file. */
void streams_note(struct streams *streams, const struct node_handle *file, uint64_t offset,
                  uint64_t size);

/* Returns false if there is nothing to do. */
bool streams_step(struct streams *streams);

#endif
