/* Opening a descriptor with libarchive so that names come out as the bytes that were put in. */
#ifndef SILTFS_ARCHIVE_INPUT_H
#define SILTFS_ARCHIVE_INPUT_H

#include <archive.h>
#include <stdint.h>

enum { INPUT_BLOCK_BYTES = 256 << 10 };

struct archive_source {
    struct archive *archive;
    int fd;
    size_t peeked_bytes; /* in `block`, and not yet handed over */
    uint8_t block[INPUT_BLOCK_BYTES];
};

#endif
