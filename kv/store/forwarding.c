/* Storing, loading and searching a forwarding. */
#include "kv/store/forwarding.h"

#include <stdlib.h>

#include "kv/base/bits.h"

enum { SEGMENT_MAX_BYTES = 64 << 20 };

struct forwarding {
    _Atomic uint32_t references;
    struct segment *segment;
    struct buffer origins, targets;
    bool is_loaded;
    struct buffer forwards;
};

/* Takes over the segment, which may be null. */
static struct forwarding *wrap(struct segment *segment) {
    struct forwarding *forwarding = segment ? malloc(sizeof *forwarding) : NULL;
    if (forwarding)
        *forwarding = (struct forwarding){.references = 1, .segment = segment};
    else
        segment_release(segment);
    return forwarding;
}

struct forwarding *forwarding_retain(struct forwarding *forwarding) {
    if (forwarding)
        forwarding->references++;
    return forwarding;
}

void forwarding_release(struct forwarding *forwarding) {
    if (!forwarding || --forwarding->references > 0)
        return;
    segment_release(forwarding->segment);
    buffer_free(&forwarding->origins);
    buffer_free(&forwarding->targets);
    buffer_free(&forwarding->forwards);
    free(forwarding);
}

const struct segment *forwarding_segment(const struct forwarding *forwarding) {
    return forwarding->segment;
}

const struct buffer *forwarding_origins(const struct forwarding *forwarding) {
    return &forwarding->origins;
}

const struct buffer *forwarding_targets(const struct forwarding *forwarding) {
    return &forwarding->targets;
}

/* ---- Its segment ---- */

static int store(struct forwarding *forwarding, const struct forward *forwards, size_t count) {
    struct buffer bytes = {0}, pointer = {0};
    buffer_extend(&bytes, segment_seal_bytes(forwarding->segment));
    for (const struct forward *forward = forwards; forward < forwards + count; forward++) {
        numbers_include(&forwarding->origins, forward->from.segment);
        numbers_include(&forwarding->targets, forward->to.segment);
        pointer.size = 0;
        value_pointer_encode(&forward->to, &pointer);
        buffer_put_varint(&bytes, forward->from.segment);
        buffer_put_varint(&bytes, forward->from.offset);
        buffer_put_string(&bytes, buffer_slice(&pointer));
    }
    buffer_put_bytes(&forwarding->forwards, forwards, count * sizeof *forwards);
    forwarding->is_loaded = true;
    int error = -ENOMEM;
    if (!bytes.failed && !pointer.failed && !forwarding->forwards.failed &&
        !forwarding->origins.failed && !forwarding->targets.failed) {
        segment_seal(forwarding->segment, 0, (struct structure){bytes.data, bytes.size, 0});
        error = segment_append(forwarding->segment, buffer_slice(&bytes));
    }
    buffer_free(&bytes);
    buffer_free(&pointer);
    return error ? error : segment_finish(forwarding->segment, segment_size(forwarding->segment));
}

int forwarding_create(const struct segment_env *env, const struct forward *forwards, size_t count,
                      struct forwarding **forwarding) {
    struct forwarding *made = wrap(segment_new(env));
    int error = made ? store(made, forwards, count) : -ENOMEM;
    if (error)
        forwarding_release(made);
    else
        *forwarding = made;
    return error; /* NOLINT(clang-analyzer-unix.Malloc): releasing frees it */
}

static bool decode_forwards(const struct forwarding *forwarding, struct cursor cursor,
                            struct buffer *forwards) {
    for (struct forward forward = {0}; cursor.left > 0;) {
        struct silt_address previous = forward.from;
        forward.from.segment = cursor_varint(&cursor);
        forward.from.offset = cursor_varint(&cursor);
        cursor_require(&cursor, value_pointer_decode(
                                    cursor_string(&cursor, VALUE_POINTER_MAX_BYTES), &forward.to) &&
                                    address_compare(previous, forward.from) < 0 &&
                                    numbers_contain(&forwarding->targets, forward.to.segment));
        buffer_put_bytes(forwards, &forward, sizeof forward);
    }
    return !cursor.failed;
}

static int read_forwards(const struct forwarding *forwarding, struct buffer *forwards) {
    const struct segment *segment = forwarding->segment;
    struct buffer bytes = {0};
    int error = segment_load(segment, 0, segment_size(segment), &bytes);
    struct cursor cursor = cursor_over(buffer_slice(&bytes));
    cursor_bytes(&cursor, segment_seal_bytes(segment));
    if (!error && !(segment_unseal(segment, 0, (struct structure){bytes.data, bytes.size, 0}) &&
                    decode_forwards(forwarding, cursor, forwards))) {
        segment_report_damage(segment, 0, "list of moved values");
        error = -EBADMSG;
    }
    buffer_free(&bytes);
    error = error ? error : buffer_error(forwards);
    if (error)
        buffer_free(forwards);
    return error;
}

int forwarding_verify(const struct forwarding *forwarding) {
    struct buffer forwards = {0};
    int error = read_forwards(forwarding, &forwards);
    buffer_free(&forwards);
    return error;
}

static int compare_forwards(const void *a, const void *b) {
    return address_compare(((const struct forward *)a)->from, ((const struct forward *)b)->from);
}

int forwarding_apply(struct forwarding *forwarding, struct value_pointer *pointer) {
    if (!numbers_contain(&forwarding->origins, pointer->segment))
        return 0;
    int error = forwarding->is_loaded ? 0 : read_forwards(forwarding, &forwarding->forwards);
    if (error && !is_damage(error))
        return error;
    forwarding->is_loaded = true;
    const struct buffer *forwards = &forwarding->forwards;
    const struct forward sought = {.from = value_address(pointer)};
    const struct forward *found =
        forwards->size ? bsearch(&sought, forwards->data, forwards->size / sizeof sought,
                                 sizeof sought, compare_forwards)
                       : NULL;
    if (found)
        *pointer = found->to;
    return found != NULL;
}

/* ---- In the manifest ---- */

static void encode_ids(const struct buffer *ids, struct buffer *out) {
    buffer_put_varint(out, numbers_count(ids));
    for (size_t i = 0; i < numbers_count(ids); i++)
        buffer_put_varint(out, numbers_of(ids)[i]);
}

static bool decode_ids(struct cursor *cursor, struct buffer *ids) {
    uint64_t previous = 0;
    for (uint64_t left = cursor_varint(cursor); left > 0 && !cursor->failed; left--) {
        uint64_t id = cursor_varint(cursor);
        cursor_require(cursor, id > previous);
        numbers_add(ids, previous = id);
    }
    return !cursor->failed && !ids->failed;
}

void forwarding_encode(const struct forwarding *forwarding, struct buffer *out) {
    segment_encode(forwarding->segment, out);
    encode_ids(&forwarding->origins, out);
    encode_ids(&forwarding->targets, out);
}

struct forwarding *forwarding_decode(const struct segment_env *env, struct cursor *cursor) {
    struct forwarding *forwarding = wrap(segment_decode(env, cursor, false));
    if (forwarding && decode_ids(cursor, &forwarding->origins) &&
        decode_ids(cursor, &forwarding->targets) &&
        cursor_require(cursor, segment_size(forwarding->segment) <= SEGMENT_MAX_BYTES))
        return forwarding;
    forwarding_release(forwarding);
    return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
}
