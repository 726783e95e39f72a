/* Encoding and decoding the values of items. Fields that are usually zero are left out. */
#include "meta/item/inode.h"

#include <assert.h>

#include "meta/item/xattr_table.h"

enum { IS_LINK = 1, HAS_XATTRS = 2, HAS_CHUNKS = 4, HAS_DEAD_CHUNKS = 8, KNOWN_FLAGS = 15 };
enum { NS_PER_SECOND = 1000000000, SECTOR_BYTES = 512, MODE_MAX = 0177777 };

#define CHUNK_INDEX_LIMIT ((uint64_t)INT64_MAX / CHUNK_BYTES + 1)

void inode_release(struct inode *inode) {
    buffer_free(&inode->stored);
    buffer_free(&inode->new_xattrs);
    buffer_free(&inode->new_data);
}

void inode_stat(const struct inode *inode, struct stat *attributes) {
    uint64_t held = inode->data.size + min_u64(inode->chunk_count * CHUNK_BYTES, inode->size);
    *attributes = (struct stat){.st_ino = inode->ino,
                                .st_mode = inode->mode,
                                .st_nlink = inode_awaits_name(inode) ? 0 : inode->nlink,
                                .st_uid = inode->uid,
                                .st_gid = inode->gid,
                                .st_rdev = inode->rdev,
                                .st_size = (off_t)inode->size,
                                .st_blksize = CHUNK_BYTES,
                                .st_blocks = (blkcnt_t)divide_up(held, SECTOR_BYTES),
                                .st_atim = inode->atime,
                                .st_mtim = inode->mtime,
                                .st_ctim = inode->ctime};
}

bool inode_has_items(const struct inode *inode) {
    struct xattr xattr;
    for (struct cursor cursor = cursor_over(inode->xattrs); xattr_next(&cursor, &xattr);) {
        if (xattr.is_external)
            return true;
    }
    return inode->chunk_count > 0;
}

static bool is_device(uint32_t mode) {
    return S_ISCHR(mode) || S_ISBLK(mode);
}

/* An inode's three times are usually close, so two are stored as differences. */
static void put_time(struct buffer *out, struct timespec time, struct timespec base) {
    buffer_put_signed(out, (int64_t)((uint64_t)time.tv_sec - (uint64_t)base.tv_sec));
    buffer_put_signed(out, time.tv_nsec - base.tv_nsec);
}

static struct timespec take_time(struct cursor *cursor, struct timespec base) {
    uint64_t seconds = (uint64_t)cursor_signed(cursor) + (uint64_t)base.tv_sec;
    uint64_t ns = (uint64_t)cursor_signed(cursor) + (uint64_t)base.tv_nsec;
    cursor_require(cursor, ns < NS_PER_SECOND);
    return (struct timespec){(time_t)seconds, (int32_t)(ns % NS_PER_SECOND)};
}

static void put_head(const struct inode *inode, uint32_t flags, uint32_t mode, struct buffer *out) {
    buffer_put_u8(out, (uint8_t)flags);
    buffer_put_varint(out, mode);
    buffer_put_varint(out, inode->ino);
}

void link_encode(const struct inode *inode, struct buffer *out) {
    put_head(inode, IS_LINK, inode->mode & S_IFMT, out);
}

void inode_encode(const struct inode *inode, struct buffer *out) {
    uint32_t flags = (inode->xattrs.size ? HAS_XATTRS : 0U) |
                     (inode->chunk_count ? HAS_CHUNKS : 0U) |
                     (inode->dead_end ? HAS_DEAD_CHUNKS : 0U);
    put_head(inode, flags, inode->mode, out);
    buffer_put_varint(out, inode->uid);
    buffer_put_varint(out, inode->gid);
    buffer_put_varint(out, inode->nlink);
    buffer_put_varint(out, is_device(inode->mode) ? inode->rdev : inode->size);
    put_time(out, inode->mtime, (struct timespec){0});
    put_time(out, inode->ctime, inode->mtime);
    put_time(out, inode->atime, inode->mtime);
    if (flags & HAS_CHUNKS) {
        buffer_put_varint(out, inode->chunk_count);
        buffer_put_varint(out, inode->patched_count);
    }
    if (flags & HAS_DEAD_CHUNKS) {
        buffer_put_varint(out, inode->dead_first);
        buffer_put_varint(out, inode->dead_end);
    }
    if (flags & HAS_XATTRS)
        buffer_put_string(out, inode->xattrs);
    buffer_put_bytes(out, inode->data.data, inode->data.size);
}

static void decode_body(struct cursor *cursor, uint32_t flags, struct inode *inode) {
    inode->uid = (uint32_t)cursor_bounded(cursor, UINT32_MAX);
    inode->gid = (uint32_t)cursor_bounded(cursor, UINT32_MAX);
    inode->nlink = (uint32_t)cursor_bounded(cursor, UINT32_MAX);
    inode->rdev = is_device(inode->mode) ? cursor_varint(cursor) : 0;
    inode->size = is_device(inode->mode) ? 0 : cursor_bounded(cursor, INT64_MAX);
    inode->mtime = take_time(cursor, (struct timespec){0});
    inode->ctime = take_time(cursor, inode->mtime);
    inode->atime = take_time(cursor, inode->mtime);
    inode->chunk_count = flags & HAS_CHUNKS ? cursor_bounded(cursor, CHUNK_INDEX_LIMIT) : 0;
    inode->patched_count = flags & HAS_CHUNKS ? cursor_bounded(cursor, inode->chunk_count) : 0;
    inode->dead_first = flags & HAS_DEAD_CHUNKS ? cursor_varint(cursor) : 0;
    inode->dead_end = flags & HAS_DEAD_CHUNKS ? cursor_bounded(cursor, CHUNK_INDEX_LIMIT) : 0;
    inode->xattrs =
        flags & HAS_XATTRS ? cursor_string(cursor, XATTR_TABLE_MAX_BYTES) : (struct slice){0};
    inode->data = cursor_bytes(cursor, min_u64(cursor->left, INLINE_MAX_BYTES));
}

static bool suits_type(const struct inode *inode) {
    if (S_ISREG(inode->mode))
        return inode->data.size <= (inode->chunk_count ? 0 : inode->size) &&
               inode->dead_first <= inode->dead_end;
    if (inode->chunk_count || inode->dead_end)
        return false;
    if (S_ISLNK(inode->mode))
        return inode->size > 0 && inode->size <= META_SYMLINK_MAX &&
               inode->data.size == inode->size;
    return inode->data.size == 0;
}

bool inode_decode(struct slice bytes, struct inode *inode) {
    struct cursor cursor = cursor_over(bytes);
    uint32_t flags = (uint32_t)cursor_bounded(&cursor, KNOWN_FLAGS);
    uint32_t mode = inode->mode = (uint32_t)cursor_bounded(&cursor, MODE_MAX);
    inode->ino = cursor_bounded(&cursor, INT64_MAX);
    cursor_require(&cursor,
                   inode->ino > 0 && (S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) ||
                                      S_ISFIFO(mode) || S_ISSOCK(mode) || is_device(mode)));
    inode->home = flags & IS_LINK ? HOME_OWN : HOME_ENTRY;
    if (flags & IS_LINK)
        return cursor_finished(&cursor) && !S_ISDIR(mode);
    decode_body(&cursor, flags, inode);
    return cursor_finished(&cursor) && suits_type(inode) && xattr_table_is_valid(inode->xattrs);
}

struct place place_of(uint64_t parent, struct slice name) {
    assert(name.size <= META_NAME_MAX);
    struct place place = {.parent = parent, .name_size = name.size};
    if (name.size)
        memcpy(place.name, name.data, name.size);
    return place;
}

void place_encode(const struct place *place, struct buffer *out) {
    buffer_put_varint(out, place->parent);
    buffer_put_bytes(out, place->name, place->name_size);
}

bool place_decode(struct slice bytes, struct place *place) {
    struct cursor cursor = cursor_over(bytes);
    uint64_t parent = cursor_bounded(&cursor, INT64_MAX);
    struct slice name = cursor_bytes(&cursor, cursor.left);
    if (parent == 0 || entry_name_check(name) != 0)
        return false;
    *place = place_of(parent, name);
    return true;
}

void counters_encode(struct counters counters, struct buffer *out) {
    buffer_put_varint(out, counters.next_ino);
    buffer_put_varint(out, counters.files);
}

bool counters_decode(struct slice bytes, struct counters *counters) {
    struct cursor cursor = cursor_over(bytes);
    counters->next_ino = cursor_bounded(&cursor, INT64_MAX / 2);
    counters->files = cursor_bounded(&cursor, counters->next_ino);
    return cursor_finished(&cursor) && counters->next_ino > META_TRASH;
}
