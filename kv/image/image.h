/* An image: storage on one flat device. Segments are laid over extents, and two superblocks point
 * to the manifest.
 *
 * The engine needs only image_new. The rest is for resizing and describing an image. */
#ifndef SILT_IMAGE_H
#define SILT_IMAGE_H

#include "kv/device/device.h"
#include "kv/image/superblock.h"

struct image;

/* Takes the device over, even if memory is short and it returns null. */
struct storage *image_new(struct device *device, struct silt_reporter reporter);

/* Null if the storage is of another kind. */
struct image *image_of(struct storage *storage);

/* ---- Describing one that is not being written ---- */

const struct superblock *image_superblock(const struct image *image);
const struct storage_segment *image_manifest(const struct image *image);

/* Where on the device a segment's first byte lies, or 0 if it has none. */
uint64_t image_segment_start(const struct storage_segment *segment);

/* ---- Resizing, under the rule of storage.h's (1) ---- */

/* Turns a capacity as silt_resize takes it into a size. -EFBIG if that is more than the device has,
 * and -EINVAL if it is too small. */
int image_round_capacity(struct image *image, uint64_t *capacity_bytes);

/* Whether it is a file, whose length follows what lies in it. */
bool image_is_growable(struct image *image);

/* If so, set a fence and release all that lies past it first. */
bool image_would_shrink(struct image *image, uint64_t capacity_bytes);

/* A fence keeps new segments before `end`. -ENOSPC if the present ones would not fit there. */
int image_set_fence(struct image *image, uint64_t end);
bool image_segment_reaches_past(const struct storage_segment *segment, uint64_t end);
bool image_is_clear_past_fence(struct image *image);
void image_remove_fence(struct image *image);

/* Sees to it that this much free space, all before any fence, is held. */
int image_hold(struct image *image, uint64_t size);

/* Durable when it returns. It removes any fence. */
int image_set_capacity(struct image *image, uint64_t capacity_bytes);

/* Cuts a file after its last segment. The reserve stays unless the host is sure to give it again.
 */
void image_cut_to_size(struct image *image, uint64_t reserve_bytes);

/* Cuts a file that is longer than the capacity. */
void image_truncate(struct image *image);

#endif
