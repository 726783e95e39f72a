/* Visiting one inode as members. */
#ifndef SILTFS_EXPORT_FILE_H
#define SILTFS_EXPORT_FILE_H

#include "meta/item/member.h"
#include "meta/meta.h"

/* Set the first two groups, and zero the rest. */
struct file_exporter {
    struct meta *meta;
    member_visitor *visit;
    void *context;
    bool ends_damaged_files; /* one that has begun still gets its end, as cut short */

    /* As many as are not busy help with a large file. This one counts as busy. */
    size_t threads;
    const _Atomic size_t *busy_threads;

    struct buffer xattrs, extents;
    struct buffer value; /* of one attribute */
    struct buffer helper_data;
    uint8_t data[MEMBER_DATA_MAX_BYTES];
};

void file_exporter_destroy(struct file_exporter *exporter);

/* The inode must be referenced. */
int export_file(struct file_exporter *exporter, struct slice path, const struct stat *status);

/* As a further name of the member that was at `first`. */
int export_link(struct file_exporter *exporter, struct slice path, const struct stat *status,
                struct slice first);

#endif
