/* The archives in a source, one after another, each under whatever compression it has. Zeros may
 * lie between them, as after `cat a.tar b.tar` or in an initramfs. */
#ifndef SILTFS_ARCHIVE_SEQUENCE_H
#define SILTFS_ARCHIVE_SEQUENCE_H

#include "tools/archive/unpack/unpacker.h"

enum { SEQUENCE_LAYERS_MAX = 16 };

/* It may not be moved once it is open. */
struct sequence {
    struct fault fault;
    struct input layers[SEQUENCE_LAYERS_MAX]; /* the file, and what is decompressed from each */
    size_t depth;                             /* the index of the layer that is being read */
    bool has_archive;                         /* so far */
    uint64_t archive_start;                   /* of the latest, in its layer */
    bool has_empty_tar;
    uint64_t ignored_bytes; /* after the last archive of a layer, and not counting zeros first */
};

/* Takes over the descriptor. */
void sequence_open(struct sequence *sequence, int fd);
void sequence_close(struct sequence *sequence);

static inline struct input *sequence_input(struct sequence *sequence) {
    return &sequence->layers[sequence->depth];
}

/* Returns 1 with that input at the start of an archive, 0 once every byte has been read and every
 * checksum verified, or an error. The caller reads an archive to its end before it asks again. */
int sequence_next(struct sequence *sequence, const struct format **format);

#endif
