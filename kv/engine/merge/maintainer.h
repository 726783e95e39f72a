/* The maintainer keeps the store in shape. It adds logs, converts them, merges tables and gives
 * space back: in the background when it can, and for a writer when it must. */
#ifndef SILT_MAINTAINER_H
#define SILT_MAINTAINER_H

#include "kv/engine/merge/geometry.h"
#include "kv/engine/version/versions.h"

struct maintainer;

struct maintainer_counts {
    uint64_t conversions;
    uint64_t merges;
};

/* Returns null if memory is short. The options must outlive it. */
struct maintainer *maintainer_new(struct manifest *manifest, struct writer *writer,
                                  struct versions *versions, struct cache *cache,
                                  const struct silt_options *options);
void maintainer_free(struct maintainer *maintainer);

struct maintainer_counts maintainer_counts(const struct maintainer *maintainer);
struct geometry maintainer_geometry(const struct maintainer *maintainer, const struct view *view);

/* Of the current view, under manifest_view's rule. */
uint64_t maintainer_reserve_bytes(const struct maintainer *maintainer);

/* ---- In the background ---- */

/* Call it before the thread starts. Replayed logs take no more batches, so without a new one the
 * first writer would wait while they are converted. If this fails, it does. */
void maintainer_add_first_log(struct maintainer *maintainer);

int maintainer_start(struct maintainer *maintainer);
void maintainer_stop(struct maintainer *maintainer);

typedef bool idleness_test(struct maintainer *maintainer);

/* The thread's step, which takes the edit lock. Returns true if there may be more to do. */
bool maintainer_step(struct maintainer *maintainer, idleness_test *is_idle);

/* ---- On request. Each takes the edit lock, and does what its namesake in silt.h does. ---- */

int maintainer_flush(struct maintainer *maintainer);
int maintainer_tidy(struct maintainer *maintainer);
int maintainer_reclaim(struct maintainer *maintainer, uint32_t patience_ms);
int maintainer_compact(struct maintainer *maintainer, struct silt_progress *progress);
int maintainer_enable_sharing(struct maintainer *maintainer);
int maintainer_pack(struct maintainer *maintainer, struct silt_packing *packing);
int maintainer_repair(struct maintainer *maintainer, enum silt_repair_mode mode);

/* ---- For the holder of the edit lock ---- */

/* Adds a log that takes the batch. This is the back-pressure: overdue work is done first. */
int maintainer_make_room(struct maintainer *maintainer, const struct silt_batch *batch,
                         enum silt_write_mode mode);

/* Leaves no log, as long as nobody writes. */
int maintainer_convert_all(struct maintainer *maintainer);

typedef bool segment_test(void *context, const struct segment *segment);

struct relocation {
    segment_test *must_move;
    void *context;
    silt_resize_watcher *watch; /* or null */
    void *watch_context;
};

/* Rewrites tables, values and dictionaries until the test picks none that can be read, and then the
 * manifest. There must be no log. */
int maintainer_relocate(struct maintainer *maintainer, const struct relocation *relocation);

#endif
