/* What a log's segment holds: an area of witnesses, and then an area of frames.
 *
 * A frame is one sealed record. After each sync, a witness lists the frames that the sync made
 * durable, with their sizes and keys. A bad frame that no witness lists is a torn tail. One that a
 * witness lists is damage, and the witness says which key was lost and where the next frame is. */
#ifndef SILT_LOG_FORMAT_H
#define SILT_LOG_FORMAT_H

#include "kv/segment/segment.h"
#include "kv/store/record.h"

enum {
    FRAME_FIELDS_BYTES = 4, /* of its header, behind the seal */
    FRAME_OVERHEAD_MAX_BYTES =
        SEAL_MAX_BYTES + FRAME_FIELDS_BYTES + VARINT_MAX_BYTES + RECORD_OVERHEAD_MAX_BYTES,
    FRAME_MAX_BYTES = FRAME_OVERHEAD_MAX_BYTES + SILT_NAME_MAX + SILT_VALUE_MAX,

    WITNESS_FIELDS_BYTES = 8,
    WITNESS_START_MAX_BYTES = RENEWABLE_SEAL_MAX_BYTES + WITNESS_FIELDS_BYTES + VARINT_MAX_BYTES,
    WITNESS_OVERHEAD_MAX_BYTES = 4 + VARINT_MAX_BYTES + 2, /* for each frame, besides its name */
};

struct frame {
    struct record record; /* without the name's hash */
    uint32_t size;
    bool ends_batch;
};

static inline size_t frame_header_bytes(const struct segment *segment) {
    return segment_seal_bytes(segment) + FRAME_FIELDS_BYTES;
}

/* A later opening writes witnesses too, perhaps where an earlier one or a copy's has. */
static inline size_t witness_header_bytes(const struct segment *segment) {
    return segment_renewable_seal_bytes(segment) + WITNESS_FIELDS_BYTES;
}

/* Appends a frame, and sets its size. It is then sealed for its place. */
void frame_encode(struct frame *frame, const struct segment *segment, struct buffer *out);
void frame_seal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset);

/* What a frame's header claims its size to be. */
uint32_t frame_claimed_size(struct slice header);

/* Unsealing comes first, and changes the bytes. Decoding fails if that has. */
bool frame_unseal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset);
bool frame_decode(struct slice bytes, const struct segment *segment, struct frame *frame);

/* A witness's line about one frame. It decodes to a tombstone, or else to a RECORD_LOST. */
void witness_line_encode(const struct frame *frame, struct buffer *out);
void witness_line_decode(struct cursor *cursor, struct frame *frame);

/* Appends the witness that will lie at `offset`, for lines about the frames from `first_frame` on.
 */
void witness_encode(struct slice lines, uint32_t first_frame, const struct segment *segment,
                    uint64_t offset, struct buffer *out);

uint32_t witness_claimed_size(struct slice header);

/* Here decoding begins with unsealing. */
bool witness_unseal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset);
bool witness_decode(uint8_t *bytes, size_t size, uint32_t first_frame,
                    const struct segment *segment, uint64_t offset, struct slice *lines);

#endif
