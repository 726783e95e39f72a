/* The engine: a store on any storage. Its parts keep their state to themselves, and each uses only
 * those that are listed before it. This header is for those who join them, or look into them.
 *
 * Lock order: passphrase_lock, the manifest's edit lock, the versions' pins_lock, the writer's
 * sync_lock and its write_lock, then any one of the manifest's view_lock, a table's, a cache
 * partition's and a log index's. */
#ifndef SILT_ENGINE_H
#define SILT_ENGINE_H

#include "kv/engine/merge/maintainer.h"
#include "kv/engine/read/reader.h"

struct silt {
    struct silt_options options;
    struct storage *storage;
    struct cache *cache;
    struct manifest *manifest;       /* view/: which stores there are */
    struct reader *reader;           /* read/ */
    struct writer *writer;           /* write/ */
    struct versions *versions;       /* version/: snapshots and drafts */
    struct maintainer *maintainer;   /* merge/ */
    pthread_mutex_t passphrase_lock; /* from finding that one is new until it is added */
};

/* Reports what is wrong with them, if anything. */
int engine_check_format_options(const struct silt_format_options *options);

/* silt_format and silt_open. Each takes the storage over, even if it fails, and takes null for a
 * lack of memory. */
int engine_format(struct storage *storage, const struct silt_format_options *options);
int engine_open(struct storage *storage, const struct silt_options *options, struct silt **db);

/* Points a batch's shares at where their values lie. That holds while the caller keeps the edit
 * lock, and makes no edit. */
int engine_aim_shares(struct silt *db, const struct silt_batch *batch);

#endif
