/* Some of a directory's entries, copied out so that the directory can be changed meanwhile. */
#ifndef SILTFS_ENTRY_BUFFER_H
#define SILTFS_ENTRY_BUFFER_H

#include "meta/meta.h"

enum { ENTRY_BUFFER_CAPACITY = 64 };

struct buffered_entry {
    uint64_t ino; /* 0 if the entry is damaged */
    uint32_t type;
    char name[META_NAME_MAX + 1];
};

struct entry_buffer {
    size_t count; /* 0 at the end */
    struct buffered_entry entries[ENTRY_BUFFER_CAPACITY];
};

/* Reads up to `limit` entries other than the dots, and advances `offset`. Start that at 0. */
int entry_buffer_fill(struct meta *meta, uint64_t directory, uint64_t *offset, size_t limit,
                      struct entry_buffer *buffer);

#endif
