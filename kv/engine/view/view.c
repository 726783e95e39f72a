/* Copying, searching and editing views. */
#include "kv/engine/view/view.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"

struct view *view_new(_Atomic uint32_t *counter) {
    struct view *view = malloc(sizeof *view);
    if (view) {
        *view = (struct view){.references = 1, .counter = counter};
        ++*counter;
    }
    return view;
}

struct view *view_copy(const struct view *view) {
    struct view *copy = view_new(view->counter);
    if (!copy || timeline_copy(&copy->timeline, &view->timeline) != 0 ||
        !buffer_reserve(&copy->ranges, view->ranges.size) ||
        !buffer_reserve(&copy->values, view->values.size)) {
        view_release(copy);
        return NULL;
    }
    copy->converted_sequence = view->converted_sequence;
    copy->has_sharing = view->has_sharing;
    copy->forwarding = forwarding_retain(view->forwarding);
    for (; copy->log_count < view->log_count; copy->log_count++)
        copy->logs[copy->log_count] = log_store_retain(view->logs[copy->log_count]);

    buffer_put_bytes(&copy->ranges, view->ranges.data, view->ranges.size);
    for (size_t i = 0; i < view_range_count(copy); i++) {
        const struct range *range = view_range(copy, i);
        for (size_t j = 0; j < range->table_count; j++)
            table_retain(range->tables[j]);
    }
    buffer_put_bytes(&copy->values, view->values.data, view->values.size);
    for (size_t i = 0; i < view_value_count(copy); i++)
        segment_retain(view_value(copy, i)->segment);
    return copy;
}

struct view *view_retain(struct view *view) {
    view->references++;
    return view;
}

void view_release(struct view *view) {
    if (!view || --view->references > 0)
        return;
    for (size_t i = 0; i < view->log_count; i++)
        log_store_release(view->logs[i]);
    for (size_t i = 0; i < view_range_count(view); i++)
        range_drop_newest(view_range(view, i), view_range(view, i)->table_count);
    for (size_t i = 0; i < view_value_count(view); i++)
        segment_release(view_value(view, i)->segment);
    forwarding_release(view->forwarding);
    timeline_destroy(&view->timeline);
    buffer_free(&view->ranges);
    buffer_free(&view->values);
    --*view->counter;
    free(view);
}

size_t view_frozen_count(const struct view *view) {
    size_t count = 0;
    while (count < view->log_count && log_store_is_frozen(view->logs[count]))
        count++;
    return count;
}

size_t view_damaged_count(const struct view *view) {
    size_t count = 0;
    for (size_t i = 0; i < view_range_count(view); i++)
        count += range_damaged_count(view_range(view, i));
    return count;
}

size_t view_find_range(const struct view *view, struct position position) {
    size_t low = 0;
    for (size_t high = view_range_count(view); high - low > 1;) {
        size_t middle = (low + high) / 2;
        if (position_compare(view_range(view, middle)->start, position) <= 0)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* The index of the first value segment whose id is not below `id`. */
static size_t seek_values(const struct view *view, uint64_t id) {
    size_t low = 0;
    for (size_t high = view_value_count(view); low < high;) {
        size_t middle = (low + high) / 2;
        if (segment_id(view_value(view, middle)->segment) < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct value_segment *view_find_values(const struct view *view, uint64_t id) {
    size_t index = seek_values(view, id);
    if (index == view_value_count(view) || segment_id(view_value(view, index)->segment) != id)
        return NULL;
    return view_value(view, index);
}

struct segment *view_find_segment(const struct view *view, uint64_t id) {
    for (size_t i = 0; i < view->log_count; i++) {
        if (segment_id(log_store_values(view->logs[i])) == id)
            return log_store_values(view->logs[i]);
    }
    const struct value_segment *values = view_find_values(view, id);
    return values ? values->segment : NULL;
}

int view_resolve(const struct view *view, struct slice encoded, struct value_pointer *pointer,
                 struct segment **segment) {
    if (!value_pointer_decode(encoded, pointer))
        return -EBADMSG;
    *segment = view_find_segment(view, pointer->segment);
    return *segment ? 0 : -EBADMSG;
}

static bool is_tainted(const struct range *range, struct void_span span) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        if (table_id(range->tables[i]) < span.clean_segment &&
            summary->newest_sequence > span.after && !group_is_local(summary->first.group))
            return true;
    }
    return false;
}

bool view_has_voided(const struct view *view, const struct range *range) {
    struct visibility visibility = timeline_visibility(&view->timeline, AT_LATEST);
    for (size_t i = 0; i < visibility.void_count; i++) {
        if (is_tainted(range, visibility.voids[i]))
            return true;
    }
    return false;
}

bool view_has_sorted_filters(const struct view *view) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct table *sorted = range_sorted_store(view_range(view, i));
        if (sorted && table_summary(sorted)->filter_bytes)
            return true;
    }
    return false;
}

bool view_is_lending(const struct view *view, uint64_t id) {
    for (size_t i = 0; i < view->log_count; i++) {
        if (numbers_contain(log_store_lenders(view->logs[i]), id))
            return true;
    }
    return false;
}

void view_mark_lenders(const struct view *view) {
    for (size_t i = 0; i < view->log_count; i++) {
        const struct buffer *ids = log_store_lenders(view->logs[i]);
        for (size_t j = 0; j < numbers_count(ids); j++) {
            struct segment *segment = view_find_segment(view, numbers_of(ids)[j]);
            if (segment)
                segment_set_shared(segment, true);
        }
    }
}

size_t dictionaries_find(const struct buffer *list, const struct dictionary *dictionary) {
    size_t place = 0;
    while (place < dictionaries_count(list) && dictionaries_of(list)[place] != dictionary)
        place++;
    return place;
}

static void list_dictionary(const struct segment *segment, struct buffer *list) {
    struct dictionary *dictionary = segment_dictionary(segment);
    if (dictionary && dictionary != dictionary_empty() &&
        dictionaries_find(list, dictionary) == dictionaries_count(list))
        buffer_put_bytes(list, (const void *)&dictionary, sizeof(struct dictionary *));
}

int view_list_dictionaries(const struct view *view, struct buffer *list) {
    for (size_t i = 0; i < view_value_count(view); i++)
        list_dictionary(view_value(view, i)->segment, list);
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = 0; j < range->table_count; j++)
            list_dictionary(table_segment(range->tables[j]), list);
    }
    return buffer_error(list);
}

static void *open_gap(struct buffer *list, size_t index, size_t element_bytes) {
    size_t offset = index * element_bytes, moved = list->size - offset;
    if (!buffer_extend(list, element_bytes))
        return NULL;
    memmove(list->data + offset + element_bytes, list->data + offset, moved);
    return list->data + offset;
}

struct range *view_insert_range(struct view *view, size_t index, struct position start) {
    struct range *range = open_gap(&view->ranges, index, sizeof *range);
    if (range)
        *range = (struct range){.start = start};
    return range;
}

int view_add_values(struct view *view, struct segment *segment) {
    struct value_segment *values =
        open_gap(&view->values, seek_values(view, segment_id(segment)), sizeof *values);
    if (!values)
        return -ENOMEM;
    *values = (struct value_segment){.segment = segment_retain(segment),
                                     .counted_bytes = segment_size(segment),
                                     .doubted_bytes = segment_size(segment)};
    return 0;
}

void view_drop_oldest_log(struct view *view) {
    log_store_release(view->logs[0]);
    view->log_count--;
    for (size_t i = 0; i < view->log_count; i++)
        view->logs[i] = view->logs[i + 1];
}

static void drop_empty_ranges(struct view *view) {
    size_t kept = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        if (view_range(view, i)->table_count)
            *view_range(view, kept++) = *view_range(view, i);
    }
    view->ranges.size = max_u64(kept, 1) * sizeof(struct range);
    view_range(view, 0)->start = (struct position){0};
}

/* Adds them up in `live_bytes`. */
static int count_uses(struct view *view, const struct table_summary *summary) {
    for (size_t i = 0; i < summary->use_count; i++) {
        struct value_segment *values = view_find_values(view, summary->uses[i].segment);
        if (!values)
            return -EBADMSG;
        values->live_bytes += summary->uses[i].bytes;
    }
    return 0;
}

static bool is_pinned(const struct view *view, uint64_t id) {
    return view_is_lending(view, id) ||
           (view->forwarding && numbers_contain(forwarding_targets(view->forwarding), id));
}

/* Each use that a shared segment has lost may have been a value's last. */
static void reckon(const struct view *view, struct value_segment *values, uint64_t used_bytes) {
    uint64_t lost_bytes = values->used_bytes - min_u64(used_bytes, values->used_bytes);
    bool is_shared = values->is_shared = segment_is_shared(values->segment);
    values->used_bytes = used_bytes;
    values->counted_bytes =
        is_shared ? values->counted_bytes : min_u64(used_bytes, segment_size(values->segment));
    values->doubted_bytes =
        is_shared ? min_u64(values->doubted_bytes + lost_bytes, values->counted_bytes) : 0;
    values->live_bytes = is_shared && is_pinned(view, segment_id(values->segment))
                             ? values->counted_bytes
                             : min_u64(values->counted_bytes, used_bytes);
}

static void drop_unused_values(struct view *view) {
    size_t kept = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        struct segment *segment = view_value(view, i)->segment;
        if (view_value(view, i)->used_bytes ||
            (segment_size(segment) && is_pinned(view, segment_id(segment))))
            *view_value(view, kept++) = *view_value(view, i);
        else
            segment_release(segment);
    }
    view->values.size = kept * sizeof(struct value_segment);
}

static void drop_spent_voids(struct view *view) {
    struct void_span *spans = (struct void_span *)(void *)view->timeline.voids.data;
    size_t kept = 0;
    for (size_t i = 0; i < view->timeline.voids.size / sizeof *spans; i++) {
        bool needed = view->converted_sequence < spans[i].through;
        for (size_t j = 0; !needed && j < view_range_count(view); j++)
            needed = is_tainted(view_range(view, j), spans[i]);
        if (needed)
            spans[kept++] = spans[i];
    }
    view->timeline.voids.size = kept * sizeof *spans;
}

int view_settle_decoded(struct view *view) {
    drop_empty_ranges(view);
    drop_spent_voids(view);
    for (size_t i = 0; i < view_value_count(view); i++)
        view_value(view, i)->live_bytes = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = 0; j < range->table_count; j++) {
            int error = count_uses(view, table_summary(range->tables[j]));
            if (error)
                return error;
        }
    }
    for (size_t i = 0; i < view_value_count(view); i++)
        reckon(view, view_value(view, i), view_value(view, i)->live_bytes);
    return 0;
}

int view_settle(struct view *view) {
    int error = view_settle_decoded(view);
    if (!error)
        drop_unused_values(view);
    return error;
}
