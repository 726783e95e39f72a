/* Scans: merge what the logs and one range after another hold of a group. */
#include "kv/engine/read/reader_private.h"
#include "kv/store/merger.h"
#include "kv/store/value_log.h"

/* An item is held back until the next is seen, because its `resume` depends on that one's hash. */
struct scan {
    struct reader *reader;
    struct view *view;
    struct visibility visibility;
    enum silt_scan_mode mode;
    silt_visitor *visit;
    void *context;
    bool near_damage; /* a record may not be the newest of its key */

    bool holding;
    struct position position;
    struct silt_item item;
    struct buffer name;
    struct buffer value;
};

static int deliver(struct scan *scan, bool next_has_same_hash) {
    if (!scan->holding)
        return 0;
    scan->holding = false;
    scan->item.key = (struct silt_key){scan->position.group, scan->name.data, scan->name.size};
    scan->item.resume = scan->position.hash + !next_has_same_hash;
    return scan->visit(scan->context, &scan->item);
}

static int load_scanned_value(struct scan *scan, const struct record *record) {
    struct record newest;
    int hidden = 0;
    if (scan->near_damage)
        hidden = get_record(scan->reader, scan->view, &scan->visibility, &record->key, &scan->value,
                            &newest);
    struct silt_item *item = &scan->item;
    int error = is_unrelated_to_bytes(hidden) ? hidden
                                              : get_item_value(scan->reader, scan->view, record,
                                                               scan->mode, &scan->value, item);
    item->is_stale = !item->error && is_damage(hidden);
    item->error = item->is_stale ? -EIO : item->error;
    return error;
}

static int hold(struct scan *scan, const struct record *record) {
    buffer_reset(&scan->name, 0);
    buffer_put_bytes(&scan->name, record->key.name.data, record->key.name.size);
    scan->position = record->key.position;
    int error = scan->name.failed ? -ENOMEM : load_scanned_value(scan, record);
    scan->holding = !error;
    return error;
}

static int advance(struct scan *scan, const struct record *record) {
    bool same_hash = record->key.position.hash == scan->position.hash;
    if (record->kind == RECORD_TOMBSTONE)
        return same_hash ? 0 : deliver(scan, false);
    int result = deliver(scan, same_hash);
    return result ? result : hold(scan, record);
}

static int deliver_gap(struct scan *scan, struct merger *merger, uint64_t group) {
    if (merger->skipped == 0)
        return 0;
    merger->skipped = 0;
    scan->near_damage = true;
    return scan->visit(scan->context,
                       &(struct silt_item){.key.group = group, .error = -EIO, .is_gap = true});
}

/* Scans what one range, and the logs above it, hold from `from` up to but not including `end`. */
static int scan_range(struct scan *scan, const struct range *range, struct position from,
                      uint64_t end) {
    uint64_t left;
    int result = range_candidates(range, &scan->visibility, group_marker(from.group), &left);
    if (result)
        return result;
    struct merger merger = {.visibility = &scan->visibility,
                            .skips_damage = scan->mode == SILT_SCAN_SALVAGE};
    scan->near_damage = merger.skips_damage && range_damaged_count(range) > 0;
    for (size_t i = scan->view->log_count; i-- > 0;) {
        if (is_visible(&scan->visibility, from.group, log_store_last_sequence(scan->view->logs[i])))
            merger_add(&merger, log_store_scan(scan->view->logs[i], from, scan->mode));
    }
    for (; left; left &= left - 1)
        merger_add(&merger,
                   table_scan(range->tables[__builtin_ctzll(left)], scan->reader->cache, from));

    int more = 0;
    const struct record *record;
    while (!result) {
        more = merger_next(&merger, &record);
        result = deliver_gap(scan, &merger, from.group);
        if (result || more <= 0 || record->key.position.hash >= end)
            break;
        result = advance(scan, record);
    }
    merger_destroy(&merger);
    if (!result && !is_out_of_reach(more)) /* or its `resume` could pass over the next */
        result = deliver(scan, false);
    return result || more >= 0 ? result : public_error(more);
}

int reader_scan(struct reader *reader, struct vantage vantage, uint64_t group, uint64_t from,
                enum silt_scan_mode mode, silt_visitor *visit, void *context) {
    struct view *view = manifest_retain_view_at(reader->manifest, vantage);
    struct scan scan = {.reader = reader,
                        .view = view,
                        .visibility = timeline_visibility(&view->timeline, vantage.at),
                        .mode = mode,
                        .visit = visit,
                        .context = context};
    struct position position = {group, from};
    int result = 0;
    for (size_t i = view_find_range(view, position); !result && position.hash >> HASH_BITS == 0;
         i++) {
        bool spills =
            i + 1 < view_range_count(view) && view_range(view, i + 1)->start.group == group;
        uint64_t end = spills ? view_range(view, i + 1)->start.hash : UINT64_MAX;
        result = scan_range(&scan, view_range(view, i), position, end);
        position.hash = end;
    }
    view_release(view);
    manifest_tend_memory(reader->manifest);
    buffer_free(&scan.name);
    buffer_free(&scan.value);
    return result;
}
