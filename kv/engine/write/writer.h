/* The write path: everything that changes what the store holds goes through here. Batches are
 * appended to the current view's logs and numbered, and a new view comes in between two of them.
 * The writer makes no room. That is the maintainer's job.
 *
 * Invariant: the frozen logs come before the others, and batches go to the first log that is not
 * frozen. */
#ifndef SILT_WRITER_H
#define SILT_WRITER_H

#include "kv/engine/view/manifest.h"

struct writer;

/* Replays the logs, and writes nothing. It refuses a loss that the options do not accept. */
int writer_open(struct manifest *manifest, struct cache *cache, const struct silt_options *options,
                struct writer **writer);
void writer_free(struct writer *writer);

/* Replays the logs of a view that is not published. The sequence number that it leaves is the last
 * that has been used. */
int writer_replay_view(const struct view *view, uint64_t witnessed_sequence,
                       struct log_replay *replay);

/* What replay found, until it has been repaired. Both need the edit lock. */
const struct log_replay *writer_replay(const struct writer *writer);
void writer_forget_replay(struct writer *writer);

/* ---- Batches ---- */

struct silt_batch *writer_new_batch(struct writer *writer);

/* -EAGAIN if no log takes the batch, and -EINPROGRESS if a closed draft is in its way. */
int writer_append(struct writer *writer, const struct silt_batch *batch, enum silt_write_mode mode);

uint64_t writer_sequence(const struct writer *writer); /* of the last batch */
uint64_t writer_user_bytes(const struct writer *writer);

void writer_set_draft_open(struct writer *writer, bool is_open);

/* ---- Logs ---- */

void writer_freeze_logs(struct writer *writer);

/* Sees to it that later batches go to another log, and returns the last one's number. */
uint64_t writer_draw_boundary(struct writer *writer);

/* Of each log of a view, at one moment. */
void writer_measure_logs(struct writer *writer, const struct view *view,
                         struct log_usage usages[VIEW_LOGS_MAX]);

/* How far a log has been written, with no sync under way. */
struct log_ends writer_log_ends(struct writer *writer, const struct log_store *log);

/* ---- Syncing ---- */

/* Makes every finished batch durable. */
int writer_sync(struct writer *writer);

/* Syncs once if any batch, or any witness of an earlier sync, is not yet durable. What has been
 * replayed counts as that. */
int writer_sync_outstanding(struct writer *writer);

/* A thread that does so often enough for no batch to wait longer than this. */
int writer_start_syncing(struct writer *writer, uint32_t commit_ms);
void writer_stop_syncing(struct writer *writer);

/* ---- New views. These need the edit lock. ---- */

/* Settles, stores and publishes an edited view, and takes it over even on failure. */
int writer_commit(struct writer *writer, struct view *next);

/* The same, for a view in which plain reads see something else. */
int writer_commit_changing_reads(struct writer *writer, struct view *next);

/* Publishes a view that another host has stored, and takes it over. */
void writer_adopt(struct writer *writer, struct view *next, const struct log_replay *replay);

/* Commits the view as it is, which replaces every copy of the root. */
int writer_recommit(struct writer *writer);

/* Waits, for a while, until old views have let go of their space. */
void writer_await_old_views(struct writer *writer);

#endif
