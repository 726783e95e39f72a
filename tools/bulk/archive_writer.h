/* Writing a stream of members as an archive. Functions that fail have said why. */
#ifndef SILTFS_ARCHIVE_WRITER_H
#define SILTFS_ARCHIVE_WRITER_H

#include <archive.h>

#include "meta/item/member.h"

/* libarchive's codes. */
struct archive_kind {
    int format, filter;
};

#define ARCHIVE_KIND_TAR                                                                           \
    ((struct archive_kind){ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE, ARCHIVE_FILTER_NONE})

/* Goes by the suffix, and says nothing. */
bool archive_kind_of(const char *name, struct archive_kind *kind);

/* Any other needs the data with each name of a file. */
static inline bool archive_kind_is_tar(struct archive_kind kind) {
    return kind.format == ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE;
}

/* Set the first two, and zero the rest. */
struct archive_writer {
    int fd;
    struct archive_kind kind;

    struct archive *archive;
    struct archive_entry *entry;
    struct buffer text;
    uint8_t *zeros;          /* from the first hole on */
    uint64_t position, size; /* in the file being written */
    uint32_t entries;
    bool has_moved_times, has_dropped_xattrs, is_abandoned;
    int write_error;
};

bool archive_writer_start(struct archive_writer *writer);

/* A member_visitor, for a writer. */
int archive_writer_add(void *context, const struct member *member);

/* Frees it, started or not. Only a whole archive gets its end marker. Returns whether it has. */
bool archive_writer_end(struct archive_writer *writer, bool is_whole);

#endif
