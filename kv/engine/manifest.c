/* The manifest's encoding, and the checks that make a decoded view safe to use. */
#include "kv/engine/manifest.h"

#include <errno.h>
#include <inttypes.h>

#include "kv/base/report.h"

enum { COPIES = 2, MANIFEST_MAX_BYTES = 256 << 20 };

static uint64_t copy_offset(uint64_t size, uint64_t copy) {
    return copy * (round_up(size, PAGE_BYTES) + COPY_DISTANCE_BYTES);
}

static uint64_t manifest_stored_bytes(uint64_t size) {
    return copy_offset(size, COPIES - 1) + size;
}

static void encode(const struct image *image, const struct view *view, struct buffer *out) {
    buffer_extend(out, CHECKSUM_BYTES);
    buffer_put_varint(out, image->next_segment_id);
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
}

int manifest_write(struct image *image, struct view *view, struct buffer *root) {
    view->manifest = segment_new(image);
    struct buffer bytes = {0};
    encode(image, view, &bytes);
    int error = view->manifest ? buffer_error(&bytes) : -ENOMEM;
    if (!error)
        error = segment_grow(view->manifest, manifest_stored_bytes(bytes.size), 0);
    for (uint64_t copy = 0; !error && copy < COPIES; copy++) {
        uint64_t offset = copy_offset(bytes.size, copy);
        checksum_seal(bytes.data, bytes.size, segment_salt(view->manifest, offset));
        error = segment_write(view->manifest, offset, buffer_slice(&bytes));
    }
    if (!error) {
        buffer_put_varint(root, bytes.size);
        segment_encode(view->manifest, root);
        error = buffer_error(root);
    }
    buffer_free(&bytes);
    return error;
}

struct decoder {
    struct image *image;
    struct view *view;
    struct cursor cursor;
    struct buffer used; /* extents */
};

/* Why a part could not be decoded. */
static int failure(const struct decoder *decoder) {
    return decoder->cursor.failed ? -EBADMSG : -ENOMEM;
}

static int decode_logs(struct decoder *decoder) {
    struct view *view = decoder->view;
    for (uint64_t left = cursor_bounded(&decoder->cursor, VIEW_LOGS_MAX); left > 0; left--) {
        struct log_store *log = log_store_decode(decoder->image, &decoder->cursor, &decoder->used);
        if (!log)
            return failure(decoder);
        view->logs[view->log_count++] = log;
    }
    return 0;
}

static int decode_values(struct decoder *decoder) {
    uint64_t previous_id = 0;
    for (uint64_t left = cursor_varint(&decoder->cursor); left > 0; left--) {
        struct segment *segment = segment_decode(decoder->image, &decoder->cursor, &decoder->used);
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
        struct table *table = table_decode(decoder->image, &decoder->cursor, &decoder->used);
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
    return count > 0 && cursor_finished(&decoder->cursor) ? 0 : -EBADMSG;
}

static int decode(struct decoder *decoder, struct slice bytes) {
    decoder->cursor = cursor_over(bytes);
    cursor_u64(&decoder->cursor);
    decoder->image->next_segment_id = cursor_bounded(&decoder->cursor, INT64_MAX);
    decoder->view->converted_sequence = cursor_bounded(&decoder->cursor, INT64_MAX);
    int error = timeline_decode(&decoder->view->timeline, &decoder->cursor);
    if (!error)
        error = decode_logs(decoder);
    if (!error)
        error = decode_values(decoder);
    if (!error)
        error = decode_ranges(decoder);
    return error ? error : view_settle(decoder->view);
}

static int check_length(struct image *image, const struct buffer *used) {
    uint64_t needed = 0, size = image->device->ops->geometry(image->device).size_bytes;
    for (size_t i = 0; i < extents_count(used); i++)
        needed = max_u64(needed, extent_end(extents_of(used)[i]));
    if (needed <= size)
        return 0;
    return report(&image->reporter, -ENODATA,
                  "the image is cut short: it has %" PRIu64 " bytes and needs %" PRIu64
                  "; copy it again",
                  size, needed);
}

static int load_copy(const struct segment *segment, uint64_t size, uint64_t copy,
                     struct buffer *bytes) {
    uint64_t offset = copy_offset(size, copy);
    int error = segment_load(segment, offset, size, bytes);
    if (!error && !checksum_is_sealed(buffer_slice(bytes), segment_salt(segment, offset))) {
        segment_report_damage(segment, offset, "copy of the manifest");
        error = -EBADMSG;
    }
    return error;
}

/* Reads both copies, so that damage to either is noticed while the other is still whole. */
static int load(const struct segment *segment, uint64_t size, struct buffer *bytes, bool *damaged) {
    struct buffer spare = {0};
    int first = load_copy(segment, size, 0, bytes);
    int second = load_copy(segment, size, 1, first ? bytes : &spare);
    buffer_free(&spare);
    *damaged = first || second;
    if (first == -ENOMEM || second == -ENOMEM)
        return -ENOMEM;
    return first ? second : 0;
}

static int decode_root(struct decoder *decoder, uint64_t *size) {
    const struct superblock *superblock = &decoder->image->superblock;
    decoder->cursor = cursor_over((struct slice){superblock->root, superblock->root_size});
    decoder->image->next_segment_id = INT64_MAX; /* until the manifest says */
    *size = cursor_bounded(&decoder->cursor, MANIFEST_MAX_BYTES);
    struct segment *segment = segment_decode(decoder->image, &decoder->cursor, &decoder->used);
    decoder->view->manifest = segment;
    if (!segment)
        return failure(decoder);
    segment_mark_sparse(segment);
    return segment_size(segment) == manifest_stored_bytes(*size) ? 0 : -EBADMSG;
}

int manifest_verify(const struct view *view, uint64_t *bad_copies) {
    const struct superblock *superblock = &segment_image(view->manifest)->superblock;
    struct cursor root = cursor_over((struct slice){superblock->root, superblock->root_size});
    uint64_t size = cursor_varint(&root);
    struct buffer bytes = {0};
    int error = 0;
    for (uint64_t copy = 0; copy < COPIES && error != -ENOMEM; copy++) {
        error = load_copy(view->manifest, size, copy, &bytes);
        *bad_copies += error && error != -ENOMEM;
    }
    buffer_free(&bytes);
    return error == -ENOMEM ? error : 0;
}

int manifest_read(struct image *image, struct view *view, bool *damaged) {
    struct decoder decoder = {.image = image, .view = view};
    struct buffer bytes = {0};
    uint64_t size;
    int error = decode_root(&decoder, &size);
    if (!error)
        error = check_length(image, &decoder.used);
    if (!error)
        error = load(view->manifest, size, &bytes, damaged);
    if (!error)
        error = decode(&decoder, buffer_slice(&bytes));
    if (!error)
        error = check_length(image, &decoder.used);
    if (!error)
        error = space_new(image->device, image_bounds(image), &decoder.used, &image->space);
    if (error == -EBADMSG)
        report_line(&image->reporter, "the manifest is damaged; restore from a backup");
    buffer_free(&bytes);
    buffer_free(&decoder.used);
    return error == -ENODATA ? -EBADMSG : error;
}
