/* Spelling and parsing keys. */
#include "meta/item/keys.h"

#include <assert.h>
#include <errno.h>

static struct buffer start_name(enum item_kind kind, struct key_space *space) {
    space->bytes[0] = '/';
    space->bytes[1] = (uint8_t)kind;
    return (struct buffer){.data = space->bytes, .size = 2, .capacity = sizeof space->bytes};
}

struct silt_key key_of_orphan(uint64_t ino, struct key_space *space) {
    struct buffer name = start_name(ITEM_ORPHAN, space);
    buffer_put_varint(&name, ino);
    return (struct silt_key){SYSTEM_GROUP, space->bytes, name.size};
}

struct silt_key key_of_xattr(uint64_t ino, struct slice name, struct key_space *space) {
    assert(name.size <= META_NAME_MAX);
    struct buffer whole = start_name(ITEM_XATTR, space);
    buffer_put_bytes(&whole, name.data, name.size);
    return (struct silt_key){ino, space->bytes, whole.size};
}

struct silt_key key_of_chunk(uint64_t ino, uint64_t index, int32_t slot, struct key_space *space) {
    struct buffer name = start_name(ITEM_CHUNK, space);
    buffer_put_varint(&name, index);
    if (slot != SLOT_BASE)
        buffer_put_u8(&name, (uint8_t)slot);
    return (struct silt_key){ino, space->bytes, name.size};
}

int entry_name_check(struct slice name) {
    if (name.size > META_NAME_MAX)
        return -ENAMETOOLONG;
    if (name.size == 0)
        return -ENOENT;
    bool is_dots = name.size <= 2 && memcmp(name.data, "..", name.size) == 0;
    return is_dots || memchr(name.data, '/', name.size) || memchr(name.data, 0, name.size) ? -EINVAL
                                                                                           : 0;
}

struct item_key key_parse(struct silt_key key) {
    struct item_key item = {.slot = SLOT_BASE, .name = {key.name, key.name_size}};
    bool is_system = key.group == SYSTEM_GROUP;
    if (!is_system && entry_name_check(item.name) == 0)
        return item;

    struct cursor cursor = cursor_over(item.name);
    cursor_require(&cursor, cursor_u8(&cursor) == '/');
    uint8_t kind = cursor_u8(&cursor);
    if (kind == ITEM_ORPHAN || kind == ITEM_CHUNK)
        item.number = cursor_varint(&cursor);
    if (kind == ITEM_CHUNK && cursor.left)
        item.slot = cursor_u8(&cursor);
    if (kind == ITEM_XATTR)
        item.name = cursor_bytes(&cursor, min_u64(cursor.left, META_NAME_MAX));
    bool known = kind && strchr(is_system ? "so" : "ipxc", kind) && cursor_finished(&cursor);
    item.kind = known ? (enum item_kind)kind : ITEM_UNKNOWN;
    return item;
}
