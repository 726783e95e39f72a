/* Rebuilding a LogStore's index at opening: first the frames that witnesses vouch for, and then as
 * many whole batches as follow. */
#include <errno.h>

#include "kv/base/report.h"
#include "kv/segment/segment_reader.h"
#include "kv/store/log/log_private.h"

struct replayer {
    struct log_store *log;
    struct log_replay *replay;
    struct segment_reader witnesses;
    struct segment_reader frames;
    struct segment_reader values;
    struct buffer witness, frame, value; /* the last of each, unsealed */
    bool is_within_batch;
};

/* Returns 1 with the bytes, 0 if they are lost, or an error. An unreadable spot is treated as
 * damage and counted, so that the rest can still be read. */
static int fetch(struct replayer *replayer, struct segment_reader *reader, uint64_t offset,
                 uint64_t size, struct buffer *bytes) {
    if (offset + size > reader->end)
        return 0;
    int error = segment_reader_copy(reader, offset, size, bytes);
    replayer->replay->unreadable |= error == -EIO;
    return error && !is_damage(error) ? error : error == 0;
}

/* Returns 1 with a whole frame, 0 if there is none, or an error. */
static int read_frame(struct replayer *replayer, uint32_t offset, struct frame *frame) {
    const struct segment *segment = replayer->log->segment;
    struct buffer *bytes = &replayer->frame;
    int result = fetch(replayer, &replayer->frames, offset, frame_header_bytes(segment), bytes);
    if (result <= 0)
        return result;
    uint32_t size = frame_claimed_size(buffer_slice(bytes));
    if (size <= bytes->size || size > FRAME_MAX_BYTES)
        return 0;
    result = fetch(replayer, &replayer->frames, offset, size, bytes);
    return result <= 0 ? result
                       : frame_unseal(bytes->data, size, segment, offset) &&
                             frame_decode(buffer_slice(bytes), segment, frame);
}

/* A log's own values lie in the order of their records, so any other pointer is a share's. */
static int note_pointer(struct log_store *log, const struct value_pointer *pointer) {
    if (pointer->segment != segment_id(log->values) || pointer->offset < log->values_end)
        log_note_share(log, pointer);
    else
        log->values_end = min_u64(pointer->offset + pointer->stored_bytes, log->shape.value_bytes);
    return buffer_error(&log->lenders);
}

static int apply_frame(struct replayer *replayer, const struct frame *frame) {
    struct log_store *log = replayer->log;
    struct log_change change = {frame->record.key,
                                {log->frames_end, frame->size, frame->record.kind}};
    change.key.position.hash = hasher_hash(&segment_env(log->segment)->hasher, change.key.name);
    int error = log_index_reserve(log->index, 1, change.key.name.size);
    if (error)
        return error;
    log_index_put(log->index, &change, 1);

    struct value_pointer pointer;
    if (frame->record.kind == RECORD_POINTER && value_pointer_decode(frame->record.value, &pointer))
        error = note_pointer(log, &pointer);
    if (!replayer->is_within_batch)
        log_mark_batch(log, replayer->replay->sequence + 1);
    replayer->is_within_batch = !frame->ends_batch;
    log->frames_end += frame->size;
    if (frame->ends_batch)
        log->last_sequence = ++replayer->replay->sequence;
    return error;
}

/* The batch with this number is known to have been synced, and so were any that are missing. */
static void go_on_to(struct log_replay *replay, uint64_t sequence) {
    if (sequence != replay->sequence + 1)
        log_replay_note_loss(replay);
    replay->sequence = max_u64(replay->sequence + 1, sequence) - 1;
}

static int replay_witnessed_frame(struct replayer *replayer, const struct frame *expected) {
    struct log_store *log = replayer->log;
    struct frame frame;
    int result = read_frame(replayer, log->frames_end, &frame);
    if (result < 0)
        return result;
    if (result == 0) {
        segment_report_damage(log->segment, log->frames_end, "log record");
        return apply_frame(replayer, expected);
    }
    if (frame.size != expected->size || frame.record.sequence <= replayer->replay->sequence ||
        frame.record.sequence > INT64_MAX) {
        segment_report_damage(log->segment, log->frames_end, "log record");
        return apply_frame(replayer, expected);
    }
    go_on_to(replayer->replay, frame.record.sequence);
    return apply_frame(replayer, &frame);
}

/* Returns 1 if there was another witness. */
static int replay_witness(struct replayer *replayer) {
    struct log_store *log = replayer->log;
    uint32_t offset = log->witnesses_end;
    struct buffer *bytes = &replayer->witness;
    struct slice lines;
    int result =
        fetch(replayer, &replayer->witnesses, offset, witness_header_bytes(log->segment), bytes);
    if (result > 0)
        result = fetch(replayer, &replayer->witnesses, offset,
                       witness_claimed_size(buffer_slice(bytes)), bytes);
    if (result <= 0 ||
        !witness_decode(bytes->data, bytes->size, log->frames_end, log->segment, offset, &lines))
        return result < 0 ? result : 0;

    struct cursor cursor = cursor_over(lines);
    if (log_is_encrypted(log))
        go_on_to(replayer->replay, cursor_bounded(&cursor, INT64_MAX));
    while (cursor.left > 0) {
        struct frame expected;
        witness_line_decode(&cursor, &expected);
        if (!cursor_require(&cursor, log->frames_end + expected.size <= replayer->frames.end)) {
            segment_report_damage(log->segment, offset, "log witness");
            log_replay_note_loss(replayer->replay);
            return 0;
        }
        int error = replay_witnessed_frame(replayer, &expected);
        if (error)
            return error;
    }
    log->witnesses_end += (uint32_t)bytes->size;
    log->written_witnesses_end = log->witnesses_end;
    log->witnessed_end = log->frames_end;
    log->witnessed_sequence = replayer->replay->sequence;
    log->witnessed_values_end = log->values_end;
    log->witnessed_shared_bytes = log->shared_bytes;
    return 1;
}

/* An unsynced frame may have been stored without its value. One that lies in another segment came
 * with an earlier batch. */
static int value_arrived(struct replayer *replayer, const struct record *record) {
    if (record->kind != RECORD_POINTER)
        return 1;
    struct value_pointer pointer;
    struct buffer *stored = &replayer->value;
    if (!value_pointer_decode(record->value, &pointer))
        return 0;
    if (pointer.segment != segment_id(replayer->log->values))
        return 1;
    int result = fetch(replayer, &replayer->values, pointer.offset, pointer.stored_bytes, stored);
    return result <= 0 ? result
                       : value_unseal(segment_env(replayer->log->values), &pointer, stored);
}

/* Returns 1 if the next batch is whole, having set `end`. */
static int measure_batch(struct replayer *replayer, uint32_t *end) {
    struct frame frame = {0};
    for (*end = replayer->log->frames_end; !frame.ends_batch; *end += frame.size) {
        int result = read_frame(replayer, *end, &frame);
        if (result > 0 && frame.record.sequence != replayer->replay->sequence + 1)
            return 0;
        if (result > 0)
            result = value_arrived(replayer, &frame.record);
        if (result <= 0)
            return result;
    }
    return 1;
}

/* Returns 1 if there was another batch. */
static int replay_unwitnessed_batch(struct replayer *replayer) {
    struct log_store *log = replayer->log;
    uint32_t end;
    int result = measure_batch(replayer, &end);
    while (result > 0 && log->frames_end < end) {
        struct frame frame;
        result = read_frame(replayer, log->frames_end, &frame);
        if (result < 0)
            return result;
        if (result == 0)
            return report(&segment_env(log->segment)->storage->reporter, -EIO,
                          "a log record that was just read cannot be read again");
        log_list_frame(log, &frame);
        int error = log->unwitnessed_lines.failed ? -ENOMEM : apply_frame(replayer, &frame);
        if (error)
            return error;
    }
    return result;
}

/* The index may also have batches that had no witness. Replaying them again changes nothing. */
int log_store_inherit(struct log_store *log, const struct log_store *earlier) {
    if (segment_identity(log->segment) != segment_identity(earlier->segment) ||
        earlier->witnesses_end == 0 || log->shape.witness_bytes != earlier->shape.witness_bytes ||
        log->shape.frame_bytes != earlier->shape.frame_bytes || log->witnesses_end > 0)
        return 0;
    log->frames_end = log->witnessed_end = earlier->witnessed_end;
    log->witnesses_end = log->written_witnesses_end = earlier->witnesses_end;
    log->values_end = log->witnessed_values_end = earlier->witnessed_values_end;
    log->last_sequence = log->witnessed_sequence = earlier->witnessed_sequence;
    for (size_t i = 0; i < LOG_MARKS; i++)
        log->marks[i] = earlier->marks[i];
    log->shared_bytes = log->witnessed_shared_bytes = earlier->witnessed_shared_bytes;
    buffer_put_bytes(&log->lenders, earlier->lenders.data, earlier->lenders.size);
    return log->lenders.failed ? -ENOMEM : log_index_copy(log->index, earlier->index);
}

int log_store_replay(struct log_store *log, struct log_replay *replay) {
    replay->sequence = max_u64(replay->sequence, log->witnessed_sequence);
    struct replayer replayer = {
        .log = log,
        .replay = replay,
        .witnesses = {.segment = log->segment, .end = log->shape.witness_bytes},
        .frames = {.segment = log->segment, .end = log->frames_limit},
        .values = {.segment = log->values, .end = segment_size(log->values)}};
    int result;
    do
        result = replay_witness(&replayer);
    while (result > 0);
    uint64_t witnessed_sequence = replay->sequence;
    if (result == 0) {
        do
            result = replay_unwitnessed_batch(&replayer);
        while (result > 0);
    }
    if (replay->sequence > witnessed_sequence && witnessed_sequence < replay->witnessed_sequence) {
        segment_report_damage(log->segment, log->witnesses_end, "log witness");
        replay->lost_witness = true;
    }
    buffer_free(&replayer.witnesses.bytes);
    buffer_free(&replayer.frames.bytes);
    buffer_free(&replayer.values.bytes);
    buffer_free(&replayer.witness);
    buffer_free(&replayer.frame);
    buffer_free(&replayer.value);
    return result;
}
