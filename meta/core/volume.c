/* The file system as a whole: making, opening and measuring it. */
#include "meta/core/volume.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

#include "kv/base/report.h"

enum { ROOT_PERMISSIONS = 0755, STATFS_BLOCK_BYTES = 4096, EMPTY_FILE_BYTES = 64 };

int meta_format(struct silt *db, uint32_t uid, uint32_t gid) {
    struct inode root = {
        .ino = META_ROOT, .mode = S_IFDIR | ROOT_PERMISSIONS, .uid = uid, .gid = gid, .nlink = 2};
    clock_gettime(CLOCK_REALTIME, &root.mtime);
    root.atime = root.ctime = root.mtime;

    struct buffer record = {0}, counters = {0};
    inode_encode(&root, &record);
    counters_encode((struct counters){META_TRASH + 1, 1}, &counters);
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, key_of_inode(META_ROOT), record.data, record.size);
    root.ino = META_TRASH;
    record.size = 0;
    inode_encode(&root, &record);
    silt_batch_put(batch, key_of_inode(META_TRASH), record.data, record.size);
    silt_batch_put(batch, key_of_counters(), counters.data, counters.size);
    int error = record.failed || counters.failed ? -ENOMEM : silt_write(db, batch, SILT_WRITE_ADDS);
    silt_batch_free(batch);
    buffer_free(&record);
    buffer_free(&counters);
    return error;
}

/* Without the counters a new file could get a number that is in use. Reading is still safe. */
static int load_counters(struct meta *meta) {
    struct buffer value = {0};
    struct counters counters = {0};
    int error = item_load(meta, key_of_counters(), &value);
    if (!error && !counters_decode(buffer_slice(&value), &counters))
        error = -EIO;
    buffer_free(&value);
    meta->next_ino = counters.next_ino;
    meta->files = counters.files;
    if (error == -ENOENT)
        return report(&meta->reporter, -EMEDIUMTYPE,
                      "holds a store but no file system; mkfs.siltfs makes one");
    if (error == -EIO && !meta->read_only)
        return report(&meta->reporter, error,
                      "the file counters are damaged; run fsck.siltfs, or mount with -o ro");
    return error == -EIO ? 0 : error;
}

int meta_open(struct silt *db, const struct silt_options *options, struct meta **meta) {
    struct meta *made = malloc(sizeof *made);
    if (made)
        *made = (struct meta){.db = db,
                              .reporter = options->reporter,
                              .read_only = options->read_only,
                              .nodes = node_table_new(),
                              .locks = LOCK_QUEUE_INITIALIZER,
                              .rename_lock = PTHREAD_MUTEX_INITIALIZER,
                              .counters_lock = PTHREAD_MUTEX_INITIALIZER};
    int error = made && made->nodes ? load_counters(made) : -ENOMEM;
    if (!error)
        error = reaper_start(db, options, made->nodes, &made->reaper);
    if (error == -ENOMEM || error == -EAGAIN)
        report_line(&options->reporter, "not enough memory to open it");
    if (error)
        meta_close(made);
    else
        *meta = made;
    return error;
}

void meta_close(struct meta *meta) {
    if (!meta)
        return;
    reaper_stop(meta->reaper);
    node_table_free(meta->nodes);
    free(meta);
}

int meta_sync(struct meta *meta) {
    return silt_sync(meta->db);
}

int meta_reap(struct meta *meta) {
    return reaper_finish(meta->reaper);
}

uint64_t meta_file_count(struct meta *meta) {
    return meta->files;
}

void meta_statfs(struct meta *meta, struct statvfs *statfs) {
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    uint64_t total = max_u64(stats.capacity_bytes, stats.used_bytes + stats.available_bytes);
    uint64_t free_files = stats.available_bytes / EMPTY_FILE_BYTES;
    *statfs = (struct statvfs){.f_bsize = STATFS_BLOCK_BYTES,
                               .f_frsize = STATFS_BLOCK_BYTES,
                               .f_blocks = total / STATFS_BLOCK_BYTES,
                               .f_bfree = (total - stats.used_bytes) / STATFS_BLOCK_BYTES,
                               .f_bavail = stats.available_bytes / STATFS_BLOCK_BYTES,
                               .f_files = meta->files + free_files,
                               .f_ffree = free_files,
                               .f_favail = free_files,
                               .f_namemax = META_NAME_MAX};
}
