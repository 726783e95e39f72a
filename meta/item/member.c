/* The member's encoding. It is never stored. */
#include "meta/item/member.h"

enum { NS_PER_SECOND = 1000000000 };

struct member member_from_stat(struct slice path, const struct stat *status) {
    return (struct member){.path = path,
                           .mode = status->st_mode,
                           .uid = status->st_uid,
                           .gid = status->st_gid,
                           .rdev = status->st_rdev,
                           .size = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0,
                           .atime = status->st_atim,
                           .mtime = status->st_mtim};
}

static bool has_attributes(enum member_kind kind) {
    return kind == MEMBER_WHOLE || kind == MEMBER_START || kind == MEMBER_LINK;
}

static void put_time(struct buffer *out, struct timespec time) {
    buffer_put_signed(out, time.tv_sec);
    buffer_put_varint(out, (uint64_t)time.tv_nsec);
}

static struct timespec take_time(struct cursor *cursor) {
    time_t seconds = cursor_signed(cursor);
    return (struct timespec){seconds, (int32_t)cursor_bounded(cursor, NS_PER_SECOND - 1)};
}

void member_encode(const struct member *member, struct buffer *out) {
    buffer_put_varint(out, member->kind);
    buffer_put_varint(out, member->offset);
    buffer_put_string(out, member->data);
    if (!has_attributes(member->kind))
        return;
    buffer_put_string(out, member->path);
    buffer_put_varint(out, member->mode);
    buffer_put_varint(out, member->uid);
    buffer_put_varint(out, member->gid);
    buffer_put_varint(out, member->rdev);
    buffer_put_varint(out, member->size);
    put_time(out, member->atime);
    put_time(out, member->mtime);
    buffer_put_string(out, member->xattrs);
}

bool member_decode(struct cursor *cursor, struct member *member) {
    if (cursor->left == 0)
        return false;
    *member = (struct member){.kind = (enum member_kind)cursor_bounded(cursor, MEMBER_LINK)};
    member->offset = cursor_bounded(cursor, INT64_MAX);
    member->data =
        cursor_string(cursor, member->kind == MEMBER_START ? SIZE_MAX : MEMBER_DATA_MAX_BYTES);
    if (!has_attributes(member->kind))
        return !cursor->failed;
    member->path = cursor_string(cursor, SIZE_MAX);
    member->mode = (uint32_t)cursor_bounded(cursor, UINT16_MAX);
    member->uid = (uint32_t)cursor_bounded(cursor, UINT32_MAX);
    member->gid = (uint32_t)cursor_bounded(cursor, UINT32_MAX);
    member->rdev = cursor_varint(cursor);
    member->size = cursor_bounded(cursor, INT64_MAX);
    member->atime = take_time(cursor);
    member->mtime = take_time(cursor);
    member->xattrs = cursor_string(cursor, SIZE_MAX);
    return !cursor->failed;
}

void member_xattr_encode(struct slice name, struct slice value, struct buffer *out) {
    buffer_put_string(out, name);
    buffer_put_string(out, value);
}

bool member_xattr_next(struct cursor *xattrs, struct slice *name, struct slice *value) {
    if (xattrs->left == 0)
        return false;
    *name = cursor_string(xattrs, SIZE_MAX);
    *value = cursor_string(xattrs, SIZE_MAX);
    return !xattrs->failed;
}
