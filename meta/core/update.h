/* One operation's changes: a batch for the store, and what follows from it in memory. Nothing takes
 * effect before update_commit, and a failure along the way is kept for it to return. The caller
 * holds the locks of the inodes involved. */
#ifndef SILTFS_UPDATE_H
#define SILTFS_UPDATE_H

#include "meta/core/volume.h"

struct update {
    struct meta *meta;
    struct timespec now;
    struct silt_batch *batch;
    struct buffer scratch;
    int error;

    bool counts;
    int64_t files_added;
    size_t moved_count;
    struct node *moved[LOCK_INODES_MAX];
    struct node *referenced;
};

void update_begin(struct update *update, struct meta *meta);

/* Empties and returns the scratch buffer, for a value that update_put_scratch then stores. */
struct buffer *update_scratch(struct update *update);
void update_put_scratch(struct update *update, struct silt_key key);

/* Puts a ghost on the orphan list, if its group has items and it is not there yet. */
void update_list_orphan(struct update *update, struct inode *inode);

/* Stores an inode where it lives. */
void update_save(struct update *update, struct inode *inode);

/* Stores an inode whose home or place has changed. */
void update_move(struct update *update, struct inode *inode);

/* Takes a reference on the inode if the update commits. */
void update_reference(struct update *update, const struct inode *inode);

/* Counts files made or deleted. */
void update_count(struct update *update, int64_t files_added);

/* Writes the batch unless `error` is set, ends the update, and returns the first error. */
int update_commit(struct update *update, int error, enum silt_write_mode mode);

#endif
