/* What fsck needs of the index. It is derived, so its only repair is to be built afresh. */
#ifndef SILTFS_SEARCH_VERIFY_H
#define SILTFS_SEARCH_VERIFY_H

#include "kv/silt.h"

/* Reads all of it. Returns 0 if it is sound, off, or about to be rebuilt, and otherwise -EUCLEAN or
 * an error. */
int search_verify(struct silt *db);

/* If it is on, has it built afresh at the next opening. */
int search_invalidate(struct silt *db);

#endif
