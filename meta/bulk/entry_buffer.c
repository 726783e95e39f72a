/* Filling a buffer straight from a directory's items, so that it works in a removed tree too. */
#include "meta/bulk/entry_buffer.h"

#include "meta/core/volume.h"

enum { FULL = 1 };

struct filling {
    struct entry_buffer *buffer;
    size_t limit;
    uint64_t offset;
};

static int add_entry(void *context, const struct silt_item *item) {
    struct filling *filling = context;
    struct item_key key = key_parse(item->key);
    filling->offset = item->resume;
    if (key.kind != ITEM_ENTRY)
        return 0;
    struct inode inode;
    bool known =
        !item->error && inode_decode((struct slice){item->value, item->value_size}, &inode);
    struct buffered_entry *added = &filling->buffer->entries[filling->buffer->count++];
    added->ino = known ? inode.ino : 0;
    added->type = known ? inode.mode & S_IFMT : 0;
    memcpy(added->name, key.name.data, key.name.size);
    added->name[key.name.size] = '\0';
    return filling->buffer->count == filling->limit ? FULL : 0;
}

int entry_buffer_fill(struct meta *meta, uint64_t directory, uint64_t *offset, size_t limit,
                      struct entry_buffer *buffer) {
    struct filling filling = {buffer, limit, *offset};
    buffer->count = 0;
    int result =
        silt_scan_at(meta->db, meta->at, directory, *offset, SILT_SCAN_VALUES, add_entry, &filling);
    *offset = filling.offset;
    return result < 0 ? result : 0;
}
