/* The file system as a whole: making, opening and measuring it. */
#include "meta/core/volume.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

#include "kv/base/report.h"
#include "meta/core/recognize.h"

enum { ROOT_PERMISSIONS = 0755 };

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
int volume_load_counters(struct meta *meta) {
    struct buffer value = {0};
    struct counters counters = {0};
    int error = item_load(meta, key_of_counters(), &value);
    if (!error && !counters_decode(buffer_slice(&value), &counters))
        error = -EIO;
    struct counters floor = {0};
    int floor_error = error || meta->at ? -ENOENT : item_load(meta, key_of_floor(), &value);
    if (is_unrelated_to_bytes(floor_error))
        error = floor_error;
    else if (floor_error || !counters_decode(buffer_slice(&value), &floor))
        floor.next_ino = 0;
    buffer_free(&value);
    if (is_out_of_reach(error))
        return error;
    meta->next_ino = max_u64(max_u64(counters.next_ino, floor.next_ino), meta->next_ino);
    meta->files = counters.files;
    if (error == -ENOENT && meta->at)
        return 0;
    if (error == -ENOENT) {
        error = volume_recognize(meta->db, &meta->options.reporter);
        error = error ? error : -EIO;
    }
    if (error == -EIO && !meta->options.read_only)
        return report(&meta->options.reporter, error,
                      "the file counters are damaged; run fsck.siltfs, or mount with -o ro");
    return error == -EIO ? 0 : error;
}

static int stop_at_first(void *context, const struct silt_item *item) {
    (void)context, (void)item;
    return 1;
}

int volume_has_changed_since(struct silt *db, uint64_t sequence) {
    return silt_changes(db, NULL, sequence, (struct silt_place){0}, SILT_SCAN_KEYS, stop_at_first,
                        NULL);
}

static int note_sequence(void *context, const struct silt_snapshot_info *info) {
    *(uint64_t *)context = info->sequence;
    return 0;
}

/* The flag goes up first, so that a write during the search cannot be missed. */
int volume_review(struct meta *meta) {
    uint64_t newest = 0;
    meta->is_pristine = true;
    int result = silt_snapshot_list(meta->db, false, note_sequence, &newest);
    if (result == 0)
        result = newest ? volume_has_changed_since(meta->db, newest) : 1;
    if (is_out_of_reach(result))
        return result;
    if (result)
        meta->is_pristine = false;
    return 0;
}

bool volume_is_still(const struct meta *meta) {
    const struct silt_options *options = &meta->options;
    return options->read_only ||
           (options->must_hold_still && options->must_hold_still(options->hold_still_context));
}

/* Takes over the snapshot. */
static int open_at(struct silt *db, const struct silt_options *options, struct silt_snapshot *at,
                   struct meta **meta) {
    struct meta *made = malloc(sizeof *made);
    if (!made) {
        silt_snapshot_close(at);
        return -ENOMEM;
    }
    *made = (struct meta){.db = db,
                          .at = at,
                          .has_gaps = at && silt_snapshot_describe(at)->is_damaged,
                          .options = *options,
                          .nodes = node_table_new(),
                          .deletions = DELETIONS_INITIALIZER,
                          .locks = LOCK_QUEUE_INITIALIZER,
                          .rename_lock = PTHREAD_MUTEX_INITIALIZER,
                          .counters_lock = PTHREAD_MUTEX_INITIALIZER};
    made->options.read_only |= at != NULL;
    int error = made->nodes ? volume_load_counters(made) : -ENOMEM;
    if (!error && !made->options.read_only)
        error = volume_review(made);
    if (!error && !at)
        error = reaper_start(made, &made->reaper);
    if (error)
        meta_close(made);
    else
        *meta = made;
    return error;
}

int meta_open(struct silt *db, const struct silt_options *options, struct meta **meta) {
    int error = open_at(db, options, NULL, meta);
    if (error == -ENOMEM || error == -EAGAIN)
        report_line(&options->reporter, "not enough memory to open it");
    return error;
}

int volume_open_at(struct meta *live, struct silt_snapshot *at, struct meta **meta) {
    return open_at(live->db, &live->options, at, meta);
}

int meta_open_snapshot(struct meta *live, const char *name, struct meta **meta) {
    struct silt_snapshot *at;
    int error = silt_snapshot_open(live->db, name, &at);
    return error ? error : volume_open_at(live, at, meta);
}

int volume_open_draft(struct meta *live, struct meta **draft) {
    struct silt_snapshot *at;
    int error = silt_draft_open(live->db, &at);
    return error ? error : volume_open_at(live, at, draft);
}

const struct silt_snapshot_info *meta_snapshot_of(const struct meta *meta) {
    return silt_snapshot_describe(meta->at);
}

void meta_close(struct meta *meta) {
    if (!meta)
        return;
    reaper_stop(meta->reaper);
    node_table_free(meta->nodes);
    silt_snapshot_close(meta->at);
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
