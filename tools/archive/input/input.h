/* Bytes from a file, a pipe or a decompressor, which can be looked at before they are taken. */
#ifndef SILTFS_ARCHIVE_INPUT_H
#define SILTFS_ARCHIVE_INPUT_H

#include "kv/base/codec.h"
#include "tools/archive/input/fault.h"

enum { INPUT_BLOCK_BYTES = 256 << 10 };

struct producer {
    /* Appends what it has, which may be nothing. Returns 1, 0 at the end, or an error. */
    int (*produce)(void *context, struct buffer *out);
    void (*close)(void *context);
    void *context;
};

struct input {
    struct fault *fault;
    uint64_t position;
    bool has_failed; /* the bytes end early, and `fault` says why */

    bool is_seekable;
    uint64_t end;    /* if seekable, the position after the last byte */
    int fd;          /* or -1, if the bytes come from `producer` */
    uint64_t origin; /* added to a position, gives its offset in a seekable `fd` */

    struct producer producer;
    struct buffer held;
    size_t taken_bytes; /* of `held` */
    size_t read_bytes;  /* the size of the next read, which is small just after a seek */
    bool has_ended;
};

/* Takes over the descriptor. Position 0 is its present offset, which stays if it is seekable. */
struct input input_over_file(int fd, struct fault *fault);
struct input input_over_producer(struct producer producer, struct fault *fault);
void input_close(struct input *input);

/* The bytes from the position on: at least `least`, unless they end or fail. Earlier slices stay
 * valid only if that many were held already. */
struct slice input_peek(struct input *input, size_t least);

/* An input that is not seekable can only move forward, over bytes that have been peeked at. */
void input_seek(struct input *input, uint64_t position);

static inline void input_skip(struct input *input, uint64_t size) {
    input_seek(input, input->position + size);
}

/* Returns how many there were. */
uint64_t input_skip_zeros(struct input *input);

/* Seeks, and gives a cursor over exactly `size` bytes, or a failed one. */
struct cursor input_view(struct input *input, uint64_t position, uint64_t size);

/* If need be, moves the rest of the bytes to a temporary file. */
int input_make_seekable(struct input *input);

static inline bool slice_has(struct slice bytes, size_t offset, const char *magic, size_t size) {
    return bytes.size >= offset + size && memcmp(bytes.data + offset, magic, size) == 0;
}

/* `magic` is a string literal, which may hold zeros. */
#define HAS_MAGIC(bytes, offset, magic) slice_has(bytes, offset, "" magic, sizeof(magic) - 1)

static inline uint16_t cursor_u16(struct cursor *cursor) {
    uint8_t low = cursor_u8(cursor);
    return (uint16_t)(low | cursor_u8(cursor) << 8);
}

#endif
