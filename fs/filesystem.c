/* Opening and closing the layers together. */
#include "fs/filesystem.h"

#include "kv/base/report.h"

enum { QUICK_REPLAY_ITEMS = 4096, QUICK_REPLAY_BYTES = 4 << 20 };

int filesystem_open(const char *image, const struct silt_options *options, struct filesystem *fs) {
    fs->meta = NULL;
    fs->sweeper = NULL;
    int error = silt_open(image, options, &fs->db);
    if (error)
        return error;
    error = meta_open(fs->db, options, &fs->meta);
    if (!error && (error = sweeper_start(fs->meta, options, fs->observer, &fs->sweeper)) != 0)
        report_line(&options->reporter, "not enough memory to open it");
    if (error)
        filesystem_close(fs);
    return error;
}

int filesystem_close(struct filesystem *fs) {
    sweeper_stop(fs->sweeper);
    meta_close(fs->meta);
    return silt_close(fs->db);
}

void filesystem_wind_down(const struct filesystem *fs) {
    struct silt_stats stats;
    silt_stats(fs->db, &stats);
    if (stats.log.items > QUICK_REPLAY_ITEMS || stats.log.bytes > QUICK_REPLAY_BYTES)
        silt_flush(fs->db);
}
