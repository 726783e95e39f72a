/* A filter that a cluster covers is optional. A SortedStore's is used only if there is room for it
 * beside all other parts, since those save reads on hits too. Every other part is essential. */
#include "kv/engine/view/memory_cap.h"

#include "kv/base/worker.h"

enum { SWEEP_INTERVAL_MS = 1000 };

static void sweep(const struct view *view, bool drops_unused) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t unclustered = range_unclustered_count(range);
        for (size_t j = 0; j < range->table_count; j++)
            table_sweep(range->tables[j], j >= unclustered, drops_unused);
    }
}

/* Returns what they take. */
static uint64_t grant_sorted_filters(const struct view *view, uint64_t room_bytes) {
    uint64_t granted = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct table *sorted = range_sorted_store(view_range(view, i));
        if (!sorted)
            continue;
        uint64_t bytes = table_summary(sorted)->filter_bytes;
        bool fits = granted + bytes <= room_bytes;
        table_grant_filter(sorted, fits);
        granted += fits ? bytes : 0;
    }
    return granted;
}

void memory_cap_budget(struct table_memory *memory, const struct view *view) {
    if (memory->limit_bytes == 0)
        return;
    uint64_t wanted = 0, optional = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t unclustered = range_unclustered_count(range);
        for (size_t j = 0; j < range->table_count; j++) {
            const struct table_summary *summary = table_summary(range->tables[j]);
            wanted += summary->index_bytes + (j < unclustered ? summary->filter_bytes : 0);
            optional += j >= unclustered && summary->is_hash_store ? summary->filter_bytes : 0;
        }
    }
    if (memory->uses_sorted_filters)
        wanted += grant_sorted_filters(view, memory->limit_bytes -
                                                 min_u64(wanted + optional, memory->limit_bytes));
    memory->wanted_bytes = wanted;
    sweep(view, false);
}

bool memory_cap_claim_sweep(struct table_memory *memory) {
    if (!memory->refused)
        return false;
    uint64_t last_ms = memory->swept_ms, now_ms = clock_ms();
    if (now_ms < last_ms + SWEEP_INTERVAL_MS ||
        !atomic_compare_exchange_strong(&memory->swept_ms, &last_ms, now_ms))
        return false;
    memory->refused = false;
    return true;
}

void memory_cap_drop_unused(const struct view *view) {
    sweep(view, true);
}
