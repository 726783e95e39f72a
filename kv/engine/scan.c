/* Scans: merge what the logs and one range after another hold of a group. */
#include <errno.h>

#include "kv/engine/get.h"
#include "kv/store/merger.h"
#include "kv/store/value_log.h"

/* An item is held back until the next is seen, because its `resume` depends on that one's hash. */
struct scan {
    struct silt *db;
    struct view *view;
    enum silt_scan_mode mode;
    silt_visitor *visit;
    void *context;
    bool near_damage; /* a record may not be the newest of its key */

    bool holding;
    struct position position;
    uint64_t stored_bytes;
    int value_error;
    bool is_stale;
    struct buffer name;
    struct buffer value;
};

static int deliver(struct scan *scan, bool next_has_same_hash) {
    if (!scan->holding)
        return 0;
    scan->holding = false;
    struct silt_item item = {.key = {scan->position.group, scan->name.data, scan->name.size},
                             .value = scan->value.data,
                             .value_size =
                                 scan->value_error && !scan->is_stale ? 0 : scan->value.size,
                             .stored_bytes = scan->stored_bytes,
                             .is_stale = scan->is_stale,
                             .error = engine_public_error(scan->value_error),
                             .resume = scan->position.hash + !next_has_same_hash};
    return scan->visit(scan->context, &item);
}

static int load_scanned_value(struct scan *scan, const struct record *record) {
    struct value_pointer pointer;
    bool is_large = record->kind == RECORD_POINTER && value_pointer_decode(record->value, &pointer);
    scan->stored_bytes = record->stored_bytes + (is_large ? pointer.stored_bytes : 0U);
    if (is_large && scan->mode == SILT_SCAN_SMALL_VALUES) {
        scan->value.size = 0;
        return 0;
    }
    struct record newest;
    int hidden = 0;
    if (scan->near_damage)
        hidden = get_record(scan->db, scan->view, &record->key, &scan->value, &newest);
    int error = hidden == -ENOMEM ? hidden : get_value(scan->db, scan->view, record, &scan->value);
    scan->is_stale = !error && is_damage(hidden);
    return scan->is_stale ? hidden : error;
}

static int hold(struct scan *scan, const struct record *record) {
    buffer_reset(&scan->name, 0);
    buffer_put_bytes(&scan->name, record->key.name.data, record->key.name.size);
    scan->position = record->key.position;
    if (scan->mode != SILT_SCAN_KEYS)
        scan->value_error = load_scanned_value(scan, record);
    scan->holding = !scan->name.failed && scan->value_error != -ENOMEM;
    return scan->holding ? 0 : -ENOMEM;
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
    struct merger merger = {.skips_damage = scan->mode == SILT_SCAN_SALVAGE};
    scan->near_damage = merger.skips_damage && range_damaged_count(range) > 0;
    for (size_t i = scan->view->log_count; i-- > 0;)
        merger_add(&merger, log_store_scan(scan->view->logs[i], from, scan->mode));
    for (uint64_t left = range_candidates(range, group_marker(from.group)); left; left &= left - 1)
        merger_add(&merger,
                   table_scan(range->tables[__builtin_ctzll(left)], scan->db->cache, from));

    int result = 0, more = 0;
    const struct record *record;
    while (!result) {
        more = merger_next(&merger, &record);
        result = deliver_gap(scan, &merger, from.group);
        if (result || more <= 0 || record->key.position.hash >= end)
            break;
        result = advance(scan, record);
    }
    merger_destroy(&merger);
    if (!result)
        result = deliver(scan, false);
    return result || more >= 0 ? result : engine_public_error(more);
}

int silt_scan(struct silt *db, uint64_t group, uint64_t from, enum silt_scan_mode mode,
              silt_visitor *visit, void *context) {
    struct view *view = engine_view(db);
    struct scan scan = {.db = db, .view = view, .mode = mode, .visit = visit, .context = context};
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
    engine_tend_memory(db);
    buffer_free(&scan.name);
    buffer_free(&scan.value);
    return result;
}
