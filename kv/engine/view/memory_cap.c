/* A filter that a cluster covers is optional, and every other part is essential. */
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

void memory_cap_budget(struct table_memory *memory, const struct view *view) {
    if (memory->limit_bytes == 0)
        return;
    uint64_t wanted = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t unclustered = range_unclustered_count(range);
        for (size_t j = 0; j < range->table_count; j++) {
            const struct table_summary *summary = table_summary(range->tables[j]);
            wanted += summary->index_bytes + (j < unclustered ? summary->filter_bytes : 0);
        }
    }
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
