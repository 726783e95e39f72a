/* Creating a LogStore and appending to it. */
#include <errno.h>
#include <stdlib.h>

#include "kv/store/log/log_private.h"

enum {
    SEGMENT_MAX_BYTES = 1 << 30,
    OFTEN_SYNCS = 32,
    OFTEN_BYTES = 32 << 10,
    PREPARED_BYTES = 256 << 10,
    SELDOM_BYTES = 512 << 10,
    SMALL_BATCH_BYTES = 2 << 10,
};

/* The least that a log needs for this batch alone. */
static struct log_shape needs_of(const struct silt_batch *batch) {
    const struct batch_size *size = batch_size(batch);
    return (struct log_shape){
        .witness_bytes =
            WITNESS_START_MAX_BYTES + size->records * WITNESS_OVERHEAD_MAX_BYTES + size->name_bytes,
        .frame_bytes =
            size->records * FRAME_OVERHEAD_MAX_BYTES + size->name_bytes + size->inline_bytes,
        .value_bytes = size->value_log_bytes,
        .keys = (uint32_t)size->records};
}

struct log_shape log_shape_for(struct log_shape least, const struct silt_batch *batch) {
    struct log_shape needs = batch ? needs_of(batch) : least;
    return (struct log_shape){
        round_up(max_u64(least.witness_bytes, needs.witness_bytes), STORAGE_GRAIN_BYTES),
        round_up(max_u64(least.frame_bytes, needs.frame_bytes), STORAGE_GRAIN_BYTES),
        round_up(max_u64(least.value_bytes, needs.value_bytes), STORAGE_GRAIN_BYTES),
        (uint32_t)max_u64(least.keys, needs.keys), least.from_reserve};
}

uint64_t log_shape_bytes(struct log_shape shape) {
    return shape.witness_bytes + shape.frame_bytes + shape.value_bytes;
}

/* Takes over the segments, which may be null. */
static struct log_store *assemble(struct segment *segment, struct segment *values,
                                  struct log_shape shape) {
    struct log_store *log = malloc(sizeof *log);
    struct log_index *index = log_index_new();
    if (!log || !index || !segment || !values) {
        free(log);
        log_index_free(index);
        segment_release(segment);
        segment_release(values);
        return NULL;
    }
    *log = (struct log_store){.references = 1,
                              .segment = segment,
                              .values = values,
                              .index = index,
                              .shape = shape,
                              .frames_end = (uint32_t)shape.witness_bytes,
                              .witnessed_end = (uint32_t)shape.witness_bytes};
    return log;
}

int log_store_create(const struct segment_env *env, struct log_shape shape, uint64_t reserve_bytes,
                     struct log_store **log) {
    struct segment *segment = segment_new(env);
    struct log_store *made = assemble(segment, segment_new(env), shape);
    if (!made)
        return -ENOMEM;
    made->unsealed_frames = log_is_encrypted(made) ? malloc(shape.frame_bytes) : NULL;
    int error = segment_make_log(made->segment, shape.witness_bytes + shape.frame_bytes,
                                 reserve_bytes + shape.value_bytes);
    if (!error)
        error = segment_make_log(made->values, shape.value_bytes, reserve_bytes);
    if (error)
        log_store_release(made);
    else
        *log = made;
    return error; /* NOLINT(clang-analyzer-unix.Malloc): releasing frees it */
}

struct log_store *log_store_retain(struct log_store *log) {
    log->references++;
    return log;
}

void log_store_release(struct log_store *log) {
    if (--log->references > 0)
        return;
    segment_release(log->segment);
    segment_release(log->values);
    log_index_free(log->index);
    free(log->unsealed_frames);
    buffer_free(&log->lenders);
    buffer_free(&log->unwitnessed_lines);
    buffer_free(&log->frames);
    buffer_free(&log->changes);
    buffer_free(&log->pointer);
    free(log);
}

/* A log that is frozen has taken its last batch, so this needs no lock. */
void log_store_encode(const struct log_store *log, struct buffer *out) {
    buffer_put_varint(out, log->shape.witness_bytes);
    segment_encode(log->segment, out);
    segment_encode(log->values, out);
    if (log_is_encrypted(log))
        buffer_put_varint(out, log->frozen ? log->frames_end : segment_size(log->segment));
}

struct log_store *log_store_decode(const struct segment_env *env, struct cursor *cursor) {
    struct log_shape shape = {.witness_bytes = cursor_bounded(cursor, SEGMENT_MAX_BYTES)};
    struct segment *segment = segment_decode(env, cursor, true);
    struct segment *values = segment ? segment_decode(env, cursor, true) : NULL;
    struct log_store *log = assemble(segment, values, shape);
    if (!log)
        return NULL;
    uint64_t size = segment_size(log->segment);
    uint64_t limit = log_is_encrypted(log) ? cursor_bounded(cursor, size) : size;
    if (!cursor_require(cursor, limit >= shape.witness_bytes && size <= SEGMENT_MAX_BYTES)) {
        log_store_release(log);
        return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
    }
    log->frames_limit = (uint32_t)limit;
    log->shape.frame_bytes = size - shape.witness_bytes;
    log->shape.value_bytes = segment_size(log->values);
    log->frozen = true;
    return log;
}

bool log_store_accepts(const struct log_store *log, const struct silt_batch *batch,
                       enum silt_write_mode mode) {
    struct log_shape needs = needs_of(batch), has = log->shape;
    return !log->frozen && (mode == SILT_WRITE_FREES || !has.from_reserve) &&
           log->witnesses_end + log->unwitnessed_lines.size + needs.witness_bytes <=
               has.witness_bytes &&
           log->frames_end + needs.frame_bytes <= has.witness_bytes + has.frame_bytes &&
           log->values_end + needs.value_bytes <= has.value_bytes &&
           log_index_count(log->index) + needs.keys <= has.keys;
}

static void add_frame(struct log_store *log, struct frame *frame, uint32_t offset) {
    frame_encode(frame, log->segment, &log->frames);
    if (log->frames.failed)
        return;
    uint8_t *bytes = log->frames.data + log->frames.size - frame->size;
    if (log->unsealed_frames)
        memcpy(log->unsealed_frames + (offset - log->shape.witness_bytes), bytes, frame->size);
    frame_seal(bytes, frame->size, log->segment, offset);
}

static void encode_change(struct log_store *log, const struct silt_batch *batch, size_t number,
                          uint64_t sequence) {
    struct value_pointer pointer;
    struct frame frame = {.record = batch_record(batch, number, &pointer),
                          .ends_batch = number + 1 == batch_size(batch)->records};
    frame.record.sequence = sequence;
    if (frame.record.kind == RECORD_POINTER) {
        if (pointer.segment) {
            log_note_share(log, &pointer);
        } else {
            pointer.segment = segment_id(log->values);
            pointer.offset += log->values_end;
        }
        log->pointer.size = 0;
        value_pointer_encode(&pointer, &log->pointer);
        frame.record.value = buffer_slice(&log->pointer);
    }
    uint32_t offset = log->frames_end + (uint32_t)log->frames.size;
    add_frame(log, &frame, offset);
    log_list_frame(log, &frame);
    struct log_change change = {frame.record.key, {offset, frame.size, frame.record.kind}};
    buffer_put_bytes(&log->changes, &change, sizeof change);
    log_index_expect(log->index, change.key.position);
}

static int encode_batch(struct log_store *log, const struct silt_batch *batch, uint64_t sequence) {
    const struct batch_size *size = batch_size(batch);
    buffer_reset(&log->frames, 0);
    buffer_reset(&log->changes, 0);
    buffer_reset(&log->pointer, 0);
    for (size_t i = 0; i < size->records; i++)
        encode_change(log, batch, i, sequence);
    if (log->frames.failed || log->changes.failed || log->pointer.failed ||
        log->unwitnessed_lines.failed || log->lenders.failed)
        return -ENOMEM;
    return log_index_reserve(log->index, size->records, size->name_bytes);
}

/* Storage can make small writes cheaper, at a cost to each sync. */
static int write_frames(const struct log_store *log) {
    uint64_t bytes = log->frames_end - log->shape.witness_bytes;
    bool is_streaming =
        bytes / SELDOM_BYTES > log->witness_count && bytes / SMALL_BATCH_BYTES < log->batch_count;
    return segment_write_log(log->segment, log->frames_end, buffer_slice(&log->frames),
                             is_streaming);
}

int log_store_append(struct log_store *log, const struct silt_batch *batch, uint64_t sequence) {
    size_t lines_before = log->unwitnessed_lines.size;
    struct slice values = batch_values(batch);
    int error = encode_batch(log, batch, sequence);
    if (!error)
        error = segment_write_log(log->values, log->values_end, values, false);
    if (!error)
        error = write_frames(log);
    if (error) {
        log->unwitnessed_lines.size = lines_before;
        log->unwitnessed_lines.failed = log->lenders.failed = false;
        if (log_is_encrypted(log))
            log_store_freeze(log);
        return error;
    }
    log_mark_batch(log, sequence);
    log->batch_count++;
    log->values_end += values.size;
    log->frames_end += (uint32_t)log->frames.size;
    atomic_store_explicit(&log->last_sequence, sequence, memory_order_release);
    return 0;
}

void log_store_publish(struct log_store *log) {
    log_index_put(log->index, (const struct log_change *)(void *)log->changes.data,
                  log->changes.size / sizeof(struct log_change));
}

void log_store_freeze(struct log_store *log) {
    log->frozen = true;
}

bool log_store_is_frozen(const struct log_store *log) {
    return log->frozen;
}

uint64_t log_store_last_sequence(const struct log_store *log) {
    return log->last_sequence;
}

struct log_usage log_store_usage(const struct log_store *log) {
    uint64_t frame_bytes = log->frames_end - log->shape.witness_bytes;
    return (struct log_usage){.keys = log_index_count(log->index),
                              .frame_bytes = frame_bytes,
                              .value_bytes = log->values_end,
                              .shared_bytes = log->shared_bytes,
                              .used_bytes = log->witnesses_end + frame_bytes + log->values_end,
                              .allocated_bytes =
                                  segment_size(log->segment) + segment_size(log->values),
                              .last_sequence = log->last_sequence,
                              .is_frozen = log->frozen,
                              .from_reserve = log->shape.from_reserve};
}

uint64_t log_store_index_bytes(const struct log_store *log) {
    return log_index_memory_bytes(log->index);
}

const struct segment *log_store_segment(const struct log_store *log) {
    return log->segment;
}

struct segment *log_store_values(const struct log_store *log) {
    return log->values;
}

const struct buffer *log_store_lenders(const struct log_store *log) {
    return &log->lenders;
}

struct log_ends log_store_ends(const struct log_store *log) {
    return (struct log_ends){log->written_witnesses_end, log->frames_end};
}

bool log_store_take_witness(struct log_store *log, struct log_witness *witness) {
    struct slice lines = buffer_slice(&log->unwitnessed_lines);
    witness->offset = log->witnesses_end;
    if (lines.size == 0 || witness->offset + witness_header_bytes(log->segment) + lines.size >
                               log->shape.witness_bytes)
        return lines.size == 0;
    witness_encode(lines, log->witnessed_end, log->segment, witness->offset, &witness->bytes);
    if (witness->bytes.failed) {
        buffer_free(&witness->bytes);
        return false;
    }
    log->witnesses_end += (uint32_t)witness->bytes.size;
    log->witnessed_end = log->frames_end;
    log->witness_count++;
    log->unwitnessed_lines.size = 0;
    return true;
}

static void prepare_area(const struct log_store *log, uint32_t end, uint64_t limit,
                         uint32_t *prepared_end) {
    if (*prepared_end > end + OFTEN_BYTES)
        return;
    uint64_t offset = max_u64(*prepared_end, round_up(end, STORAGE_GRAIN_BYTES));
    uint64_t size = min_u64(limit - offset, PREPARED_BYTES);
    segment_advise(log->segment, offset, size, ADVICE_WILL_SYNC_OFTEN);
    *prepared_end = (uint32_t)(offset + size);
}

void log_store_prepare_for_syncs(struct log_store *log) {
    if (log->frozen || log->witness_count < OFTEN_SYNCS ||
        (log->frames_end - log->shape.witness_bytes) / log->witness_count > OFTEN_BYTES)
        return;
    prepare_area(log, log->witnesses_end, log->shape.witness_bytes, &log->prepared_witnesses_end);
    prepare_area(log, log->frames_end, segment_size(log->segment), &log->prepared_frames_end);
}

/* One behind a gap would never be read, and the next opening would write over it. */
int log_store_write_witness(struct log_store *log, const struct log_witness *witness) {
    if (witness->offset != log->written_witnesses_end)
        return -ECANCELED;
    struct slice bytes = buffer_slice(&witness->bytes);
    int error = segment_write_log(log->segment, witness->offset, bytes, false);
    if (!error)
        log->written_witnesses_end += (uint32_t)bytes.size;
    return error;
}

static void give_up(const struct segment *segment, uint64_t offset, uint64_t end) {
    if (offset < end)
        segment_advise(segment, offset, end - offset, ADVICE_WILL_NOT_WRITE);
}

void log_store_discard_unused(const struct log_store *log) {
    if (log->unwitnessed_lines.size == 0)
        give_up(log->segment, log->witnesses_end, log->shape.witness_bytes);
    give_up(log->segment, log->frames_end, segment_size(log->segment));
    give_up(log->values, log->values_end, segment_size(log->values));
}
