/* The values of items: inodes, links to them, parent records and the counters. */
#ifndef SILTFS_INODE_H
#define SILTFS_INODE_H

#include "meta/item/keys.h"

enum { INLINE_MAX_BYTES = 4096, CHUNK_BYTES = 64 << 10 };

enum inode_home {
    HOME_ENTRY, /* in its one directory entry */
    HOME_OWN,   /* in an item of its own, which entries link to */
    HOME_GHOST, /* deleted or not yet named, and kept in memory while it is referenced */
    HOME_GONE,  /* deleted by a receive or another host, data and all */
    HOME_LOST,  /* moved or deleted by another host, after the batch that is its place's parent */
};

struct place {
    uint64_t parent;
    size_t name_size;
    uint8_t name[META_NAME_MAX];
};

/* Start it zeroed, and release it. */
struct inode {
    uint64_t ino;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t nlink;
    uint64_t size; /* of a directory, the number of entries */
    uint64_t rdev;
    struct timespec atime, mtime, ctime;

    /* A file has inline data or chunks, never both. What neither covers reads as zeros. */
    uint64_t chunk_count;
    uint64_t patched_count; /* of those chunks */

    /* Chunks with these indexes are cut off or punched out, but may not all be deleted yet. */
    uint64_t dead_first;
    uint64_t dead_end;

    struct slice xattrs;
    struct slice data; /* or a symbolic link's target */

    /* The rest is not stored. */
    enum inode_home home;
    bool is_orphan;     /* a ghost that is on the orphan list */
    struct place place; /* the entry that it was reached by */
    struct buffer stored, new_xattrs, new_data;
};

struct counters {
    uint64_t next_ino;
    uint64_t files;
};

static inline bool time_equal(struct timespec a, struct timespec b) {
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* The value of an orphan's item, if the file may yet get a name. Otherwise that is empty. */
enum { ORPHAN_AWAITS_NAME = 1 };

/* A ghost that has never had a name counts the one to come. */
static inline bool inode_awaits_name(const struct inode *inode) {
    return inode->home == HOME_GHOST && inode->nlink > 0;
}

void inode_release(struct inode *inode);
void inode_stat(const struct inode *inode, struct stat *attributes);

/* Whether its group holds chunks or extended attributes. */
bool inode_has_items(const struct inode *inode);

void inode_encode(const struct inode *inode, struct buffer *out);
void link_encode(const struct inode *inode, struct buffer *out);

/* The slices point into `bytes`. A link sets only `ino`, the type in `mode`, and HOME_OWN. Returns
 * false if the bytes are malformed. */
bool inode_decode(struct slice bytes, struct inode *inode);

struct place place_of(uint64_t parent, struct slice name);

static inline struct slice place_name(const struct place *place) {
    return (struct slice){place->name, place->name_size};
}

static inline bool place_equal(const struct place *a, const struct place *b) {
    return a->parent == b->parent && slice_equal(place_name(a), place_name(b));
}

static inline struct silt_key place_key(const struct place *place) {
    return key_of_entry(place->parent, place_name(place));
}

void place_encode(const struct place *place, struct buffer *out);
bool place_decode(struct slice bytes, struct place *place);

void counters_encode(struct counters counters, struct buffer *out);
bool counters_decode(struct slice bytes, struct counters *counters);

#endif
