/* The manifest, in memory: which view is current, and the root that names it.
 *
 * Invariants:
 * 1. The current view is the one that the stored root names. So space is freed, by the last release
 *    of an old view, only once no durable manifest needs it.
 * 2. Only the holder of the edit lock makes segments or replaces the view. */
#ifndef SILT_MANIFEST_H
#define SILT_MANIFEST_H

#include "kv/base/worker.h"
#include "kv/engine/view/keyring.h"
#include "kv/engine/view/view.h"

struct manifest;

/* Stores the manifest of an empty store. */
int manifest_format(struct storage *storage, const struct silt_format_options *options,
                    const struct storage_root *root);

/* The storage and the options must outlive it. The logs are not replayed. */
int manifest_load(struct storage *storage, const struct silt_options *options,
                  struct manifest **manifest);
void manifest_free(struct manifest *manifest);

/* For a follower: makes a view of the root that storage has caught up with. It shares tables with
 * the current one, and its logs have yet to be replayed to their ends. */
int manifest_load_later(struct manifest *manifest, struct storage_root *root, struct view **view);

const struct segment_env *manifest_env(const struct manifest *manifest);
const uint8_t *manifest_uuid(const struct manifest *manifest);
void manifest_label(struct manifest *manifest, char label[SILT_LABEL_MAX + 1]);

/* Null for a plain store. */
struct keyring *manifest_keyring(const struct manifest *manifest);

/* ---- Reading ---- */

/* Returns the current view, to be released. It waits for no merge and no sync. */
struct view *manifest_retain_view(struct manifest *manifest);

struct view *manifest_retain_view_at(struct manifest *manifest, struct vantage vantage);

/* The current one and the old ones that readers still have. */
uint32_t manifest_view_count(const struct manifest *manifest);

/* Under a cap on index memory, makes room for parts that have been refused it, now and then. */
void manifest_tend_memory(struct manifest *manifest);

/* ---- The root's marks, which are stored with the next change ---- */

uint64_t manifest_horizon(const struct manifest *manifest);
void manifest_set_horizon(struct manifest *manifest, uint64_t sequence);
uint64_t manifest_witnessed_sequence(const struct manifest *manifest);
void manifest_set_witnessed_sequence(struct manifest *manifest, uint64_t sequence);

/* ---- The edit lock ---- */

void manifest_lock(struct manifest *manifest);
void manifest_unlock(struct manifest *manifest);

/* For a caller to whom background work should give way. */
void manifest_lock_urgently(struct manifest *manifest);
bool manifest_is_wanted_urgently(const struct manifest *manifest);

/* The worker, which may be null, is kicked by manifest_notify: there may be something to merge. */
void manifest_set_watcher(struct manifest *manifest, struct worker *watcher);
void manifest_notify(struct manifest *manifest);

/* ---- Editing. These need the lock, or else a store that nobody else is using. ---- */

/* The current view, for as long as it is that. The lock under which the writer publishes will do
 * as well. */
const struct view *manifest_view(const struct manifest *manifest);

/* -EROFS if space may not be freed, nor data moved. */
int manifest_may_edit(struct manifest *manifest);

/* The halves of writer_commit. The first settles an edited view and makes it durable, and the
 * second takes it over as the current one. Give what that returns to manifest_retire. */
int manifest_store(struct manifest *manifest, struct view *next);
struct view *manifest_publish(struct manifest *manifest, struct view *next);
void manifest_retire(struct manifest *manifest, struct view *view);

/* Stores the marks, if they have changed. It frees and moves nothing. */
int manifest_store_marks(struct manifest *manifest);

/* Stores them, with one key slot replaced. */
int manifest_store_slot(struct manifest *manifest, size_t number, const struct key_slot *slot);

/* Stores them, with another label. A follower only adopts its writer's. */
int manifest_store_label(struct manifest *manifest, const char *label);
void manifest_adopt_label(struct manifest *manifest, const char label[SILT_LABEL_MAX + 1]);

/* Whether damage has been found that the stored root does not tell of. */
bool manifest_lacks_damage_mark(const struct manifest *manifest);

/* Whether a copy of the store, begun during a commit, may need the space of an earlier root. */
bool manifest_old_root_is_in_use(const struct manifest *manifest);

#endif
