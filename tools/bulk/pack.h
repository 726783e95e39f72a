/* Packing, for `siltfs compact --pack` and `mkfs.siltfs --pack`. */
#ifndef SILTFS_TOOLS_PACK_H
#define SILTFS_TOOLS_PACK_H

#include "tools/target/target.h"

/* Shows progress, and returns the answer. It explains a failure, and then returns null. */
json_t *pack_run(const struct target *target);

#endif
