/* Reading a directory or an archive as a stream of members. Both explain their own failures, and
 * return -EIO for one that ends the stream. An error from `visit` is passed on in silence. */
#ifndef SILTFS_BULK_SOURCE_H
#define SILTFS_BULK_SOURCE_H

#include <sys/stat.h>

#include "meta/item/member.h"

struct source_reader {
    const char *name; /* for messages */
    member_visitor *visit;
    void *context;
    struct stat destination; /* which is left out, if it lies in the source */
    uint64_t skipped;        /* files that could not be read */
    bool is_quiet; /* an archive gives no warnings, and names nothing that it leaves out */
};

int source_read_directory(struct source_reader *reader, int fd);

/* Takes over the descriptor, and reads as far as the first member. `charset` may be null. */
struct archive_source *source_open_archive(const char *name, int fd, const char *charset);

/* How far into its file it has got. The size is 0 for a pipe. */
void source_locate_archive(const struct archive_source *source, uint64_t *position, uint64_t *size);

int source_read_archive(struct source_reader *reader, struct archive_source *source);
void source_close_archive(struct archive_source *source);

#endif
