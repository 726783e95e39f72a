/* Some of a directory's entries, copied out so that the directory can be changed meanwhile. */
#ifndef SILTFS_PAGE_H
#define SILTFS_PAGE_H

#include "meta/meta.h"

enum { PAGE_ENTRIES = 64 };

struct page_entry {
    uint64_t ino; /* 0 if the entry is damaged */
    uint32_t type;
    char name[META_NAME_MAX + 1];
};

struct page {
    size_t count; /* 0 at the end */
    struct page_entry entries[PAGE_ENTRIES];
};

/* Reads up to `limit` entries other than the dots, and advances `offset`. Start that at 0. */
int page_read(struct meta *meta, uint64_t directory, uint64_t *offset, size_t limit,
              struct page *page);

#endif
