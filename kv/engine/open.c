/* Opening, recovering and closing. */
#include "kv/engine/open.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/engine/geometry.h"
#include "kv/engine/maintain.h"
#include "kv/engine/manifest.h"
#include "kv/engine/sync.h"

enum {
    DEFAULT_COMMIT_MS = 5000,
    UNIT_LIMIT_BYTES = 256 << 20,

    /* A closed image gives up its reserve only if the host has this much free, and this many
     * times the reserve. */
    HOST_PLENTY_BYTES = 1 << 30,
    HOST_PLENTY_FACTOR = 16,
};

static struct silt_options with_defaults(struct silt_options options) {
    options.cache_bytes = options.cache_bytes ? options.cache_bytes : DEFAULT_CACHE_BYTES;
    options.commit_ms = options.commit_ms ? options.commit_ms : DEFAULT_COMMIT_MS;
    options.log_keys = options.log_keys ? options.log_keys : DEFAULT_LOG_KEYS;
    options.block_bytes = options.block_bytes ? options.block_bytes : DEFAULT_BLOCK_BYTES;
    options.pile_percent = options.pile_percent
                               ? (uint32_t)min_u64(options.pile_percent, SILT_PILE_PERCENT_MAX)
                               : DEFAULT_PILE_PERCENT;
    options.unit_bytes = (uint32_t)min_u64(options.unit_bytes, UNIT_LIMIT_BYTES);
    return options;
}

static void destroy(struct silt *db) {
    worker_stop(db->maintainer);
    worker_stop(db->committer);
    worker_stop(db->image.flusher);
    view_release(db->view);
    cache_free(db->cache);
    batch_destroy(db->spare_batch);
    image_destroy(&db->image);
    free(db);
}

static int replay_logs(struct silt *db) {
    struct log_replay *replay = &db->replay;
    replay->sequence = db->view->converted_sequence;
    for (size_t i = 0; i < db->view->log_count; i++) {
        int error = log_store_replay(db->view->logs[i], replay);
        if (error)
            return error;
    }
    db->witnessed_sequence = db->image.superblock.witnessed_sequence;
    db->sequence = db->synced_sequence = max_u64(max_u64(replay->sequence, db->witnessed_sequence),
                                                 timeline_reach(&db->view->timeline));
    if (replay->sequence < db->sequence)
        log_replay_note_loss(replay);

    const struct silt_reporter *reporter = &db->image.reporter;
    if (replay->lost_batches) {
        db->image.needs_check = true;
        return report(reporter, db->options.accept_loss ? 0 : -EBADMSG,
                      "synced changes are missing from the log%s",
                      db->options.accept_loss ? "" : "; 'fsck.siltfs -y' goes on without them");
    }
    /* Writing would make the loss of whatever could not be read permanent. */
    if (replay->unreadable && !db->options.read_only && !db->options.accept_loss)
        return report(reporter, -EIO,
                      "part of the log cannot be read; mount it with -o ro and copy the files out");
    return 0;
}

/* Such a snapshot may well be consistent, but it is not the one that its id stands for. */
static int mark_snapshots_past_gap(struct silt *db) {
    if (timeline_count(&db->view->timeline) == 0)
        return 0;
    struct view *next = view_copy(db->view);
    for (size_t i = 0; next && i < timeline_count(&next->timeline); i++) {
        struct silt_snapshot_info *snapshot = timeline_at(&next->timeline, i);
        snapshot->is_damaged |= snapshot->sequence > db->replay.whole_sequence;
    }
    return next ? engine_commit(db, next) : -ENOMEM;
}

/* New batches must follow on from a log that replays. */
static int close_gap(struct silt *db) {
    int error = mark_snapshots_past_gap(db);
    if (!error)
        error = maintain_convert_all(db);
    struct view *next = error ? NULL : view_copy(db->view);
    if (!next)
        return error ? error : -ENOMEM;
    next->converted_sequence = db->sequence;
    return engine_commit(db, next);
}

/* After a crash of the process alone, what was replayed may not be durable, and may even be named
 * by a superblock that is not. Nothing is freed or written until it is. */
static int prepare_to_write(struct silt *db, bool lacks_a_copy) {
    db->witnesses_unsynced = true;
    int error = sync_outstanding(db);
    if (error)
        return error;
    uint64_t reserve_bytes = geometry_of(db, db->view).reserve_bytes;
    space_hold_leftovers(db->image.space, reserve_bytes);
    space_discard_leftovers(db->image.space);
    space_hold(db->image.space, reserve_bytes);
    if (db->replay.lost_batches)
        return close_gap(db);
    error = lacks_a_copy ? engine_recommit(db) : 0;
    return error == -ENOSPC ? 0 : error;
}

static bool commit_step(void *context) {
    sync_outstanding(context);
    return false;
}

static int start_workers(struct silt *db) {
    /* Half the interval, to leave the other half for the sync itself. */
    uint32_t interval_ms = (uint32_t)divide_up(db->options.commit_ms, 2);
    maintain_add_first_log(db);
    int error = image_start_flusher(&db->image);
    if (!error)
        error = worker_start("silt-commit", commit_step, db, interval_ms, &db->committer);
    if (!error)
        error =
            worker_start("silt-merge", maintain_step, db, MAINTAIN_INTERVAL_MS, &db->maintainer);
    return error;
}

static int load(struct silt *db) {
    struct image *image = &db->image;
    int error =
        superblock_read(image->device, &image->reporter, &image->superblock, &image->copies);
    if (error)
        return error;
    image_derive_keys(image);
    image->read_only = db->options.read_only;
    image->needs_check = image->superblock.needs_check;
    image->table_memory = &db->table_memory;
    db->horizon = image->superblock.horizon;
    db->table_memory.limit_bytes = db->options.index_bytes;
    db->cache = cache_new(db->options.cache_bytes);
    db->view = view_new(&db->view_count);
    if (!db->cache || !db->view)
        return -ENOMEM;

    bool manifest_damaged = false;
    error = manifest_read(image, db->view, &manifest_damaged);
    if (!error) {
        engine_budget_memory(db, db->view);
        error = replay_logs(db);
    }
    if (!error && db->options.approve)
        error = db->options.approve(db, &image->reporter);
    if (error || db->options.read_only)
        return error;
    error = prepare_to_write(db, manifest_damaged || image->copies.damaged || image->copies.differ);
    return error || db->options.foreground ? error : start_workers(db);
}

int silt_open_device(struct device *device, const struct silt_options *options, struct silt **db) {
    struct silt *made = malloc(sizeof *made);
    int error = -ENOMEM;
    if (made) {
        *made = (struct silt){.options = with_defaults(*options),
                              .view_lock = PTHREAD_MUTEX_INITIALIZER,
                              .write_lock = PTHREAD_MUTEX_INITIALIZER,
                              .sync_lock = PTHREAD_MUTEX_INITIALIZER,
                              .pins_lock = PTHREAD_MUTEX_INITIALIZER,
                              .work_lock = FAIR_LOCK_INITIALIZER};
        image_init(&made->image, device, options->reporter);
        error = load(made);
    }
    if (!error) {
        *db = made;
        return 0;
    }
    if (made)
        destroy(made);
    else
        device->ops->close(device);
    if (error == -ENOMEM || error == -EAGAIN)
        report_line(&options->reporter, "not enough memory to open it");
    if (error == -ENOSPC)
        report_line(&options->reporter, "not enough space to open it for writing");
    return engine_public_error(error);
}

int options_adopt(void *ours, size_t our_size, const void *theirs, size_t their_size) {
    memset(ours, 0, our_size);
    memcpy(ours, theirs, min_u64(our_size, their_size));
    for (size_t i = our_size; i < their_size; i++) {
        if (((const uint8_t *)theirs)[i])
            return -ENOTSUP;
    }
    return 0;
}

int silt_open_sized(const char *path, const struct silt_options *options, size_t size,
                    struct silt **db) {
    struct silt_options own;
    struct device *device;
    int error = options_adopt(&own, sizeof own, options, size);
    if (!error)
        error = file_device_open(path, own.read_only ? DEVICE_READ : DEVICE_WRITE, own.lock_wait_ms,
                                 &own.reporter, &device);
    return error ? error : silt_open_device(device, &own, db);
}

/* No manifest, old or new, needs the unwritten ends of the logs. Free space is another matter once
 * a copy may be under way, unless it was already free when the copy began. */
static void give_back_space(struct silt *db) {
    struct device_geometry device = db->image.device->ops->geometry(db->image.device);
    if (!device.growable)
        return;
    for (size_t i = 0; i < db->view->log_count; i++)
        log_store_discard_unused(db->view->logs[i]);
    uint64_t reserve_bytes = geometry_of(db, db->view).reserve_bytes;
    bool plenty =
        device.host_free_bytes > max_u64(HOST_PLENTY_BYTES, HOST_PLENTY_FACTOR * reserve_bytes);
    if (!db->old_root_in_use)
        space_trim(db->image.space, plenty ? 0 : reserve_bytes);
}

int silt_close(struct silt *db) {
    worker_stop(db->maintainer);
    worker_stop(db->committer);
    worker_stop(db->image.flusher);
    db->maintainer = db->committer = db->image.flusher = NULL;
    int error = db->image.failed ? -EIO : 0;
    if (!db->image.read_only) {
        error = sync_outstanding(db);
        if (!error)
            error = engine_restamp(db);
        if (!error)
            error = image_sync(&db->image);
        if (!error)
            give_back_space(db);
    }
    destroy(db);
    return error;
}
