/* Opening, recovering and closing. */
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/engine/engine.h"

enum { UNIT_LIMIT_BYTES = 256 << 20 };

static struct silt_options with_defaults(struct silt_options options) {
    options.cache_bytes = options.cache_bytes ? options.cache_bytes : DEFAULT_CACHE_BYTES;
    options.commit_ms = options.commit_ms ? options.commit_ms : SILT_COMMIT_DEFAULT_MS;
    options.log_keys = options.log_keys ? options.log_keys : DEFAULT_LOG_KEYS;
    options.block_bytes = options.block_bytes ? options.block_bytes : DEFAULT_BLOCK_BYTES;
    options.pile_percent = options.pile_percent
                               ? (uint32_t)min_u64(options.pile_percent, SILT_PILE_PERCENT_MAX)
                               : DEFAULT_PILE_PERCENT;
    options.unit_bytes = (uint32_t)min_u64(options.unit_bytes, UNIT_LIMIT_BYTES);
    return options;
}

static int make_parts(struct silt *db) {
    db->storage->read_only = db->options.read_only;
    int error = manifest_load(db->storage, &db->options, &db->manifest);
    if (error)
        return error;
    db->cache = cache_new(db->options.cache_bytes);
    error = db->cache ? writer_open(db->manifest, db->cache, &db->options, &db->writer) : -ENOMEM;
    if (error)
        return error;
    db->reader = reader_new(db->manifest, db->cache);
    db->versions = versions_new(db->manifest, db->writer);
    db->maintainer =
        maintainer_new(db->manifest, db->writer, db->versions, db->cache, &db->options);
    return db->reader && db->versions && db->maintainer ? 0 : -ENOMEM;
}

static void destroy(struct silt *db) {
    maintainer_free(db->maintainer);
    versions_free(db->versions);
    writer_free(db->writer);
    reader_free(db->reader);
    manifest_free(db->manifest);
    cache_free(db->cache);
    db->storage->ops->close(db->storage);
    free(db);
}

/* New batches must follow on from a log that replays. A snapshot past the gap may well be
 * consistent, but it is not the one that its id stands for. */
static int close_gap(struct silt *db) {
    int error =
        versions_mark_damaged_after(db->versions, writer_replay(db->writer)->whole_sequence);
    if (!error)
        error = maintainer_convert_all(db->maintainer);
    struct view *next = error ? NULL : view_copy(manifest_view(db->manifest));
    if (!next)
        return error ? error : -ENOMEM;
    next->converted_sequence = writer_sequence(db->writer);
    return writer_commit(db->writer, next);
}

/* Nothing is freed or written until what was replayed, and the root that names it, are durable. */
static int recover(struct silt *db) {
    struct storage *storage = db->storage;
    int error = writer_sync_outstanding(db->writer);
    if (!error)
        error = storage->ops->start_writing(storage, maintainer_reserve_bytes(db->maintainer),
                                            !db->options.foreground);
    if (error)
        return error;
    if (writer_replay(db->writer)->lost_batches)
        return close_gap(db);
    error = storage->wants_commit ? writer_recommit(db->writer) : 0;
    return error == -ENOSPC ? 0 : error;
}

static int start(struct silt *db) {
    int error = make_parts(db);
    if (!error && db->options.approve)
        error = db->options.approve(db, &db->storage->reporter);
    if (error || db->options.read_only)
        return error;
    error = recover(db);
    if (error || db->options.foreground)
        return error;
    maintainer_add_first_log(db->maintainer);
    error = writer_start_syncing(db->writer, db->options.commit_ms);
    return error ? error : maintainer_start(db->maintainer);
}

int engine_open(struct storage *storage, const struct silt_options *options, struct silt **db) {
    struct silt *made = storage ? malloc(sizeof *made) : NULL;
    int error = -ENOMEM;
    if (made) {
        *made = (struct silt){.options = with_defaults(*options),
                              .storage = storage,
                              .passphrase_lock = PTHREAD_MUTEX_INITIALIZER};
        error = start(made);
    }
    if (!error) {
        *db = made;
        return 0;
    }
    if (made)
        destroy(made);
    else if (storage)
        storage->ops->close(storage);
    if (error == -ENOMEM || error == -EAGAIN)
        report_line(&options->reporter, "not enough memory to open it");
    if (error == -ENOSPC)
        report_line(&options->reporter, "not enough space to open it for writing");
    return public_error(error);
}

/* No manifest, old or new, needs the unwritten ends of the logs. Free space is another matter once
 * a copy may be under way, unless it was already free when the copy began. */
static void give_back_space(struct silt *db) {
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; i < view->log_count; i++)
        log_store_discard_unused(view->logs[i]);
    if (!manifest_old_root_is_in_use(db->manifest))
        db->storage->ops->trim(db->storage, maintainer_reserve_bytes(db->maintainer), true);
}

static int finish_writing(struct silt *db) {
    int error = db->storage->failed ? -EIO : writer_sync_outstanding(db->writer);
    if (!error)
        error = manifest_store_marks(db->manifest);
    if (!error)
        error = db->storage->ops->sync(db->storage);
    if (!error)
        give_back_space(db);
    return error || !db->storage->ops->sign_off ? error : db->storage->ops->sign_off(db->storage);
}

int silt_close(struct silt *db) {
    maintainer_stop(db->maintainer);
    writer_stop_syncing(db->writer);
    int error = db->options.read_only ? 0 : finish_writing(db);
    destroy(db);
    return error;
}
