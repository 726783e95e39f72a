/* The patch list's encoding. */
#include "meta/item/patch_list.h"

#include "meta/item/inode.h"

void patch_list_encode(const struct patch_list *list, struct buffer *out) {
    for (int32_t slot = 0; slot < list->count; slot++) {
        buffer_put_varint(out, list->patches[slot].start);
        buffer_put_varint(out, list->patches[slot].size);
    }
}

bool patch_list_decode(struct slice bytes, struct patch_list *list) {
    struct cursor cursor = cursor_over(bytes);
    for (list->count = 0; cursor.left > 0 && list->count < PATCHES_MAX; list->count++) {
        struct patch *patch = &list->patches[list->count];
        patch->start = (uint32_t)cursor_bounded(&cursor, CHUNK_BYTES);
        patch->size = (uint32_t)cursor_bounded(&cursor, CHUNK_BYTES - patch->start);
    }
    return cursor_finished(&cursor) && list->count > 0;
}
