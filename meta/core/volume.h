/* An open file system, and reading inodes from it.
 *
 * Lock order: rename_lock, one request in `locks`, counters_lock, the reaper's, the trash's, the
 * store's.
 *
 * Invariants:
 * 1. An inode's lock covers its record, wherever that lives, and the items of its group. An entry
 *    that holds an inode is changed in place under the inode's lock, and added or removed under
 *    both that and the directory's.
 * 2. A reference is taken under a lock on the directory, so a node never names a removed entry. The
 *    entry may have become a link since, and loading follows it. Only on a follower can a node be
 *    out of date, and then loading searches for the inode. */
#ifndef SILTFS_VOLUME_H
#define SILTFS_VOLUME_H

#include <stdatomic.h>

#include "kv/base/error.h"
#include "meta/core/locks.h"
#include "meta/core/reaper.h"
#include "meta/core/statfs.h"
#include "meta/core/trash.h"

struct meta {
    struct silt *db;
    struct silt_snapshot *at; /* null for the live tree */
    bool has_gaps;            /* items may be missing from that */
    struct silt_options options;

    /* Nothing has changed since the newest snapshot. That holds the space of deleted files anyway,
     * so they are not freed, and a replica stays exactly what it has received. */
    atomic_bool is_pristine;

    /* It has gone on to a later state of another host's, from the one that ended with this batch.
     * Both change under the lock on everything. */
    bool has_advanced;
    uint64_t previous_sequence;

    struct node_table *nodes;
    struct reaper *reaper;
    struct deletions deletions;
    struct trash *trash; /* null unless there is a sweeper */
    struct lock_queue locks;
    pthread_mutex_t rename_lock; /* held to move anything to another directory */

    pthread_mutex_t counters_lock; /* held while a batch that stores them is written */
    _Atomic uint64_t next_ino;
    _Atomic uint64_t files;
    _Atomic uint64_t
        commits; /* since opening, so that background work can tell when programs are busy */
};

/* silt_get_at, into a buffer. */
int item_load_at(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
                 struct buffer *value);

static inline int item_load(struct meta *meta, struct silt_key key, struct buffer *value) {
    return item_load_at(meta->db, meta->at, key, value);
}

/* The value of a scanned item. One that the scan left out is loaded into `spare`. */
int item_value(struct meta *meta, const struct silt_item *item, struct buffer *spare,
               struct slice *value);

/* Reads the counters again. Nothing else may be using them. */
int volume_load_counters(struct meta *meta);

/* Opens a version of the store as a file system, and takes it over even on failure. */
int volume_open_at(struct meta *live, struct silt_snapshot *at, struct meta **meta);

/* Opens the store's draft, to be read as a file system. */
int volume_open_draft(struct meta *live, struct meta **draft);

/* Sets is_pristine, after the snapshots have changed. If what it needs is out of reach it fails,
 * and leaves that set, since a replica that has been written to can receive no more. */
int volume_review(struct meta *meta);

/* Returns 1 if anything has been written since a snapshot. */
int volume_has_changed_since(struct silt *db, uint64_t sequence);

/* Whether background work must write nothing, for now. */
bool volume_is_still(const struct meta *meta);

static inline bool volume_must_keep_garbage(const struct meta *meta) {
    return meta->is_pristine || volume_is_still(meta);
}

/* Reports that an item of an inode is missing or makes no sense, and returns -EIO. */
int item_damaged(struct meta *meta, uint64_t ino, const char *what);

/* By number: the root, or a referenced inode. Needs its lock. */
int inode_load(struct meta *meta, uint64_t ino, struct inode *inode);

/* For a follower: loads an inode that has left its home after a batch, and tells its node where it
 * is now. -ESTALE if it is gone. */
int inode_pursue(struct meta *meta, uint64_t ino, uint64_t since, struct inode *inode);

/* As inode_load, but -ENOTDIR unless it is a directory, and -ENOENT if that has been removed, alone
 * or with a tree. */
int directory_load(struct meta *meta, uint64_t ino, struct inode *inode);

/* The same for taking names away, which goes on in a removed tree until it is empty. */
int directory_load_to_empty(struct meta *meta, uint64_t ino, struct inode *inode);

/* By name, following a link. -ENOENT if there is no such entry. */
int entry_load(struct meta *meta, uint64_t parent, struct slice name, struct inode *inode);

/* The same, from an entry's value. The slices may point into `value`. */
int entry_resolve(struct meta *meta, uint64_t parent, struct slice name, struct slice value,
                  struct inode *inode);

/* Sets the inode that a name stands for just now, or 0: a guess at what to lock. It fails only if
 * the entry is out of reach. */
int entry_identify(struct meta *meta, uint64_t parent, struct slice name, uint64_t *ino);

/* The same, for a caller to whom a wrong 0 does no harm. */
uint64_t entry_peek(struct meta *meta, uint64_t parent, struct slice name);

/* The inode that has an item of its own. -ENOENT, and no report, if there is none. */
int own_load(struct meta *meta, uint64_t ino, struct inode *inode);

/* A directory's parent and name. -ENOENT if it is not a directory, or is one of the two tops. */
int place_load(struct meta *meta, uint64_t directory, struct place *place);

int parent_load(struct meta *meta, uint64_t directory, uint64_t *parent);

/* Locks and loads one inode. Whatever it returns, call inode_close. */
int inode_open(struct meta *meta, struct lock *lock, struct inode *inode);
void inode_close(struct meta *meta, struct lock *lock, struct inode *inode);

#endif
