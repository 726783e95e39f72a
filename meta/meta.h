/* A POSIX file system on libsilt.
 *
 * Errors      0, or a count, or a negative errno: the one that ext4 would give. -EREMOTEIO and
 *             -ESTALE are the store's, and say nothing about any file.
 * Permissions are the caller's to check. The kernel does that for a mount.
 * References  An inode other than the root and the trash can be named by its number only while it
 * is referenced. meta_lookup, meta_make, meta_link and a listing with references each take one, and
 *             meta_forget drops them. A referenced inode outlives its last name.
 * Threads     Any thread may call any function, except that nothing may overlap meta_close.
 * Durability  Each call is atomic, and is in the image when it returns. */
#ifndef SILTFS_META_H
#define SILTFS_META_H

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "kv/silt.h"

enum {
    META_ROOT = 1,
    META_TRASH = 2,     /* a directory with no name, for trees that are being freed */
    META_INO_BITS = 48, /* with larger numbers, snapshots cannot be shown beside the live tree */
    META_NAME_MAX = 255,
    META_SYMLINK_MAX = 4095,
    META_XATTR_MAX = 64 << 10,
    META_WRITE_MAX = 16 << 20,
};

struct meta;

/* ---- The file system ---- */

/* Gives an empty store its root directory. */
int meta_format(struct silt *db, uint32_t uid, uint32_t gid);

/* `options` are those that `db` was opened with. The store stays the caller's, to close later. */
int meta_open(struct silt *db, const struct silt_options *options, struct meta **meta);
/* Opens a snapshot, or with a null name the tree as it is now, as a read-only file system. Close it
 * before the live one. */
int meta_open_snapshot(struct meta *live, const char *name, struct meta **meta);
const struct silt_snapshot_info *meta_snapshot_of(const struct meta *meta);

/* Accepts null. */
void meta_close(struct meta *meta);

int meta_sync(struct meta *meta);
void meta_statfs(struct meta *meta, struct statvfs *statfs);

/* Of every type, the root included. */
uint64_t meta_file_count(struct meta *meta);

/* Frees deleted files now. A thread does this anyway, unless the store runs in the foreground. */
int meta_reap(struct meta *meta);

/* ---- References ---- */

int meta_lookup(struct meta *meta, uint64_t parent, const char *name, struct stat *attributes);
void meta_forget(struct meta *meta, uint64_t ino, uint64_t count);
/* Takes a further reference on an inode that has one. */
void meta_retain(struct meta *meta, uint64_t ino);
bool meta_is_referenced(struct meta *meta, uint64_t ino);
/* For a referenced inode. If not, its one name is known for as long as it is referenced. */
bool meta_may_have_other_names(struct meta *meta, uint64_t ino);
/* The largest size that a referenced regular file has shown since it was last truncated here, and
 * 0 for anything else. It allows for following and receiving, but not for writes. It errs
 * on the large side from 4 GiB on. */
uint64_t meta_largest_size(struct meta *meta, uint64_t ino);
uint64_t meta_referenced_count(struct meta *meta);

/* ---- Directories ---- */

struct meta_new {
    uint32_t mode; /* with the type */
    uint32_t umask;
    uint32_t uid;
    uint32_t gid;
    uint64_t rdev;
    const char *target; /* of a symbolic link */
};

/* With a null name it makes a regular file that has none, as O_TMPFILE does. That goes with its
 * last reference or a crash, unless meta_link has given it one. */
int meta_make(struct meta *meta, uint64_t parent, const char *name, const struct meta_new *what,
              struct stat *attributes);
int meta_link(struct meta *meta, uint64_t ino, uint64_t parent, const char *name,
              struct stat *attributes);
int meta_unlink(struct meta *meta, uint64_t parent, const char *name);
int meta_rmdir(struct meta *meta, uint64_t parent, const char *name);

struct meta_rename {
    uint64_t from_parent;
    const char *from_name;
    uint64_t to_parent;
    const char *to_name;
    uint32_t flags;    /* of renameat2 */
    uint32_t uid, gid; /* for a whiteout */
};

int meta_rename(struct meta *meta, const struct meta_rename *request);

struct meta_entry {
    const char *name;
    uint64_t next; /* the offset of what follows */

    /* Unless the entry is referenced, only st_ino and the type in st_mode are set. */
    bool referenced;
    struct stat attributes;
};

/* Returns false to refuse the entry, and its reference, and end the listing. */
typedef bool meta_entry_visitor(void *context, const struct meta_entry *entry);

/* Lists from `offset`, which is 0 or an entry's `next`. An entry that exists throughout is listed
 * once, however the listing is divided. Dot, dot-dot and damaged entries are never referenced. */
int meta_list(struct meta *meta, uint64_t ino, uint64_t offset, bool with_references,
              meta_entry_visitor *visit, void *context);

/* ---- Attributes ---- */

enum meta_field {
    META_SET_MODE = 1,
    META_SET_UID = 2,
    META_SET_GID = 4,
    META_SET_SIZE = 8,
    META_SET_ATIME = 16,
    META_SET_MTIME = 32,
};

int meta_getattr(struct meta *meta, uint64_t ino, struct stat *attributes);

/* Takes the chosen fields from `attributes`, and then fills it. A time may be UTIME_NOW. */
int meta_setattr(struct meta *meta, uint64_t ino, uint32_t fields, struct stat *attributes);

int meta_readlink(struct meta *meta, uint64_t ino, char target[META_SYMLINK_MAX + 1]);

/* Beside XATTR_CREATE and XATTR_REPLACE: the caller is outside the file's group, so that setting
 * its ACL clears setgid. */
enum { META_XATTR_OUTSIDER = 1 << 16 };

int meta_setxattr(struct meta *meta, uint64_t ino, const char *name, const void *value, size_t size,
                  uint32_t flags);
int meta_removexattr(struct meta *meta, uint64_t ino, const char *name);

/* Both return the size, and copy nothing if `capacity` is 0. */
int64_t meta_getxattr(struct meta *meta, uint64_t ino, const char *name, void *value,
                      size_t capacity);
int64_t meta_listxattr(struct meta *meta, uint64_t ino, bool with_trusted, char *names,
                       size_t capacity);

/* ---- File data ---- */

/* Returns the number of bytes read, which is short only at the end of the file. */
int64_t meta_read(struct meta *meta, uint64_t ino, uint64_t offset, void *data, size_t size);

enum meta_write_flag {
    META_DROP_CAPABILITIES = 1,
    META_STOP_AT_SET_ID = 2 /* fail with -EPERM if the file has setuid or setgid */
};

/* Writes everything or nothing. Returns 1 if it dropped capabilities, and otherwise 0. */
int meta_write(struct meta *meta, uint64_t ino, uint64_t offset, const void *data, size_t size,
               uint32_t flags);

struct meta_range {
    struct meta *meta;
    uint64_t ino;
    uint64_t offset;
};

enum { META_SHARE_BYTES = 64 << 10 };

/* Copies the start of a range by sharing its data, and returns how much. The source may be in a
 * snapshot. It takes whole units of META_SHARE_BYTES, or the end of the source, and returns 0 if
 * the first has to be read and written instead. -EOPNOTSUPP if all of them have to. */
int64_t meta_share(struct meta_range from, struct meta_range to, uint64_t size);

/* Makes a range read as zeros and take no space, and lengthens the file if it ends before. */
int meta_write_hole(struct meta *meta, uint64_t ino, uint64_t offset, uint64_t size);

/* A hint that writing has ended, so the file's tail is worth storing in one piece. */
int meta_settle(struct meta *meta, uint64_t ino);

/* `mode` is fallocate's. Space is checked for, but cannot be set aside. */
int meta_fallocate(struct meta *meta, uint64_t ino, uint32_t mode, uint64_t offset, uint64_t size);

/* `whence` is SEEK_DATA or SEEK_HOLE. */
int64_t meta_seek(struct meta *meta, uint64_t ino, uint64_t offset, int whence);

/* The size of the hole or the data that starts at `offset`, up to `limit`. 0 at the file's end. */
int64_t meta_span(struct meta *meta, uint64_t ino, uint64_t offset, uint64_t limit, bool *is_hole);

#endif
