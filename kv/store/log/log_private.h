/* The LogStore's state, shared by the files that append to it, read it and replay it.
 *
 * Invariants:
 * 1. A log found at opening is never appended to. Its tail may hold whole frames of batches that
 *    were dropped, and new frames could line up with them.
 * 2. Sequence numbers run on by one per batch, from log to log. So a log that follows a torn one
 *    cannot be replayed, and recovery yields a prefix.
 * 3. The witness area always has room for a witness of `unwitnessed_lines`.
 * 4. No two frames are sealed for one offset, so an encrypted log is frozen by any append that
 *    fails.
 * 5. The manifest says where a frozen, encrypted log ends. Genuine frames may exist beyond that,
 *    from before a crash or in the original of a copy, and must not be put back.
 * 6. An encrypted witness begins with the number of its first batch. Otherwise spoiling all of its
 *    frames would hide that batches before them have been cut away. */
#ifndef SILT_LOG_PRIVATE_H
#define SILT_LOG_PRIVATE_H

#include "kv/base/bits.h"
#include "kv/store/log/log_format.h"
#include "kv/store/log/log_index.h"
#include "kv/store/log/log_store.h"

enum { LOG_MARKS = 256 };

struct log_store {
    _Atomic uint32_t references;
    struct segment *segment;
    struct segment *values;
    struct log_index *index;
    struct log_shape shape;
    atomic_bool frozen;

    /* Offsets in the segment. Frames start at shape.witness_bytes. */
    uint32_t frames_end;
    uint32_t frames_limit; /* for replay */
    uint32_t witnessed_end;
    _Atomic uint32_t witnesses_end;
    uint32_t written_witnesses_end; /* which stays at the first that was taken and not written */

    /* As they were at `witnessed_end`; only from replay. */
    uint64_t witnessed_sequence;
    uint64_t witnessed_values_end;
    uint64_t witnessed_shared_bytes;

    uint32_t batch_count;
    uint32_t witness_count;
    uint32_t prepared_frames_end;
    uint32_t prepared_witnesses_end;
    uint64_t values_end;
    uint64_t shared_bytes;
    struct buffer lenders;
    _Atomic uint64_t last_sequence;

    /* The frame area in equal parts: the first batch to start in each, or 0 if that is unknown. */
    _Atomic uint64_t marks[LOG_MARKS];
    struct buffer unwitnessed_lines;

    /* An encrypted log's frames as they were before sealing, which spares its conversion the
     * decrypting. Null if it was replayed, or memory was short. */
    uint8_t *unsealed_frames;

    /* Scratch space for appending. */
    struct buffer frames;
    struct buffer changes;
    struct buffer pointer;
};

static inline uint64_t log_mark_bytes(const struct log_store *log) {
    return log->shape.frame_bytes / LOG_MARKS + 1;
}

static inline bool log_is_encrypted(const struct log_store *log) {
    return segment_env(log->segment)->cipher != NULL;
}

/* Has the next witness list a frame. */
static inline void log_list_frame(struct log_store *log, const struct frame *frame) {
    if (log->unwitnessed_lines.size == 0 && log_is_encrypted(log))
        buffer_put_varint(&log->unwitnessed_lines, frame->record.sequence);
    witness_line_encode(frame, &log->unwitnessed_lines);
}

/* Notes a record that points to another's value. */
static inline void log_note_share(struct log_store *log, const struct value_pointer *pointer) {
    numbers_include(&log->lenders, pointer->segment);
    log->shared_bytes += pointer->stored_bytes;
}

/* Notes a batch that starts at the end of the frames. */
static inline void log_mark_batch(struct log_store *log, uint64_t sequence) {
    _Atomic uint64_t *mark =
        &log->marks[(log->frames_end - log->shape.witness_bytes) / log_mark_bytes(log)];
    if (*mark == 0)
        *mark = sequence;
}

#endif
