/* An attribute is a version word, then entries of a tag, rights and an id, ordered by tag and id.
 */
#include "tools/bulk/archive_acl.h"

#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "kv/base/bits.h"
#include "meta/item/keys.h"
#include "meta/xattr/acl.h"

enum { VERSION = 2, RIGHTS = 7, TAGS = 6, MASK_BIT = 4 };

/* Linux's tag is 1 shifted by the place in this list. */
static const int tags[TAGS] = {ARCHIVE_ENTRY_ACL_USER_OBJ,  ARCHIVE_ENTRY_ACL_USER,
                               ARCHIVE_ENTRY_ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP,
                               ARCHIVE_ENTRY_ACL_MASK,      ARCHIVE_ENTRY_ACL_OTHER};

static bool has_id(int tag) {
    return tag == ARCHIVE_ENTRY_ACL_USER || tag == ARCHIVE_ENTRY_ACL_GROUP;
}

/* GNU tar writes names alone. */
static bool resolve(int tag, const char *name, int *id) {
    if (!has_id(tag))
        *id = -1;
    if (!has_id(tag) || *id != -1)
        return true;
    const struct passwd *user = name && tag == ARCHIVE_ENTRY_ACL_USER ? getpwnam(name) : NULL;
    const struct group *group = name && tag == ARCHIVE_ENTRY_ACL_GROUP ? getgrnam(name) : NULL;
    *id = user ? (int)user->pw_uid : (group ? (int)group->gr_gid : -1);
    return user || group;
}

static bool convert(struct archive_entry *entry, int type, const char *name, struct buffer *xattrs,
                    uint32_t *mode) {
    if (archive_entry_acl_reset(entry, type) == 0)
        return true;
    struct buffer words = {0}, value = {0}; /* each word is a tag's place, an id and rights */
    bool known = true;
    int found_type, rights, tag, id;
    for (const char *who; archive_entry_acl_next(entry, type, &found_type, &rights, &tag, &id,
                                                 &who) == ARCHIVE_OK;) {
        uint64_t place = 0;
        while (place < TAGS && tags[place] != tag)
            place++;
        known &= resolve(tag, who, &id) && place < TAGS;
        numbers_add(&words, place << 40 | (uint64_t)(uint32_t)id << 8 | (rights & RIGHTS));
        if (place == MASK_BIT && type == ARCHIVE_ENTRY_ACL_TYPE_ACCESS)
            *mode = (*mode & ~(uint32_t)S_IRWXG) | (uint32_t)(rights & RIGHTS) << 3;
    }
    numbers_sort(numbers_of(&words), numbers_count(&words));
    buffer_put_u32(&value, VERSION);
    for (size_t i = 0; i < numbers_count(&words); i++) {
        uint64_t word = numbers_of(&words)[i];
        buffer_put_u32(&value, 1U << (word >> 40) | (uint32_t)(word & RIGHTS) << 16);
        buffer_put_u32(&value, (uint32_t)(word >> 8));
    }
    member_xattr_encode(slice_of_text(name), buffer_slice(&value), xattrs);
    xattrs->failed |= words.failed || value.failed;
    buffer_free(&words);
    buffer_free(&value);
    return known;
}

bool acl_from_archive(struct archive_entry *entry, struct buffer *xattrs, uint32_t *mode) {
    return convert(entry, ARCHIVE_ENTRY_ACL_TYPE_ACCESS, ACL_ACCESS_NAME, xattrs, mode) &&
           convert(entry, ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, ACL_DEFAULT_NAME, xattrs, mode);
}

bool acl_to_archive(struct slice name, struct slice value, struct archive_entry *entry) {
    bool is_default = slice_equal(name, slice_of_text(ACL_DEFAULT_NAME));
    if (!is_default && !slice_equal(name, slice_of_text(ACL_ACCESS_NAME)))
        return false;
    struct cursor cursor = cursor_over(value);
    for (cursor_u32(&cursor); cursor.left > 0;) {
        uint32_t head = cursor_u32(&cursor), id = cursor_u32(&cursor),
                 place = bits_width(head & UINT16_MAX) - 1;
        if (place < TAGS)
            archive_entry_acl_add_entry(
                entry, is_default ? ARCHIVE_ENTRY_ACL_TYPE_DEFAULT : ARCHIVE_ENTRY_ACL_TYPE_ACCESS,
                (int)(head >> 16 & RIGHTS), tags[place], (int)id, NULL);
    }
    return true;
}
