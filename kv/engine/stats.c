/* Adding up a view. */
#include "kv/engine/engine.h"
#include "kv/engine/merge/plan.h"

/* Space that the logs hold and have not used. That of a frozen one may have no backing. */
struct slack {
    uint64_t bytes;
    uint64_t writable_bytes;
    uint64_t frozen_used_bytes;
    uint64_t shared_bytes;
};

static struct slack count_logs(struct silt *db, const struct view *view,
                               struct silt_store_stats *logs) {
    struct slack slack = {0};
    struct log_usage usages[VIEW_LOGS_MAX];
    writer_measure_logs(db->writer, view, usages);
    for (size_t i = 0; i < view->log_count; i++) {
        struct log_usage usage = usages[i];
        logs->count += usage.keys > 0;
        logs->items += usage.keys;
        logs->bytes += usage.used_bytes;
        logs->index_bytes += log_store_index_bytes(view->logs[i]);
        uint64_t unused = usage.allocated_bytes - min_u64(usage.used_bytes, usage.allocated_bytes);
        slack.bytes += unused;
        slack.shared_bytes += usage.shared_bytes;
        slack.frozen_used_bytes += usage.is_frozen ? usage.used_bytes : 0;
        slack.writable_bytes += usage.is_frozen ? 0 : unused;
    }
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
        store->index_bytes +=
            capped ? table_resident_bytes(range->tables[i])
                   : summary->index_bytes +
                         (table_uses_filter(range->tables[i]) ? summary->filter_bytes : 0);
    }
}

static void count_values(const struct view *view, uint64_t shared_in_logs,
                         struct silt_stats *stats) {
    stats->value_segments = view_value_count(view);
    stats->shared_bytes = shared_in_logs;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct value_segment *values = view_value(view, i);
        stats->value_bytes += segment_size(values->segment);
        stats->value_live_bytes += values->live_bytes;
        stats->shared_segments += segment_is_shared(values->segment);
        stats->shared_bytes += values->used_bytes - min_u64(values->live_bytes, values->used_bytes);
    }
    for (size_t i = 0; i < view->log_count; i++)
        stats->shared_segments += segment_is_shared(log_store_values(view->logs[i]));
    struct buffer dictionaries = {0};
    view_list_dictionaries(view, &dictionaries);
    stats->dictionaries = dictionaries_count(&dictionaries);
    stats->has_sharing = view->has_sharing;
    buffer_free(&dictionaries);
}

static void count_stores(struct silt *db, struct silt_stats *stats) {
    struct view *view = manifest_retain_view(db->manifest);
    struct slack slack = count_logs(db, view, &stats->log);
    stats->ranges = view_range_count(view);
    for (size_t i = 0; i < view_range_count(view); i++)
        count_tables(view_range(view, i), db->options.index_bytes > 0, stats);
    count_values(view, slack.shared_bytes, stats);

    /* The last log's worth of free space is no use: a log is made whole or not at all. */
    struct geometry geometry = maintainer_geometry(db->maintainer, view);
    struct storage_room room = geometry.room;
    uint64_t free_bytes = room.free_bytes + slack.writable_bytes;
    uint64_t kept_bytes = geometry.reserve_bytes + geometry.largest_log_bytes;
    stats->capacity_bytes = room.capacity_bytes;
    stats->available_bytes = free_bytes - min_u64(free_bytes, kept_bytes);
    stats->used_bytes =
        room.overhead_bytes + room.used_bytes - min_u64(slack.bytes, room.used_bytes);
    stats->held_bytes = room.overhead_bytes + room.used_bytes + room.held_bytes;
    stats->merge_backlog_bytes = slack.frozen_used_bytes + plan_backlog_bytes(view, &geometry);
    stats->snapshots = timeline_count(&view->timeline);
    stats->rollbacks = view->timeline.rollbacks;
    stats->has_draft = view->timeline.has_draft;
    view_release(view);
}

static void gather(struct silt *db, struct silt_stats *stats) {
    const struct storage *storage = db->storage;
    const struct segment_env *env = manifest_env(db->manifest);
    struct reader_counts read = reader_counts(db->reader);
    struct maintainer_counts maintained = maintainer_counts(db->maintainer);
    *stats = (struct silt_stats){
        .format_version = SILT_FORMAT_VERSION,
        .compression = env->compression ? env->compression : SILT_COMPRESS_NONE,
        .read_only = storage->read_only,
        .needs_check = storage->needs_check || storage->root_is_damaged,
        .sequence = writer_sequence(db->writer),
        .horizon = manifest_horizon(db->manifest),
        .order = hasher_hash(&env->hasher, (struct slice){(const uint8_t *)"", 0}),
        .is_encrypted = env->cipher != NULL,
        .gets = read.gets,
        .cache_hits = read.cache_hits,
        .device_reads = storage->reads,
        .device_syncs = storage->syncs,
        .user_bytes_written = writer_user_bytes(db->writer),
        .device_bytes_written = storage->bytes_written,
        .conversions = maintained.conversions,
        .merges = maintained.merges};
    manifest_label(db->manifest, stats->label);
    memcpy(stats->uuid, manifest_uuid(db->manifest), sizeof stats->uuid);
    count_stores(db, stats);
    stats->is_bucket = storage->ops->count_requests != NULL;
    if (stats->is_bucket)
        storage->ops->count_requests(db->storage, &stats->bucket);
}

void silt_stats_sized(struct silt *db, struct silt_stats *stats, size_t size) {
    struct silt_stats own;
    gather(db, &own);
    memset(stats, 0, size);
    memcpy(stats, &own, min_u64(size, sizeof own));
}
