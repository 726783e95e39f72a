/* A receive brings back what a rollback has just discarded, so one disk is its own replica. */
#include "tests/support/versions.h"

#include <errno.h>

#include "tests/support/pipe.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static void note_snapshot(struct versions *versions, struct model *model, int slot) {
    model->snapshots[slot] =
        (struct model_snapshot){++versions->last_number, model_live_digest(model)};
}

static void take(struct versions *versions, struct workload *w, int slot) {
    expect_ok(snapshot_create(w->meta, model_snapshot_name(slot)));
    note_snapshot(versions, &w->model, slot);
    model_destroy(&versions->saved[slot]);
    model_copy(&versions->saved[slot], &w->model);
}

static void restore_tree(struct workload *w, const struct model *saved) {
    struct model_snapshot snapshots[MODEL_SNAPSHOTS];
    memcpy(snapshots, w->model.snapshots, sizeof snapshots);
    model_destroy(&w->model);
    model_copy(&w->model, saved);
    memcpy(w->model.snapshots, snapshots, sizeof snapshots);
    model_forget(&w->model);
    workload_take_hold(w);
}

/* Returns the slot of the first, or -1. */
static int discard_later(struct model *model, int slot) {
    int first = -1;
    uint64_t lowest = UINT64_MAX;
    for (int i = 0; i < MODEL_SNAPSHOTS; i++) {
        uint64_t number = model->snapshots[i].number;
        if (number <= model->snapshots[slot].number)
            continue;
        first = number < lowest ? i : first;
        lowest = min_u64(lowest, number);
        model->snapshots[i].number = 0;
    }
    return first;
}

static void roll_back(struct versions *versions, struct workload *w, int slot) {
    int next = versions->stream_slot = discard_later(&w->model, slot);
    buffer_free(&versions->stream);
    if (next >= 0)
        versions->stream = pipe_send(w->meta, model_snapshot_name(slot), model_snapshot_name(next),
                                     (struct silt_place){0});
    workload_let_go(w);
    expect_ok(snapshot_rollback(w->meta, model_snapshot_name(slot)));
    restore_tree(w, &versions->saved[slot]);
    w->model.is_rolled_back = next >= 0;
    versions->rollbacks++;
}

/* The old tree is referenced throughout, as it would be on a mount. */
static void receive(struct versions *versions, struct workload *w) {
    struct slice stream = buffer_slice(&versions->stream);
    if (random_one_in(&w->random, 2)) {
        struct slice cut = {stream.data,
                            stream.size - 1 - random_skewed(&w->random, 20) % stream.size};
        expect_equal(pipe_receive(w->meta, cut, NULL), -ENODATA);
        workload_verify(w);
        if (random_one_in(&w->random, 4))
            return;
    }
    expect_ok(pipe_receive(w->meta, stream, NULL));
    struct model before = w->model;
    restore_tree(w, &versions->saved[versions->stream_slot]);
    for (int i = 1; i < MODEL_NODES; i++) {
        if (before.nodes[i].ino)
            meta_forget(w->meta, before.nodes[i].ino, 1);
    }
    note_snapshot(versions, &w->model, versions->stream_slot);
    versions->receives++;
    w->synced = true;
}

static void clone_from(struct versions *versions, struct workload *w, int slot) {
    struct meta *snapshot;
    uint64_t before = w->clones;
    expect_ok(meta_open_snapshot(w->meta, model_snapshot_name(slot), &snapshot));
    workload_clone(w, &versions->saved[slot], snapshot);
    meta_close(snapshot);
    versions->clones += (int)(w->clones - before);
    w->synced = false;
}

void versions_step(struct versions *versions, struct workload *w) {
    bool receives = w->model.is_rolled_back && !random_one_in(&w->random, 4);
    int slot = (int)random_below(&w->random, MODEL_SNAPSHOTS);
    w->model.is_rolled_back = false;
    w->synced = !receives;
    if (receives) {
        receive(versions, w);
    } else if (w->shares && w->model.snapshots[slot].number && random_one_in(&w->random, 12)) {
        clone_from(versions, w, slot);
    } else if (!random_one_in(&w->random, 25)) {
        workload_step(w);
    } else if (!w->model.snapshots[slot].number) {
        take(versions, w, slot);
    } else if (random_one_in(&w->random, 2)) {
        roll_back(versions, w, slot);
    } else {
        expect_ok(snapshot_delete(w->meta, model_snapshot_name(slot)));
        w->model.snapshots[slot].number = 0;
    }
}

void versions_finish(struct versions *versions) {
    for (int i = 0; i < MODEL_SNAPSHOTS; i++)
        model_destroy(&versions->saved[i]);
    buffer_free(&versions->stream);
}
