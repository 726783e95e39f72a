/* Versions: snapshots, rollback, drafts and the horizon. Each is one edit of the timeline, and so
 * one commit. What it means for the records is left to readers, and to later merges.
 *
 * A function that has a namesake in silt.h does what that does, and takes the locks that it needs.
 */
#ifndef SILT_VERSIONS_H
#define SILT_VERSIONS_H

#include "kv/engine/write/writer.h"

struct versions;

/* Returns null if memory is short. */
struct versions *versions_new(struct manifest *manifest, struct writer *writer);
void versions_free(struct versions *versions);

int versions_snapshot_create(struct versions *versions, const char *name);
int versions_snapshot_delete(struct versions *versions, const char *name);
int versions_snapshot_mark_damaged(struct versions *versions, const char *name);
int versions_snapshot_rollback(struct versions *versions, const char *name);

int versions_snapshot_open(struct versions *versions, const char *name,
                           struct silt_snapshot **snapshot);
void snapshot_close(struct silt_snapshot *snapshot);
struct storage *snapshot_storage(const struct silt_snapshot *snapshot);
const struct silt_snapshot_info *snapshot_describe(const struct silt_snapshot *snapshot);

/* For timeline_visibility: what an open snapshot or draft sees, or with null the present. */
uint64_t snapshot_at(const struct silt_snapshot *snapshot);

/* The same, with the view that it is bound to, if any. Release that. */
struct vantage snapshot_vantage(const struct silt_snapshot *snapshot);

int versions_look_ahead(struct versions *versions, enum silt_look how, struct silt_news *news);
int snapshot_advance_to(struct silt_snapshot *later);

int versions_draft_open(struct versions *versions, struct silt_snapshot **draft);
int draft_commit(struct silt_snapshot *draft, const char *name,
                 const uint8_t id[SILT_SNAPSHOT_ID_BYTES], int64_t seconds);
int versions_draft_discard(struct versions *versions);

uint64_t versions_sequence(struct versions *versions);
int versions_set_horizon(struct versions *versions, uint64_t sequence);

/* ---- For the holder of the edit lock ---- */

int versions_draft_discard_locked(struct versions *versions);

/* Whether there is a snapshot, open or named. */
bool versions_has_snapshots(struct versions *versions);

/* Marks as damaged the snapshots that were taken after this batch. */
int versions_mark_damaged_after(struct versions *versions, uint64_t sequence);

#endif
