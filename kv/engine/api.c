/* The functions of silt.h, each handed to the part whose job it is. */
#include "kv/engine/engine.h"

/* ---- Reading ---- */

static int leave(struct vantage vantage, int result) {
    view_release(vantage.view);
    return result;
}

int silt_get(struct silt *db, struct silt_key key, struct silt_value *value) {
    return reader_get(db->reader, VANTAGE_PRESENT, key, value);
}

int silt_get_at(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
                struct silt_value *value) {
    struct vantage vantage = snapshot_vantage(at);
    return leave(vantage, reader_get(db->reader, vantage, key, value));
}

void silt_get_many(struct silt *db, struct silt_request *requests, size_t count) {
    reader_get_many(db->reader, requests, count);
}

int silt_scan(struct silt *db, uint64_t group, uint64_t from, enum silt_scan_mode mode,
              silt_visitor *visit, void *context) {
    return reader_scan(db->reader, VANTAGE_PRESENT, group, from, mode, visit, context);
}

int silt_scan_at(struct silt *db, const struct silt_snapshot *at, uint64_t group, uint64_t from,
                 enum silt_scan_mode mode, silt_visitor *visit, void *context) {
    struct vantage vantage = snapshot_vantage(at);
    return leave(vantage, reader_scan(db->reader, vantage, group, from, mode, visit, context));
}

int silt_changes(struct silt *db, const struct silt_snapshot *at, uint64_t since,
                 struct silt_place from, enum silt_scan_mode mode, silt_visitor *visit,
                 void *context) {
    struct vantage vantage = snapshot_vantage(at);
    return leave(vantage, reader_changes(db->reader, vantage, since, from, mode, visit, context));
}

struct silt_place silt_place_of(struct silt *db, struct silt_key key) {
    return reader_place_of(db->reader, key);
}

void silt_prefetch(struct silt *db, const struct silt_snapshot *at, const struct silt_key *keys,
                   size_t count, enum silt_prefetch_mode mode) {
    struct vantage vantage = snapshot_vantage(at);
    reader_prefetch(db->reader, vantage, keys, count, mode);
    view_release(vantage.view);
}

int silt_warm(struct silt *db, const struct silt_snapshot *at, uint64_t group,
              struct silt_warming *warming) {
    struct vantage vantage = snapshot_vantage(at);
    return leave(vantage, reader_warm(db->reader, vantage, group, warming));
}

int silt_snapshot_list(struct silt *db, bool measures, silt_snapshot_visitor *visit,
                       void *context) {
    return reader_list_snapshots(db->reader, measures, visit, context);
}

/* ---- Writing ---- */

struct silt_batch *silt_batch_new(struct silt *db) {
    return writer_new_batch(db->writer);
}

static bool is_obstacle(int error) {
    return error == -EAGAIN || error == -EINPROGRESS;
}

static int append_locked(struct silt *db, const struct silt_batch *batch,
                         enum silt_write_mode mode) {
    int error = engine_aim_shares(db, batch);
    return error ? error : writer_append(db->writer, batch, mode);
}

/* A batch that the writer cannot take waits here, and does the work that clears its way. */
static int write_past_obstacles(struct silt *db, const struct silt_batch *batch,
                                enum silt_write_mode mode) {
    int error;
    bool has_worked = false;
    manifest_lock(db->manifest);
    while (is_obstacle(error = append_locked(db, batch, mode))) {
        has_worked = true;
        error = error == -EAGAIN ? maintainer_make_room(db->maintainer, batch, mode)
                                 : versions_draft_discard_locked(db->versions);
        if (error)
            break;
    }
    manifest_unlock(db->manifest);
    if (has_worked)
        manifest_notify(db->manifest);
    return public_error(error);
}

int silt_write(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    int error = batch_error(batch);
    if (error || batch_size(batch)->records == 0)
        return error;
    error = batch_size(batch)->shares ? -EAGAIN : writer_append(db->writer, batch, mode);
    return is_obstacle(error) ? write_past_obstacles(db, batch, mode) : error;
}

int silt_put(struct silt *db, struct silt_key key, const void *value, size_t size) {
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, key, value, size);
    int error = silt_write(db, batch, SILT_WRITE_ADDS);
    silt_batch_free(batch);
    return error;
}

int silt_delete(struct silt *db, struct silt_key key) {
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_delete(batch, key);
    int error = silt_write(db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    return error;
}

/* Follows whatever must be durable when it returns, and passes on its result. */
static int then_upload(struct storage *storage, int error, enum upload_extent extent) {
    return error ? public_error(error) : storage_upload(storage, extent);
}

static int durably(struct silt *db, int error) {
    return then_upload(db->storage, error, UPLOAD_IF_ASKED);
}

int silt_sync(struct silt *db) {
    return durably(db, writer_sync(db->writer));
}

int silt_upload(struct silt *db) {
    return then_upload(db->storage, writer_sync(db->writer), UPLOAD_CHANGES);
}

/* ---- Versions ---- */

int silt_snapshot_create(struct silt *db, const char *name) {
    return durably(db, versions_snapshot_create(db->versions, name));
}

int silt_snapshot_delete(struct silt *db, const char *name) {
    return durably(db, versions_snapshot_delete(db->versions, name));
}

int silt_snapshot_mark_damaged(struct silt *db, const char *name) {
    return durably(db, versions_snapshot_mark_damaged(db->versions, name));
}

int silt_snapshot_rollback(struct silt *db, const char *name) {
    return durably(db, versions_snapshot_rollback(db->versions, name));
}

int silt_snapshot_open(struct silt *db, const char *name, struct silt_snapshot **snapshot) {
    return versions_snapshot_open(db->versions, name, snapshot);
}

void silt_snapshot_close(struct silt_snapshot *snapshot) {
    snapshot_close(snapshot);
}

const struct silt_snapshot_info *silt_snapshot_describe(const struct silt_snapshot *snapshot) {
    return snapshot_describe(snapshot);
}

int silt_draft_open(struct silt *db, struct silt_snapshot **draft) {
    return public_error(versions_draft_open(db->versions, draft));
}

int silt_draft_commit(struct silt_snapshot *draft, const char *name,
                      const uint8_t id[SILT_SNAPSHOT_ID_BYTES], int64_t seconds) {
    return then_upload(snapshot_storage(draft), draft_commit(draft, name, id, seconds),
                       UPLOAD_IF_ASKED);
}

int silt_draft_discard(struct silt *db) {
    return public_error(versions_draft_discard(db->versions));
}

uint64_t silt_sequence(struct silt *db) {
    return versions_sequence(db->versions);
}

int silt_set_horizon(struct silt *db, uint64_t sequence) {
    return public_error(versions_set_horizon(db->versions, sequence));
}

/* ---- Sharing ---- */

int silt_enable_sharing(struct silt *db) {
    return durably(db, maintainer_enable_sharing(db->maintainer));
}

int silt_sharers(struct silt *db, const struct silt_snapshot *at, const uint64_t *segments,
                 size_t count, silt_visitor *visit, void *context) {
    struct vantage vantage = snapshot_vantage(at);
    return leave(vantage, reader_sharers(db->reader, vantage, segments, count, visit, context));
}

/* ---- Following ---- */

int silt_look_ahead(struct silt *db, enum silt_look how, struct silt_news *news) {
    return db->options.read_only ? public_error(versions_look_ahead(db->versions, how, news)) : 0;
}

int silt_advance(struct silt_snapshot *at) {
    return snapshot_advance_to(at);
}

/* ---- Upkeep ---- */

int silt_flush(struct silt *db) {
    return public_error(maintainer_flush(db->maintainer));
}

int silt_tidy(struct silt *db) {
    return public_error(maintainer_tidy(db->maintainer));
}

int silt_reclaim(struct silt *db, uint32_t patience_ms) {
    return public_error(maintainer_reclaim(db->maintainer, patience_ms));
}

int silt_compact(struct silt *db, struct silt_progress *progress) {
    int error = maintainer_compact(db->maintainer, progress);
    return progress->finished ? then_upload(db->storage, error, UPLOAD_AND_TIDY)
                              : public_error(error);
}

int silt_pack(struct silt *db, struct silt_packing *packing) {
    return then_upload(db->storage, maintainer_pack(db->maintainer, packing), UPLOAD_AND_TIDY);
}

int silt_repair(struct silt *db, enum silt_repair_mode mode) {
    return public_error(maintainer_repair(db->maintainer, mode));
}
