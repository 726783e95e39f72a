/* Importing a SOURCE, for `siltfs import` and `mkfs.siltfs --from`. Failures are explained. */
#ifndef SILTFS_TOOLS_IMPORT_H
#define SILTFS_TOOLS_IMPORT_H

#include "tools/target.h"

struct import_source {
    const char *name;
    int directory_fd;               /* or -1 */
    struct archive_source *archive; /* or null */
};

/* A directory, an archive, or "-" for an archive on stdin. Open it before the target. */
bool import_source_open(const char *name, struct import_source *source);
void import_source_close(struct import_source *source);

/* Returns an exit status, and sets `answer`, which may be left null. */
int import_run(const struct import_source *source, const struct target *target, json_t **answer);

#endif
