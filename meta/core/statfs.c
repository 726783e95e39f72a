/* Measuring the file system. Some programs ask before every write, so reclaiming has a budget. */
#include "meta/core/statfs.h"

#include "kv/base/worker.h"
#include "meta/core/volume.h"

enum {
    BLOCK_BYTES = 4096,
    EMPTY_FILE_BYTES = 64,

    /* Reclaiming takes about this long at most, and in the long run a tenth of the time. */
    PATIENCE_MS = 2000,
    TIME_DIVISOR = 10,
};

static void reclaim_until(struct meta *meta, uint64_t deadline_ms) {
    reaper_finish_by(meta->reaper, deadline_ms);
    uint64_t now_ms = clock_ms(), bytes = meta->deletions.bytes;
    if (now_ms < deadline_ms && bytes >= DELETIONS_NOTICEABLE_BYTES &&
        silt_reclaim(meta->db, (uint32_t)(deadline_ms - now_ms)) <= 0)
        meta->deletions.bytes -= bytes;
}

void deletions_reclaim(struct meta *meta) {
    struct deletions *deletions = &meta->deletions;
    pthread_mutex_lock(&deletions->lock);
    uint64_t start_ms = clock_ms(), paid_off_ms = max_u64(deletions->paid_off_ms, start_ms);
    uint64_t owed_ms = (paid_off_ms - start_ms) / TIME_DIVISOR;
    if (owed_ms < PATIENCE_MS)
        reclaim_until(meta, start_ms + PATIENCE_MS - owed_ms);
    deletions->paid_off_ms = paid_off_ms + (clock_ms() - start_ms) * TIME_DIVISOR;
    pthread_mutex_unlock(&deletions->lock);
}

void meta_statfs(struct meta *meta, struct statvfs *statfs) {
    if (!meta->options.read_only)
        deletions_reclaim(meta);
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    uint64_t total = max_u64(stats.capacity_bytes, stats.used_bytes + stats.available_bytes);
    uint64_t free_files = stats.available_bytes / EMPTY_FILE_BYTES;
    *statfs = (struct statvfs){.f_bsize = BLOCK_BYTES,
                               .f_frsize = BLOCK_BYTES,
                               .f_blocks = total / BLOCK_BYTES,
                               .f_bfree = (total - stats.used_bytes) / BLOCK_BYTES,
                               .f_bavail = stats.available_bytes / BLOCK_BYTES,
                               .f_files = meta->files + free_files,
                               .f_ffree = free_files,
                               .f_favail = free_files,
                               .f_namemax = META_NAME_MAX};
}
