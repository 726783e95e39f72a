/* The steps of get_record and get_value, one at a time. */
#include "kv/engine/trace.h"

#include <errno.h>

#include "kv/engine/get.h"

struct trace {
    struct silt *db;
    struct visibility visibility;
    struct key key;
    trace_visitor *visit;
    void *context;
    uint64_t reads; /* before this step */
    struct buffer bytes;
    struct record record;
};

const char *trace_store_name(const struct table *table) {
    const struct table_summary *summary = table_summary(table);
    return summary->is_hash_store ? "HashStore" : (summary->is_history ? "History" : "SortedStore");
}

static int tell(struct trace *trace, const char *store, uint64_t segment, int error,
                const char *absence) {
    static const char *const findings[] = {"found", "found a pointer", "found a tombstone",
                                           "found a lost record"};
    struct trace_step step = {store, segment,
                              error == -ENOENT ? absence
                                               : (error ? "damaged" : findings[trace->record.kind]),
                              trace->db->image.reads - trace->reads, error ? NULL : &trace->record};
    trace->visit(trace->context, &step);
    trace->reads = trace->db->image.reads;
    return error;
}

static int trace_log(struct trace *trace, const struct log_store *log) {
    bool may_see =
        is_visible(&trace->visibility, trace->key.position.group, log_store_last_sequence(log));
    int error = may_see ? log_store_get(log, &trace->key, &trace->bytes, &trace->record) : -ENOENT;
    return tell(trace, "LogStore", segment_id(log_store_segment(log)), error,
                may_see ? "not in its index" : "of another version");
}

static int trace_range(struct trace *trace, const struct range *range) {
    uint64_t candidates = range_candidates(range, &trace->visibility, trace->key.position);
    for (uint64_t left = candidates; left; left &= left - 1)
        table_announce(range->tables[__builtin_ctzll(left)], trace->key.position);
    trace->reads = trace->db->image.reads;
    int error = -ENOENT;
    for (size_t i = 0; error == -ENOENT && i < range->table_count; i++) {
        struct table *table = range->tables[i];
        bool is_asked = candidates >> i & 1;
        if (is_asked)
            error = table_get(table, trace->db->cache, &trace->visibility, &trace->key,
                              &trace->bytes, &trace->record);
        tell(trace, trace_store_name(table), table_id(table), error,
             is_asked ? "not in its block" : "ruled out in memory");
    }
    return error;
}

static int trace_value(struct trace *trace, const struct view *view) {
    struct value_pointer pointer = {0};
    value_pointer_decode(trace->record.value, &pointer);
    int error = get_value(trace->db, view, &trace->record, &trace->bytes);
    struct trace_step step = {"Value log", pointer.segment, error ? "damaged" : "found",
                              trace->db->image.reads - trace->reads, NULL};
    trace->visit(trace->context, &step);
    return error;
}

int trace_get(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
              trace_visitor *visit, void *context) {
    const struct view *view = db->view;
    struct slice name = {key.name, key.name_size};
    struct trace trace = {db,
                          engine_visibility(view, at),
                          {{key.group, hasher_hash(&db->image.hasher, name)}, name},
                          visit,
                          context,
                          .reads = db->image.reads};
    cache_invalidate_all(db->cache, db->cache_clock);
    int error = -ENOENT;
    for (size_t i = view->log_count; error == -ENOENT && i-- > 0;)
        error = trace_log(&trace, view->logs[i]);
    if (error == -ENOENT)
        error = trace_range(&trace, view_range_of(view, trace.key.position));
    if (!error && trace.record.kind == RECORD_POINTER)
        error = trace_value(&trace, view);
    else if (!error && trace.record.kind != RECORD_VALUE)
        error = trace.record.kind == RECORD_LOST ? -EIO : -ENOENT;
    buffer_free(&trace.bytes);
    return engine_public_error(error);
}
