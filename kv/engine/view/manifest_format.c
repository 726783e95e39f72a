/* The manifest's encoding, and the checks that make a decoded view safe to use. */
#include "kv/engine/view/manifest_format.h"

#include "kv/base/bits.h"

/* How a segment names its dictionary. Those of the list follow. */
enum { NOT_PACKED, EMPTY_DICTIONARY, FIRST_DICTIONARY };

static uint64_t dictionary_number(const struct buffer *list, const struct segment *segment) {
    const struct dictionary *dictionary = segment_dictionary(segment);
    if (!dictionary || dictionary == dictionary_empty())
        return dictionary ? EMPTY_DICTIONARY : NOT_PACKED;
    return FIRST_DICTIONARY + dictionaries_find(list, dictionary);
}

static void encode_sharing(const struct view *view, struct buffer *out) {
    struct buffer list = {0};
    out->failed |= view_list_dictionaries(view, &list) != 0;
    buffer_put_varint(out, dictionaries_count(&list));
    for (size_t i = 0; i < dictionaries_count(&list); i++)
        dictionary_encode(dictionaries_of(&list)[i], out);

    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct value_segment *values = view_value(view, i);
        bool is_shared = segment_is_shared(values->segment);
        buffer_put_varint(out, dictionary_number(&list, values->segment));
        buffer_put_u8(out, is_shared);
        if (is_shared) {
            buffer_put_varint(out, values->counted_bytes);
            buffer_put_varint(out, values->doubted_bytes);
        }
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = range->table_count; j-- > 0;)
            buffer_put_varint(out, dictionary_number(&list, table_segment(range->tables[j])));
    }
    buffer_put_u8(out, view->forwarding != NULL);
    if (view->forwarding)
        forwarding_encode(view->forwarding, out);
    buffer_free(&list);
}

void manifest_encode(const struct view *view, struct buffer *out) {
    buffer_put_varint(out, view->converted_sequence);
    timeline_encode(&view->timeline, out);
    buffer_put_varint(out, view->log_count);
    for (size_t i = 0; i < view->log_count; i++)
        log_store_encode(view->logs[i], out);

    buffer_put_varint(out, view_value_count(view));
    for (size_t i = 0; i < view_value_count(view); i++)
        segment_encode(view_value(view, i)->segment, out);

    buffer_put_varint(out, view_range_count(view));
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        position_encode(range->start, out);
        buffer_put_varint(out, range->table_count);
        for (size_t j = range->table_count; j-- > 0;)
            table_encode(range->tables[j], out);
    }
    if (view->has_sharing)
        encode_sharing(view, out);
}

struct decoder {
    const struct segment_env *env;
    struct view *view;
    struct cursor cursor;
    struct buffer dictionaries;
};

/* Why a part could not be decoded. */
static int failure(const struct decoder *decoder) {
    return decoder->cursor.failed ? -EBADMSG : -ENOMEM;
}

static int decode_logs(struct decoder *decoder) {
    struct view *view = decoder->view;
    for (uint64_t left = cursor_bounded(&decoder->cursor, VIEW_LOGS_MAX); left > 0; left--) {
        struct log_store *log = log_store_decode(decoder->env, &decoder->cursor);
        if (!log)
            return failure(decoder);
        view->logs[view->log_count++] = log;
    }
    return 0;
}

static int decode_values(struct decoder *decoder) {
    uint64_t previous_id = 0;
    for (uint64_t left = cursor_varint(&decoder->cursor); left > 0; left--) {
        struct segment *segment = segment_decode(decoder->env, &decoder->cursor, false);
        if (!segment)
            return failure(decoder);
        bool sound = segment_id(segment) > previous_id && segment_size(segment) > 0;
        int error = sound ? view_add_values(decoder->view, segment) : -EBADMSG;
        previous_id = segment_id(segment);
        segment_release(segment);
        if (error)
            return error;
    }
    return 0;
}

static bool may_lie_on(const struct table_summary *table, const struct table_summary *under) {
    return !under || (!table->is_history && table->is_hash_store != under->is_history);
}

/* `highest` is the last position that the ranges so far hold. */
static int decode_tables(struct decoder *decoder, struct range *range, struct position *highest) {
    for (uint64_t left = cursor_bounded(&decoder->cursor, RANGE_TABLES_MAX); left > 0; left--) {
        struct table *table = table_decode(decoder->env, &decoder->cursor);
        if (!table)
            return failure(decoder);
        range_push(range, table);
        const struct table_summary *summary = table_summary(table);
        if (position_compare(summary->first, range->start) < 0 ||
            !may_lie_on(summary, range->table_count > 1 ? table_summary(range->tables[1]) : NULL))
            return -EBADMSG;
        if (position_compare(summary->last, *highest) > 0)
            *highest = summary->last;
    }
    return range->table_count && table_summary(range->tables[0])->is_history ? -EBADMSG : 0;
}

static int decode_ranges(struct decoder *decoder) {
    uint64_t count = cursor_varint(&decoder->cursor);
    struct position highest = {0};
    for (size_t i = 0; i < count; i++) {
        struct position start = position_decode(&decoder->cursor);
        if ((position_compare(start, highest) > 0) != (i > 0))
            return -EBADMSG;
        struct range *range = view_insert_range(decoder->view, i, start);
        int error = range ? decode_tables(decoder, range, &highest) : -ENOMEM;
        if (error)
            return error;
        if (range->table_count == 0 && count > 1)
            return -EBADMSG;
    }
    return count > 0 ? 0 : -EBADMSG;
}

static int decode_dictionaries(struct decoder *decoder) {
    for (uint64_t left = cursor_varint(&decoder->cursor); left > 0; left--) {
        if (!buffer_reserve(&decoder->dictionaries, sizeof(struct dictionary *)))
            return -ENOMEM;
        struct dictionary *dictionary = dictionary_decode(decoder->env, &decoder->cursor);
        if (!dictionary)
            return failure(decoder);
        buffer_put_bytes(&decoder->dictionaries, (const void *)&dictionary,
                         sizeof(struct dictionary *));
    }
    return 0;
}

static void assign_dictionary(struct decoder *decoder, struct segment *segment) {
    const struct buffer *list = &decoder->dictionaries;
    uint64_t number = cursor_bounded(&decoder->cursor, EMPTY_DICTIONARY + dictionaries_count(list));
    if (number != NOT_PACKED)
        segment_set_dictionary(segment, number == EMPTY_DICTIONARY
                                            ? dictionary_empty()
                                            : dictionaries_of(list)[number - FIRST_DICTIONARY]);
}

static int decode_forwarding(struct decoder *decoder) {
    struct view *view = decoder->view;
    view->forwarding = forwarding_decode(decoder->env, &decoder->cursor);
    if (!view->forwarding)
        return failure(decoder);
    const struct buffer *targets = forwarding_targets(view->forwarding);
    for (size_t i = 0; i < numbers_count(targets); i++) {
        if (!view_find_values(view, numbers_of(targets)[i]))
            return -EBADMSG;
    }
    return 0;
}

static int decode_sharing(struct decoder *decoder) {
    struct view *view = decoder->view;
    struct cursor *cursor = &decoder->cursor;
    view->has_sharing = true;
    int error = decode_dictionaries(decoder);
    if (error)
        return error;
    for (size_t i = 0; i < view_value_count(view); i++) {
        struct value_segment *values = view_value(view, i);
        assign_dictionary(decoder, values->segment);
        if (cursor_bounded(cursor, 1)) {
            segment_set_shared(values->segment, true);
            values->counted_bytes = cursor_bounded(cursor, segment_size(values->segment));
            values->doubted_bytes = cursor_bounded(cursor, values->counted_bytes);
        }
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = range->table_count; j-- > 0;)
            assign_dictionary(decoder, table_segment(range->tables[j]));
    }
    return cursor_bounded(cursor, 1) ? decode_forwarding(decoder) : 0;
}

int manifest_decode(struct view *view, const struct segment_env *env, struct slice bytes) {
    struct decoder decoder = {.env = env, .view = view, .cursor = cursor_over(bytes)};
    view->converted_sequence = cursor_bounded(&decoder.cursor, INT64_MAX);
    int error = timeline_decode(&view->timeline, &decoder.cursor);
    if (!error)
        error = decode_logs(&decoder);
    if (!error)
        error = decode_values(&decoder);
    if (!error)
        error = decode_ranges(&decoder);
    if (!error && decoder.cursor.left > 0)
        error = decode_sharing(&decoder);
    for (size_t i = 0; i < dictionaries_count(&decoder.dictionaries); i++)
        dictionary_release(dictionaries_of(&decoder.dictionaries)[i]);
    buffer_free(&decoder.dictionaries);
    if (error)
        return error;
    return cursor_finished(&decoder.cursor) ? view_settle_decoded(view) : -EBADMSG;
}
