/* Handing out the current view, and replacing it. */
#include "kv/engine/engine.h"

#include <errno.h>

#include "kv/engine/manifest.h"

enum { READER_PATIENCE_MS = 5000, READER_POLL_US = 200 };

struct view *engine_view(struct silt *db) {
    pthread_mutex_lock(&db->view_lock);
    struct view *view = view_retain(db->view);
    pthread_mutex_unlock(&db->view_lock);
    return view;
}

int engine_may_work(struct silt *db) {
    if (!db->holding_still && db->options.must_hold_still)
        db->holding_still = db->options.must_hold_still(db->options.hold_still_context);
    return db->holding_still || db->image.read_only ? -EROFS : 0;
}

int engine_commit(struct silt *db, struct view *next) {
    struct buffer root = {0};
    int error = view_settle(next);
    if (!error)
        error = manifest_write(&db->image, next, &root);
    if (!error)
        error = engine_may_work(db);
    if (!error)
        error = image_switch_root(&db->image, buffer_slice(&root));
    buffer_free(&root);

    struct view *retired = next;
    if (!error) {
        pthread_mutex_lock(&db->view_lock);
        retired = db->view;
        db->view = next;
        pthread_mutex_unlock(&db->view_lock);
    }
    view_release(retired);

    /* A copy of the image may have begun during the switch, and have read the old root. */
    if (!error && engine_may_work(db) != 0)
        db->old_root_in_use = true;
    return error;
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
