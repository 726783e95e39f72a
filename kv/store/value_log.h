/* The value log: segments of large values, back to back, with nothing between them. A value's
 * sizes and seal are in its pointer, so it can be moved without being understood. */
#ifndef SILT_VALUE_LOG_H
#define SILT_VALUE_LOG_H

#include "kv/segment/dictionary.h"

enum {
    /* Larger values leave the tables. */
    VALUE_INLINE_MAX_BYTES = 5 << 10,
    VALUE_POINTER_MAX_BYTES = 4 * VARINT_MAX_BYTES + VOUCHER_BYTES,
};

struct value_pointer {
    uint64_t segment;
    uint64_t offset;
    uint32_t stored_bytes;
    uint32_t plain_bytes;
    uint8_t seal_bytes;
    uint8_t seal[VOUCHER_BYTES]; /* a checksum or, if it is encrypted, a voucher */
};

static inline struct silt_address value_address(const struct value_pointer *pointer) {
    return (struct silt_address){pointer->segment, pointer->offset};
}

static inline int address_compare(struct silt_address a, struct silt_address b) {
    if (a.segment != b.segment)
        return a.segment < b.segment ? -1 : 1;
    return (a.offset > b.offset) - (a.offset < b.offset);
}

void value_pointer_encode(const struct value_pointer *pointer, struct buffer *out);
bool value_pointer_decode(struct slice bytes, struct value_pointer *pointer);

/* Appends the stored form of `plain`. The pointer's offset is within `out`. */
struct value_pointer value_pack(const struct segment_env *env, struct slice plain,
                                struct buffer *out);

/* The same, for a segment that will have the compressor's dictionary. */
struct value_pointer value_pack_with(const struct segment_env *env,
                                     const struct compressor *compressor, struct slice plain,
                                     struct buffer *out);

/* Whether the stored form is whole. It is decrypted in place. */
bool value_unseal(const struct segment_env *env, const struct value_pointer *pointer,
                  struct buffer *stored);

/* Replaces the buffer's contents with the verified, plain value. */
int value_read(const struct segment *segment, const struct value_pointer *pointer,
               struct buffer *out);

/* Writes values to new segments. Set the first three fields, and zero the rest. */
struct value_writer {
    const struct segment_env *env;
    uint64_t segment_bytes;
    struct dictionary *dictionary; /* that all the values are compressed with, or null */
    struct segment *segment;
    struct buffer unwritten;
    struct buffer finished; /* of struct segment * */
};

/* Takes a stored form, and sets the pointer's segment and offset. */
int value_writer_add(struct value_writer *writer, struct slice stored,
                     struct value_pointer *pointer);

/* The segments stay the writer's. Retain those that should outlive it. */
int value_writer_finish(struct value_writer *writer, struct segment ***segments, size_t *count);
void value_writer_destroy(struct value_writer *writer);

#endif
