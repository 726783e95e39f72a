/* Pointers are gathered until there are two pages of them, and then the lowest page is kept. */
#include "kv/engine/view/census.h"

#include <stdlib.h>

#include "kv/base/bits.h"

static int compare_pointers(const void *a, const void *b) {
    return address_compare(value_address(a), value_address(b));
}

/* Sets `next` to the lowest address that is left out, if any is. */
static void trim_page(struct census *census) {
    struct value_pointer *values = census_values(census);
    size_t count = census_count(census), kept = 0;
    if (count)
        qsort(values, count, sizeof *values, compare_pointers);
    for (size_t i = 0; i < count; i++) {
        if (kept == 0 || compare_pointers(&values[kept - 1], &values[i]) != 0)
            values[kept++] = values[i];
    }
    if (kept > census->page_values) {
        kept = census->page_values;
        census->next = value_address(&values[kept]);
        census->is_finished = false;
    }
    census->page.size = kept * sizeof *values;
}

static void note_record(struct census *census, struct silt_address from,
                        const struct record *record) {
    struct value_pointer pointer;
    if (record->kind != RECORD_POINTER || !value_pointer_decode(record->value, &pointer) ||
        !numbers_contain(&census->segments, pointer.segment) ||
        address_compare(value_address(&pointer), from) < 0 ||
        address_compare(value_address(&pointer), census->next) >= 0)
        return;
    buffer_put_bytes(&census->page, &pointer, sizeof pointer);
    if (census_count(census) == 2 * census->page_values)
        trim_page(census);
}

static int read_table(struct census *census, struct silt_address from, struct table *table) {
    struct source *source = table_read_all(table);
    if (!source)
        return -ENOMEM;
    int result;
    while ((result = source->next(source)) > 0 || is_damage(result)) {
        if (result > 0)
            note_record(census, from, &source->record);
        else
            census->met_damage = true;
    }
    source->close(source);
    return result ? result : buffer_error(&census->page);
}

int census_turn(struct census *census, const struct view *view) {
    struct silt_address from = census->next;
    const struct buffer *ids = &census->segments;
    size_t passed = numbers_below(ids, from.segment);
    census->next = (struct silt_address){UINT64_MAX, UINT64_MAX};
    census->is_finished = true;
    census->page.size = 0;
    int error = buffer_error(ids);
    for (size_t i = 0; ids->size && i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        if (census->is_for_move && range_damaged_count(range) > 0)
            continue;
        for (size_t j = 0; !error && j < range->table_count; j++) {
            if (table_uses(range->tables[j], numbers_of(ids) + passed, numbers_count(ids) - passed))
                error = read_table(census, from, range->tables[j]);
        }
    }
    trim_page(census);
    return error;
}

void census_destroy(struct census *census) {
    buffer_free(&census->segments);
    buffer_free(&census->page);
}

int census_measure(struct census *census, const struct view *view, struct buffer *live_bytes) {
    if (!buffer_reset(live_bytes, census->segments.size))
        return -ENOMEM;
    memset(live_bytes->data, 0, live_bytes->size);
    int error = 0;
    while (!error && !census->is_finished) {
        error = census_turn(census, view);
        for (size_t i = 0; i < census_count(census); i++) {
            const struct value_pointer *value = &census_values(census)[i];
            numbers_of(live_bytes)[numbers_below(&census->segments, value->segment)] +=
                value->stored_bytes;
        }
    }
    return error;
}
