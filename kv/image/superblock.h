/* The superblock: what an image is, and where its manifest lies. There are two equal copies. */
#ifndef SILT_SUPERBLOCK_H
#define SILT_SUPERBLOCK_H

#include "kv/device/device.h"
#include "kv/storage/storage.h"

enum {
    SUPERBLOCK_BYTES = 4096,
    SUPERBLOCK_COPIES = 2,
    SUPERBLOCK_TAIL_BYTES = 16, /* the stamp and the checksum, which tell it from any other */

    /* Copies of anything lie this far apart, so that one damaged spot cannot touch both. */
    COPY_DISTANCE_BYTES = 64 << 10,
    SUPERBLOCK_AREA_BYTES = SUPERBLOCK_COPIES * COPY_DISTANCE_BYTES,
    SUPERBLOCK_ADDRESS_MAX_BYTES = 3584,
};

#define CAPACITY_UNLIMITED STORAGE_MAX_BYTES

struct superblock {
    uint64_t compatible_features; /* that this release does not know */
    uint64_t generation;

    /* Random, and new with each generation, or 0 from a release that had none. Without it, two
     * copies of an image that were then changed in like ways could have equal superblocks. */
    uint64_t stamp;

    uint64_t capacity_bytes;
    struct storage_root root;

    /* The manifest's size and segment, encoded. */
    size_t manifest_address_size;
    uint8_t manifest_address[SUPERBLOCK_ADDRESS_MAX_BYTES];
};

/* It leaves room for the largest envelope, so that a passphrase can always be added. */
static inline size_t superblock_address_limit(bool is_encrypted) {
    return SUPERBLOCK_ADDRESS_MAX_BYTES - (is_encrypted ? ROOT_ENVELOPE_MAX_BYTES : 0);
}

/* What was found at opening. */
struct superblock_copies {
    uint32_t weaker; /* the copy to overwrite first: damaged or older, if either is */
    bool damaged;
    bool differ; /* a crash came between their updates */
};

void superblock_encode(const struct superblock *superblock, uint8_t bytes[SUPERBLOCK_BYTES]);

/* Reads the newest whole copy. Gives -EMEDIUMTYPE if this is not an image, -EPROTONOSUPPORT if it
 * needs a later release, and -EBADMSG if both copies are damaged. */
int superblock_read(struct device *device, const struct silt_reporter *reporter,
                    struct superblock *superblock, struct superblock_copies *copies);

#endif
