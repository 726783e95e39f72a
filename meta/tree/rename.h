/* The one rename that programs cannot ask for. */
#ifndef SILTFS_RENAME_H
#define SILTFS_RENAME_H

#include "meta/meta.h"

/* Moves a directory from the live tree into the trash. Every other operation comes wholly before
 * that, or finds the tree removed. */
int rename_into_trash(struct meta *meta, const struct meta_rename *request);

#endif
