/* Importing a SOURCE, for `siltfs import` and `mkfs.siltfs --from`. Failures are explained. */
#ifndef SILTFS_TOOLS_IMPORT_H
#define SILTFS_TOOLS_IMPORT_H

#include "tools/target/target.h"

struct import_source {
    const char *name;
    int directory_fd;               /* or -1 */
    struct archive_source *archive; /* or null */
};

/* A directory, an archive, or "-" for an archive on stdin. Open it before the target. `charset`
 * is the encoding of those names in an archive that do not declare one, or null for the default. */
bool import_source_open(const char *name, const char *charset, struct import_source *source);
void import_source_close(struct import_source *source);

/* Reads all of an archive with every check, stores nothing, and says only why it is not whole. It
 * can be opened again afterwards, even on stdin. A directory or a pipe is not read, and passes. */
bool import_source_verify(const char *name, const char *charset);

/* Returns an exit status, and sets `answer`, which may be left null. */
int import_run(const struct import_source *source, const struct target *target, json_t **answer);

#endif
