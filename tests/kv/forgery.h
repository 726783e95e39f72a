/* Changing an encrypted store without its keys, so that every checksum still fits. */
#ifndef SILTFS_TEST_FORGERY_H
#define SILTFS_TEST_FORGERY_H

#include "kv/storage/storage.h"
#include "tests/kv/crypt_rig.h"

/* Some bytes of a segment, as they are stored. */
struct spot {
    uint64_t segment, offset;
    uint64_t disk_offset; /* 0 in a bucket, or if they are not all in one place */
    struct buffer bytes;
};

struct spot spot_read(struct medium medium, const struct storage_segment *segment, uint64_t offset,
                      uint64_t size);

/* Lays as much of `bytes` as fits over the spot, in its medium or a copy of that. */
void forge_spot(struct medium medium, const struct spot *spot, struct slice bytes);

/* The root as it is stored, and the manifest without storage's own header. */
struct storage_root stored_root(struct medium medium);
struct buffer stored_manifest(struct medium medium);

/* These change every copy. An image's manifest must keep its size. */
void forge_root(struct medium medium, const struct storage_root *root);
void forge_manifest(struct medium medium, struct slice manifest);

#endif
