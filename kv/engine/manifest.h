/* The manifest is a view as it is stored: written whole, twice, in a segment of its own. */
#ifndef SILT_MANIFEST_H
#define SILT_MANIFEST_H

#include "kv/engine/view.h"

/* Writes a settled view, and appends what the superblock needs to find it to `root`. */
int manifest_write(struct image *image, struct view *view, struct buffer *root);

/* Fills a new view from the superblock's root, and gives the image its space map. The logs are not
 * replayed. Sets `damaged` if only one copy is whole. */
int manifest_read(struct image *image, struct view *view, bool *damaged);

/* Reads the copies of the published view's manifest again, and counts those that are bad. */
int manifest_verify(const struct view *view, uint64_t *bad_copies);

#endif
