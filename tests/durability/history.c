/* Keeping past states of the model, and recovering a disk to compare with them. */
#include "tests/durability/history.h"

void history_add(struct history *history, const struct model *model) {
    expect_that(history->count, <, HISTORY_STEPS);
    model_copy(&history->models[history->count], model);
    history->digests[history->count++] = model_digest(model);
}

void history_clear(struct history *history) {
    while (history->count > 0)
        model_destroy(&history->models[--history->count]);
}

void history_restart(struct history *history, const struct model *model) {
    history_clear(history);
    history_add(history, model);
}

int history_find(const struct history *history, uint64_t digest) {
    int index = history->count - 1;
    while (index >= 0 && history->digests[index] != digest)
        index--;
    return index;
}

static bool is_sound(struct silt *db, struct transcript *transcript) {
    struct check_options check = {.say = note_finding, .context = transcript};
    struct check_result found;
    return check_run(db, &check, &found) == 0 && found.repairable + found.losses == 0 &&
           !store_stats(db).needs_check;
}

static bool has_trash(struct meta *meta) {
    struct stat trash;
    return meta_getattr(meta, META_TRASH, &trash) != 0 || trash.st_size > 0;
}

/* It must be a sound tree before that, too. */
static bool sweep_half_clone(struct silt *db, struct meta *meta, struct transcript *transcript) {
    if (!has_trash(meta))
        return true;
    bool was_sound = is_sound(db, transcript);
    sweep_trash(meta);
    return was_sound && !has_trash(meta);
}

/* Power loss may tear a superblock, and opening says so. It must not be taken for damage. */
bool recover(struct sim_disk *disk, uint64_t *digest, struct transcript *transcript) {
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(transcript);
    struct silt *db;
    if (silt_open_device(sim_disk_device(disk), &options, &db) != 0)
        return false;
    struct meta *meta = NULL;
    bool sound = meta_open(db, &options, &meta) == 0 && sweep_half_clone(db, meta, transcript) &&
                 meta_reap(meta) == 0 && tree_digest(meta, digest) == 0 && is_sound(db, transcript);
    meta_close(meta);
    return silt_close(db) == 0 && sound;
}
