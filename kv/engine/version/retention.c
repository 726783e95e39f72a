/* Gathering the pins, and judging by them. */
#include "kv/engine/version/retention.h"

#include "kv/base/bits.h"
#include "kv/engine/version/versions_private.h"

enum { TOMBSTONE_BYTES = 16 };

int retention_init(struct retention *retention, struct versions *versions) {
    const struct timeline *timeline = versions_timeline(versions);
    *retention = (struct retention){.horizon = manifest_horizon(versions->manifest)};
    for (size_t i = 0; i < timeline_count(timeline); i++)
        numbers_add(&retention->pins, timeline_at(timeline, i)->sequence);
    if (timeline->has_draft)
        numbers_add(&retention->pins, timeline->draft_base);
    pthread_mutex_lock(&versions->pins_lock);
    for (const struct silt_snapshot *open = versions->open_snapshots; open; open = open->next)
        numbers_add(&retention->pins, open->info.sequence);
    pthread_mutex_unlock(&versions->pins_lock);

    uint64_t *pins = numbers_of(&retention->pins);
    size_t distinct = 0;
    numbers_sort(pins, numbers_count(&retention->pins));
    for (size_t i = 0; i < numbers_count(&retention->pins); i++) {
        if (distinct == 0 || pins[i] != pins[distinct - 1])
            pins[distinct++] = pins[i];
    }
    retention->pins.size = distinct * sizeof *pins;
    return buffer_error(&retention->pins);
}

void retention_destroy(struct retention *retention) {
    buffer_free(&retention->pins);
}

size_t retention_pins_below(const struct retention *retention, uint64_t sequence) {
    return numbers_below(&retention->pins, sequence);
}

bool retention_keeps_version(const struct retention *retention, const struct record *record,
                             uint64_t newer) {
    return !group_is_local(record->key.position.group) &&
           retention_pins_below(retention, newer) >
               retention_pins_below(retention, record->sequence);
}

/* Pins are added only at the present. So if there are as many below a SortedStore's newest record
 * as when it was written, all of its history is still needed. */
uint64_t retention_released_bytes(const struct retention *retention, const struct view *view,
                                  const struct range *range) {
    if (view_has_voided(view, range))
        return 2 * range_bytes(range, range->table_count);
    size_t top = range_pile(range, 0).count;
    if (top == range->table_count)
        return 0;
    const struct table_summary *sorted = table_summary(range->tables[top]);
    if (top + 1 == range->table_count)
        return sorted->newest_sequence <= retention->horizon ? sorted->tombstones * TOMBSTONE_BYTES
                                                             : 0;
    const struct table *history = range->tables[top + 1];
    bool is_needed = sorted->pins == retention_pins_below(retention, sorted->newest_sequence);
    return is_needed ? 0 : table_bytes(history) + table_summary(history)->value_bytes;
}
