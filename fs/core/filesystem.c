/* Opening and closing the layers together. */
#include "fs/core/filesystem.h"

#include <errno.h>
#include <unistd.h>

#include "kv/base/report.h"
#include "meta/core/recognize.h"

enum {
    QUICK_REPLAY_ITEMS = 4096,
    QUICK_REPLAY_BYTES = 4 << 20,
    INDEX_PATIENCE_MS = 2000,
    CATCH_UP_ATTEMPTS = 64
};

static int start_parts(const struct silt_options *options, struct filesystem *fs) {
    int error = tree_set_open(fs->meta, fs->served, &fs->trees);
    if (error == -ENOENT)
        return report(&options->reporter, error,
                      "no snapshot '%s'; 'siltfs snapshot list' shows them", fs->served);
    if (!error)
        error = sweeper_start(fs->meta, fs->observer, &fs->sweeper);
    if (!error)
        error = search_open(fs->meta, (struct search_tuning){0}, &fs->search);
    return error ? report(&options->reporter, error, "cannot open: %s", strerror(-error)) : 0;
}

static int add_root(struct silt *db, const struct silt_reporter *reporter) {
    int error = meta_format(db, getuid(), getgid());
    return error ? report(reporter, error, "cannot write: %s", strerror(-error)) : 0;
}

int filesystem_open(const char *image, const struct silt_options *options, struct filesystem *fs) {
    fs->meta = NULL;
    fs->sweeper = NULL;
    fs->trees = NULL;
    fs->search = NULL;
    struct silt_options store = *options;
    store.approve = fs->is_new ? NULL : volume_recognize;
    int error = silt_open(image, &store, &fs->db);
    if (error)
        return error;
    error = fs->is_new ? add_root(fs->db, &options->reporter) : 0;
    if (!error)
        error = meta_open(fs->db, options, &fs->meta);
    if (!error)
        error = start_parts(options, fs);
    if (error)
        filesystem_close(fs);
    return error;
}

int filesystem_close(struct filesystem *fs) {
    search_close(fs->search);
    sweeper_stop(fs->sweeper);
    tree_set_close(fs->trees);
    meta_close(fs->meta);
    return silt_close(fs->db);
}

int filesystem_collect_dirty_pages(const struct filesystem *fs, uint64_t top) {
    return fs->collect_dirty_pages ? fs->collect_dirty_pages(fs->pages_context, top) : 0;
}

bool filesystem_has_caught_up(const struct filesystem *fs, int64_t error,
                              struct attempts *attempts) {
    return error == -ESTALE && fs->catch_up && attempts->count++ < CATCH_UP_ATTEMPTS &&
           fs->catch_up(fs->follower, SILT_LOOK_IF_STALE, &attempts->switches) > 0;
}

void filesystem_wind_down(const struct filesystem *fs) {
    search_catch_up(fs->search, silt_sequence(fs->db), true, INDEX_PATIENCE_MS);
    struct silt_stats stats;
    silt_stats(fs->db, &stats);
    if (stats.log.items > QUICK_REPLAY_ITEMS || stats.log.bytes > QUICK_REPLAY_BYTES)
        silt_flush(fs->db);
}
