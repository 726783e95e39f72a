/* A member is one file of a tree that is being imported or exported. Streams of them pass between a
 * tool, which knows archives, and the file system, which does not. */
#ifndef SILTFS_MEMBER_H
#define SILTFS_MEMBER_H

#include <sys/stat.h>
#include <time.h>

#include "kv/base/codec.h"

/* The most data in one member. A multiple of the chunk size. */
enum { MEMBER_DATA_MAX_BYTES = 1 << 20 };

enum member_kind {
    MEMBER_WHOLE, /* `data` is all of a regular file, or a symbolic link's target */
    MEMBER_START, /* a large or sparse file; `data` lists (varint offset, varint size) of its data
                   */
    MEMBER_PIECE, /* `data` at `offset` of that file, in ascending order */
    MEMBER_END,   /* with an `offset` other than 0 if the file was cut short */
    MEMBER_LINK,  /* `data` is the path of an earlier member */
};

struct member {
    enum member_kind kind;
    struct slice path; /* as an archive has it */
    uint32_t mode, uid, gid;
    uint64_t rdev, size, offset;
    struct timespec atime, mtime;
    struct slice xattrs; /* (string name, string value) for each */
    struct slice data;
};

/* Returns 0, or an error that ends the stream. The member is valid until it returns. */
typedef int member_visitor(void *context, const struct member *member);

/* With no data or extended attributes yet. */
struct member member_from_stat(struct slice path, const struct stat *status);

void member_encode(const struct member *member, struct buffer *out);

/* Returns false at the end, or if the cursor has failed. */
bool member_decode(struct cursor *cursor, struct member *member);

void member_xattr_encode(struct slice name, struct slice value, struct buffer *out);
bool member_xattr_next(struct cursor *xattrs, struct slice *name, struct slice *value);

#endif
