/* Adding up a view. */
#include "kv/engine/geometry.h"
#include "kv/engine/plan.h"

/* Space that the logs hold and have not used. That of a frozen one may have no backing. */
struct slack {
    uint64_t bytes;
    uint64_t writable_bytes;
    uint64_t frozen_used_bytes;
};

static struct slack count_logs(struct silt *db, const struct view *view,
                               struct silt_store_stats *logs) {
    struct slack slack = {0};
    pthread_mutex_lock(&db->write_lock);
    for (size_t i = 0; i < view->log_count; i++) {
        struct log_usage usage = log_store_usage(view->logs[i]);
        logs->count += usage.keys > 0;
        logs->items += usage.keys;
        logs->bytes += usage.used_bytes;
        logs->index_bytes += log_store_index_bytes(view->logs[i]);
        uint64_t unused = usage.allocated_bytes - min_u64(usage.used_bytes, usage.allocated_bytes);
        slack.bytes += unused;
        slack.frozen_used_bytes += log_store_is_frozen(view->logs[i]) ? usage.used_bytes : 0;
        slack.writable_bytes += log_store_is_frozen(view->logs[i]) ? 0 : unused;
    }
    pthread_mutex_unlock(&db->write_lock);
    return slack;
}

static void count_tables(const struct range *range, bool capped, struct silt_stats *stats) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        struct silt_store_stats *store =
            summary->is_hash_store ? &stats->hash
                                   : (summary->is_history ? &stats->history : &stats->sorted);
        stats->plain_bytes += summary->plain_bytes;
        stats->packed_bytes += summary->data_bytes + summary->value_bytes;
        store->count++;
        store->items += summary->records;
        store->bytes += table_bytes(range->tables[i]);
        store->index_bytes += capped ? table_resident_bytes(range->tables[i])
                                     : summary->index_bytes + summary->filter_bytes;
    }
}

static void count_stores(struct silt *db, struct silt_stats *stats) {
    struct view *view = engine_view(db);
    struct slack slack = count_logs(db, view, &stats->log);
    stats->ranges = view_range_count(view);
    for (size_t i = 0; i < view_range_count(view); i++)
        count_tables(view_range(view, i), db->options.index_bytes > 0, stats);
    stats->value_segments = view_value_count(view);
    for (size_t i = 0; i < view_value_count(view); i++) {
        stats->value_bytes += segment_size(view_value(view, i)->segment);
        stats->value_live_bytes += view_value(view, i)->live_bytes;
    }

    /* The last log's worth of free space is no use: a log is made whole or not at all. */
    struct geometry geometry = geometry_of(db, view);
    uint64_t free_bytes = geometry.space.free_bytes + slack.writable_bytes;
    uint64_t kept_bytes = geometry.reserve_bytes + geometry.largest_log_bytes;
    stats->available_bytes = free_bytes - min_u64(free_bytes, kept_bytes);
    stats->used_bytes = SUPERBLOCK_AREA_BYTES + geometry.space.allocated_bytes -
                        min_u64(slack.bytes, geometry.space.allocated_bytes);
    stats->held_bytes =
        SUPERBLOCK_AREA_BYTES + geometry.space.allocated_bytes + geometry.space.held_bytes;
    stats->merge_backlog_bytes = slack.frozen_used_bytes + plan_backlog_bytes(view, &geometry);
    stats->snapshots = timeline_count(&view->timeline);
    stats->rollbacks = view->timeline.rollbacks;
    stats->has_draft = view->timeline.has_draft;
    view_release(view);
}

static void gather(struct silt *db, struct silt_stats *stats) {
    const struct superblock *superblock = &db->image.superblock;
    uint64_t capacity_bytes = space_end(db->image.space);
    *stats = (struct silt_stats){
        .format_version = SILT_FORMAT_VERSION,
        .compression = superblock->compression ? superblock->compression : SILT_COMPRESS_NONE,
        .read_only = db->image.read_only,
        .needs_check = db->image.needs_check || db->image.copies.damaged,
        .sequence = db->sequence,
        .capacity_bytes = capacity_bytes == CAPACITY_UNLIMITED ? 0 : capacity_bytes,
        .horizon = db->horizon,
        .order = hasher_hash(&db->image.hasher, (struct slice){(const uint8_t *)"", 0}),
        .gets = db->gets,
        .cache_hits = db->cache_hits,
        .device_reads = db->image.reads,
        .device_syncs = db->image.syncs,
        .user_bytes_written = db->user_bytes,
        .device_bytes_written = db->image.bytes_written,
        .conversions = db->conversions,
        .merges = db->merges};
    memcpy(stats->label, superblock->label, sizeof stats->label);
    count_stores(db, stats);
}

void silt_stats_sized(struct silt *db, struct silt_stats *stats, size_t size) {
    struct silt_stats own;
    gather(db, &own);
    memset(stats, 0, size);
    memcpy(stats, &own, min_u64(size, sizeof own));
}
