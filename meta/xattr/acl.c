/* An ACL is a version word, then entries of a 16-bit tag, 16 bits of rights and a 32-bit id. */
#include "meta/xattr/acl.h"

enum { VERSION = 2, HEADER_BYTES = 4, ENTRY_BYTES = 8, RIGHTS_OFFSET = 2 };
enum { TAG_OWNER = 0x01, TAG_GROUP = 0x04, TAG_MASK = 0x10, TAG_OTHERS = 0x20 };
enum { CLASSES = 3, CLASS_BITS = 3, RIGHTS = 7 };

/* The offset of the rights that a tag has, or 0. */
static size_t find_rights(struct slice acl, uint8_t tag) {
    for (size_t offset = HEADER_BYTES; offset < acl.size; offset += ENTRY_BYTES) {
        if (acl.data[offset] == tag)
            return offset + RIGHTS_OFFSET;
    }
    return 0;
}

/* Classes count from the low bits of a mode: others, group, owner. */
static size_t class_rights(struct slice acl, uint32_t rank) {
    if (rank != 1)
        return find_rights(acl, rank ? TAG_OWNER : TAG_OTHERS);
    size_t mask = find_rights(acl, TAG_MASK);
    return mask ? mask : find_rights(acl, TAG_GROUP);
}

bool acl_is_valid(struct slice acl) {
    struct cursor cursor = cursor_over(acl);
    return cursor_u32(&cursor) == VERSION && cursor.left % ENTRY_BYTES == 0 &&
           class_rights(acl, 0) && class_rights(acl, 1) && class_rights(acl, 2);
}

bool acl_is_minimal(struct slice acl) {
    return acl.size == HEADER_BYTES + CLASSES * ENTRY_BYTES;
}

uint32_t acl_permissions(struct slice acl) {
    uint32_t permissions = 0;
    for (uint32_t rank = 0; rank < CLASSES; rank++)
        permissions |= (uint32_t)(acl.data[class_rights(acl, rank)] & RIGHTS) << rank * CLASS_BITS;
    return permissions;
}

void acl_set_permissions(struct buffer *acl, uint32_t permissions) {
    for (uint32_t rank = 0; rank < CLASSES; rank++)
        acl->data[class_rights(buffer_slice(acl), rank)] =
            permissions >> rank * CLASS_BITS & RIGHTS;
}
