/* Where things lie in the store. Each inode owns the group of its number. A directory's entries are
 * there under their own names, and all other names begin with a slash, as no entry's can.
 *
 *     (0, "/s")                 the counters
 *     (0, "/o" ino)             an orphan: a deleted inode whose group is not yet empty
 *     (dir, name)               the child's inode, or a link to it
 *     (ino, "/i")               the inode of the root or the trash, or of a file that has had two
 * names (dir, "/p")               the directory's parent and name (ino, "/x" name)          a large
 * extended attribute (ino, "/c" index [slot])  a chunk, or one of its patches, or their list
 *
 * Snapshots leave out the local groups. The first holds the next two items, and the rest belong to
 * the search index.
 *
 *     (local, "floor")          the counters before the last rollback, so that no number is used
 * again (local, "receipt")        how far an unfinished receive has got
 */
#ifndef SILTFS_KEYS_H
#define SILTFS_KEYS_H

#include "kv/base/codec.h"
#include "meta/meta.h"

enum { SYSTEM_GROUP = 0, SLOT_BASE = -1, SLOT_LIST = 0xff };

/* No count of real inodes gets near this, so a number past it is damage. */
#define INO_LIMIT ((uint64_t)1 << 61)

enum item_kind {
    ITEM_ENTRY,
    ITEM_COUNTERS = 's',
    ITEM_ORPHAN = 'o',
    ITEM_INODE = 'i',
    ITEM_PARENT = 'p',
    ITEM_XATTR = 'x',
    ITEM_CHUNK = 'c',
    ITEM_UNKNOWN = '?',
};

/* The two directories that no entry leads to. */
static inline bool ino_is_top(uint64_t ino) {
    return ino == META_ROOT || ino == META_TRASH;
}

/* Holds the name of a key. */
struct key_space {
    uint8_t bytes[2 + META_NAME_MAX];
};

/* What a key says. `number` is an orphan's inode or a chunk's index. */
struct item_key {
    enum item_kind kind;
    uint64_t number;
    int32_t slot;
    struct slice name;
};

static inline struct silt_key key_of_entry(uint64_t directory, struct slice name) {
    return (struct silt_key){directory, name.data, name.size};
}

static inline struct silt_key key_of_counters(void) {
    return (struct silt_key){SYSTEM_GROUP, "/s", 2};
}

static inline struct silt_key key_of_inode(uint64_t ino) {
    return (struct silt_key){ino, "/i", 2};
}

static inline struct silt_key key_of_parent(uint64_t directory) {
    return (struct silt_key){directory, "/p", 2};
}

static inline struct silt_key key_of_floor(void) {
    return (struct silt_key){SILT_LOCAL_GROUP, "floor", 5};
}

static inline struct silt_key key_of_receipt(void) {
    return (struct silt_key){SILT_LOCAL_GROUP, "receipt", 7};
}

struct silt_key key_of_orphan(uint64_t ino, struct key_space *space);
struct silt_key key_of_xattr(uint64_t ino, struct slice name, struct key_space *space);
struct silt_key key_of_chunk(uint64_t ino, uint64_t index, int32_t slot, struct key_space *space);

struct item_key key_parse(struct silt_key key);

/* 0, or the error for a name that no entry can have. */
int entry_name_check(struct slice name);

#endif
