/* The steps of get_record and get_value, one at a time. */
#include "kv/engine/read/trace.h"

#include "kv/engine/read/reader_private.h"

struct trace {
    struct reader *reader;
    const struct storage *storage;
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

static const char *failure_name(int error) {
    return is_out_of_reach(error) ? "out of reach" : "damaged";
}

static int tell(struct trace *trace, const char *store, uint64_t segment, int error,
                const char *absence) {
    static const char *const findings[] = {"found", "found a pointer", "found a tombstone",
                                           "found a lost record"};
    struct trace_step step = {
        store,
        segment,
        error == -ENOENT ? absence : (error ? failure_name(error) : findings[trace->record.kind]),
        trace->storage->reads - trace->reads,
        error ? NULL : &trace->record,
        error ? 0 : get_stored_bytes(&trace->record)};
    trace->visit(trace->context, &step);
    trace->reads = trace->storage->reads;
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
    uint64_t candidates;
    int error = range_candidates(range, &trace->visibility, trace->key.position, &candidates);
    if (error)
        return error;
    for (uint64_t left = candidates; left; left &= left - 1) {
        struct table *table = range->tables[__builtin_ctzll(left)];
        table_announce(table, trace->key.position);
        dictionary_load(segment_dictionary(table_segment(table)));
    }
    trace->reads = trace->storage->reads;
    error = -ENOENT;
    for (size_t i = 0; error == -ENOENT && i < range->table_count; i++) {
        struct table *table = range->tables[i];
        bool is_asked = candidates >> i & 1;
        if (is_asked)
            error = table_get(table, trace->reader->cache, &trace->visibility, &trace->key,
                              &trace->bytes, &trace->record);
        tell(trace, trace_store_name(table), table_id(table), error,
             is_asked ? "not in its block" : "ruled out in memory");
    }
    return error;
}

static int trace_value(struct trace *trace, const struct view *view) {
    struct value_pointer pointer = {0};
    struct segment *segment;
    if (view_resolve(view, trace->record.value, &pointer, &segment) == 0)
        dictionary_load(segment_dictionary(segment));
    trace->reads = trace->storage->reads;
    int error = get_value(trace->reader, view, &trace->record, &trace->bytes);
    struct trace_step step = {"Value log",
                              pointer.segment,
                              error ? failure_name(error) : "found",
                              trace->storage->reads - trace->reads,
                              NULL,
                              0};
    trace->visit(trace->context, &step);
    return error;
}

int trace_get(struct reader *reader, uint64_t at, struct silt_key key, trace_visitor *visit,
              void *context) {
    const struct view *view = manifest_view(reader->manifest);
    struct slice name = {key.name, key.name_size};
    struct trace trace = {reader,
                          reader->env->storage,
                          timeline_visibility(&view->timeline, at),
                          {{key.group, hasher_hash(&reader->env->hasher, name)}, name},
                          visit,
                          context,
                          .reads = reader->env->storage->reads};
    cache_invalidate_all(reader->cache, cache_clock(reader->cache));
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
    return public_error(error);
}
