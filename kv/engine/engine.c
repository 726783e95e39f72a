/* Handing out the current view, replacing it, and keeping its tables within their memory. */
#include "kv/engine/engine.h"

#include <errno.h>

#include "kv/engine/manifest.h"

enum { READER_PATIENCE_MS = 5000, READER_POLL_US = 200, SWEEP_INTERVAL_MS = 1000 };

struct view *engine_view(struct silt *db) {
    pthread_mutex_lock(&db->view_lock);
    struct view *view = view_retain(db->view);
    pthread_mutex_unlock(&db->view_lock);
    return view;
}

static void sweep(const struct view *view, bool drops_unused) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t unclustered = range_unclustered_count(range);
        for (size_t j = 0; j < range->table_count; j++)
            table_sweep(range->tables[j], j >= unclustered, drops_unused);
    }
}

void engine_tend_memory(struct silt *db) {
    struct table_memory *memory = &db->table_memory;
    if (!memory->refused)
        return;
    uint64_t last_ms = memory->swept_ms, now_ms = clock_ms();
    if (now_ms < last_ms + SWEEP_INTERVAL_MS ||
        !atomic_compare_exchange_strong(&memory->swept_ms, &last_ms, now_ms))
        return;
    memory->refused = false;
    struct view *view = engine_view(db);
    sweep(view, true);
    view_release(view);
}

void engine_budget_memory(struct silt *db, const struct view *view) {
    if (db->table_memory.limit_bytes == 0)
        return;
    uint64_t wanted = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t unclustered = range_unclustered_count(range);
        for (size_t j = 0; j < range->table_count; j++) {
            const struct table_summary *summary = table_summary(range->tables[j]);
            wanted += summary->index_bytes + (j < unclustered ? summary->filter_bytes : 0);
        }
    }
    db->table_memory.wanted_bytes = wanted;
    sweep(view, false);
}

int engine_may_work(struct silt *db) {
    if (!db->holding_still && db->options.must_hold_still)
        db->holding_still = db->options.must_hold_still(db->options.hold_still_context);
    return db->holding_still || db->image.read_only ? -EROFS : 0;
}

static int switch_root(struct silt *db, struct slice root) {
    db->image.superblock.witnessed_sequence = db->witnessed_sequence;
    db->image.superblock.horizon = db->horizon;
    int error = image_switch_root(&db->image, root);
    if (!error)
        db->image.copies.damaged = false;
    return error;
}

/* Returns the view that it replaces. */
static struct view *publish(struct silt *db, struct view *next, bool leaps) {
    pthread_mutex_lock(&db->write_lock);
    if (leaps)
        cache_invalidate_all(db->cache, db->cache_clock + 1);
    pthread_mutex_lock(&db->view_lock);
    struct view *retired = db->view;
    db->view = next;
    pthread_mutex_unlock(&db->view_lock);
    db->cache_clock += leaps;
    pthread_mutex_unlock(&db->write_lock);
    return retired;
}

static int commit(struct silt *db, struct view *next, bool leaps) {
    struct buffer root = {0};
    int error = view_settle(next);
    if (!error)
        error = manifest_write(&db->image, next, &root);
    if (!error)
        error = engine_may_work(db);
    if (!error)
        error = switch_root(db, buffer_slice(&root));
    buffer_free(&root);

    view_release(error ? next : publish(db, next, leaps));
    engine_budget_memory(db, db->view);

    /* A copy of the image may have begun during the switch, and have read the old root. */
    if (!error && engine_may_work(db) != 0)
        db->old_root_in_use = true;
    return error;
}

int engine_commit(struct silt *db, struct view *next) {
    return commit(db, next, false);
}

int engine_commit_leap(struct silt *db, struct view *next) {
    return commit(db, next, true);
}

int engine_recommit(struct silt *db) {
    struct view *next = view_copy(db->view);
    return next ? engine_commit(db, next) : -ENOMEM;
}

int engine_restamp(struct silt *db) {
    const struct superblock *superblock = &db->image.superblock;
    if (superblock->witnessed_sequence == db->witnessed_sequence &&
        superblock->needs_check == db->image.needs_check && superblock->horizon == db->horizon)
        return 0;
    return switch_root(db, (struct slice){superblock->root, superblock->root_size});
}

void engine_await_readers(struct silt *db) {
    pthread_mutex_lock(&db->sync_lock);
    pthread_mutex_unlock(&db->sync_lock);
    uint64_t deadline_ms = clock_ms() + READER_PATIENCE_MS;
    while (db->view_count > 1 && clock_ms() < deadline_ms)
        clock_sleep_us(READER_POLL_US);
}

int engine_public_error(int error) {
    return error == -EBADMSG ? -EIO : error;
}
