/* Filling a page from a listing. */
#include "meta/bulk/page.h"

#include <string.h>

struct filling {
    struct page *page;
    size_t limit;
    uint64_t offset;
};

static bool add_entry(void *context, const struct meta_entry *entry) {
    struct filling *filling = context;
    struct page *page = filling->page;
    if (page->count == filling->limit)
        return false;
    filling->offset = entry->next;
    if (strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0) {
        struct page_entry *added = &page->entries[page->count++];
        added->ino = entry->attributes.st_ino;
        added->type = entry->attributes.st_mode & S_IFMT;
        memcpy(added->name, entry->name, strlen(entry->name) + 1);
    }
    return true;
}

int page_read(struct meta *meta, uint64_t directory, uint64_t *offset, size_t limit,
              struct page *page) {
    struct filling filling = {page, limit, *offset};
    page->count = 0;
    int error = meta_list(meta, directory, *offset, false, add_entry, &filling);
    *offset = filling.offset;
    return error;
}
