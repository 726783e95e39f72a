/* Telling a file system from a store that some other program keeps with libsilt. To a repair, all
 * of that program's items would be strays. */
#ifndef SILTFS_RECOGNIZE_H
#define SILTFS_RECOGNIZE_H

#include "kv/silt.h"

/* Returns 0 for a file system, however damaged, and for a store of which nothing can be read.
 * Otherwise it tells the reporter, and gives -EMEDIUMTYPE. It only reads. */
int volume_recognize(struct silt *db, const struct silt_reporter *reporter);

#endif
