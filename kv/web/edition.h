/* The image that a URL led to when it was opened, told apart from any that takes its place.
 *
 * An image is known by its size and its superblock, which changes before any space is used again.
 * So bytes are good if, after they have come, a file with their tag still has that superblock. The
 * image's checksums cannot stand in for that: two copies that were changed in like ways have blocks
 * that pass in either. Only a tag that is a digest spares the second request. */
#ifndef SILT_WEB_EDITION_H
#define SILT_WEB_EDITION_H

#include "kv/image/superblock.h"
#include "kv/web/web_file.h"

enum { EDITION_HEAD_BYTES = COPY_DISTANCE_BYTES + SUPERBLOCK_BYTES };

/* Start it zeroed, but for the file. */
struct edition {
    struct web_file *file;

    /* Fixed by the first two functions. */
    uint8_t head[EDITION_HEAD_BYTES]; /* has both superblocks */
    struct file_version version;
    uint64_t superblock_offset; /* of a whole one */
    bool has_stamp;

    atomic_bool has_met_another_tag;
};

/* One attempt to get the head and the version. */
int edition_fetch_head(struct edition *edition, struct object_call *call);

/* Takes in what superblock_read has found in the head. */
void edition_adopt(struct edition *edition, const struct superblock *superblock,
                   const struct superblock_copies *copies);

/* The same in every run that finds this image, unchanged, at this location. */
uint64_t edition_identity(const struct edition *edition, const char *location);

/* One attempt to read bytes that the image has. -ESTALE if another is in its place. */
int edition_read(struct edition *edition, struct object_call *call, struct span span);

#endif
