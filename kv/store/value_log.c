/* Packing, reading and rewriting large values. */
#include "kv/store/value_log.h"

#include <errno.h>

enum { WRITE_BYTES = 1 << 20 };

void value_pointer_encode(const struct value_pointer *pointer, struct buffer *out) {
    buffer_put_varint(out, pointer->segment);
    buffer_put_varint(out, pointer->offset);
    buffer_put_varint(out, pointer->plain_bytes);
    buffer_put_varint(out, pointer->stored_bytes);
    buffer_put_bytes(out, pointer->seal, pointer->seal_bytes);
}

bool value_pointer_decode(struct slice bytes, struct value_pointer *pointer) {
    struct cursor cursor = cursor_over(bytes);
    pointer->segment = cursor_varint(&cursor);
    pointer->offset = cursor_bounded(&cursor, STORAGE_MAX_BYTES);
    pointer->plain_bytes = (uint32_t)cursor_bounded(&cursor, SILT_VALUE_MAX);
    pointer->stored_bytes = (uint32_t)cursor_bounded(&cursor, pointer->plain_bytes);
    pointer->seal_bytes = cursor.left == VOUCHER_BYTES ? VOUCHER_BYTES : CHECKSUM_BYTES;
    cursor_copy(&cursor, pointer->seal, pointer->seal_bytes);
    return cursor_finished(&cursor) && pointer->stored_bytes > 0;
}

static uint8_t seal_bytes_in(const struct segment_env *env) {
    return env->cipher ? VOUCHER_BYTES : CHECKSUM_BYTES;
}

static struct message message_of(uint8_t *stored, size_t size) {
    return (struct message){PURPOSE_VALUE, .body = stored, .size = size};
}

struct value_pointer value_pack_with(const struct segment_env *env,
                                     const struct compressor *compressor, struct slice plain,
                                     struct buffer *out) {
    struct value_pointer pointer = {
        .offset = out->size, .plain_bytes = (uint32_t)plain.size, .seal_bytes = seal_bytes_in(env)};
    if (compressor)
        compress_append_with(out, plain, compressor);
    else
        compress_append(out, plain, env->compression);
    if (out->failed)
        return pointer;
    uint8_t *stored = out->data + pointer.offset;
    pointer.stored_bytes = (uint32_t)(out->size - pointer.offset);
    if (env->cipher)
        cipher_encrypt_alone(env->cipher, message_of(stored, pointer.stored_bytes), pointer.seal);
    else
        store_u64(pointer.seal, checksum((struct slice){stored, pointer.stored_bytes}, env->salt));
    return pointer;
}

struct value_pointer value_pack(const struct segment_env *env, struct slice plain,
                                struct buffer *out) {
    return value_pack_with(env, NULL, plain, out);
}

bool value_unseal(const struct segment_env *env, const struct value_pointer *pointer,
                  struct buffer *stored) {
    if (pointer->seal_bytes != seal_bytes_in(env))
        return false;
    return env->cipher ? cipher_decrypt_alone(env->cipher, message_of(stored->data, stored->size),
                                              pointer->seal)
                       : checksum(buffer_slice(stored), env->salt) == load_u64(pointer->seal);
}

int value_read(const struct segment *segment, const struct value_pointer *pointer,
               struct buffer *out) {
    int error = segment_load(segment, pointer->offset, pointer->stored_bytes, out);
    if (error)
        return error;
    bool whole = value_unseal(segment_env(segment), pointer, out);
    error = whole ? segment_decompress(segment, out, pointer->plain_bytes) : -EBADMSG;
    if (error == -EBADMSG)
        segment_report_damage(segment, pointer->offset, "value");
    return error;
}

static int flush(struct value_writer *writer) {
    int error = buffer_error(&writer->unwritten);
    if (!error)
        error = segment_append(writer->segment, buffer_slice(&writer->unwritten));
    writer->unwritten.size = 0;
    return error;
}

static int close_segment(struct value_writer *writer) {
    int error = flush(writer);
    if (!error)
        error = segment_finish(writer->segment, segment_size(writer->segment));
    if (error)
        return error;
    buffer_put_bytes(&writer->finished, &writer->segment, sizeof(struct segment *));
    if (writer->finished.failed)
        return -ENOMEM;
    writer->segment = NULL;
    return 0;
}

int value_writer_add(struct value_writer *writer, struct slice stored,
                     struct value_pointer *pointer) {
    if (!writer->segment && (writer->segment = segment_new(writer->env)))
        segment_set_dictionary(writer->segment, writer->dictionary);
    if (!writer->segment)
        return -ENOMEM;
    pointer->segment = segment_id(writer->segment);
    pointer->offset = segment_size(writer->segment) + writer->unwritten.size;
    buffer_put_bytes(&writer->unwritten, stored.data, stored.size);
    if (pointer->offset + stored.size >= writer->segment_bytes)
        return close_segment(writer);
    return writer->unwritten.size >= WRITE_BYTES ? flush(writer) : buffer_error(&writer->unwritten);
}

static struct segment **finished_segments(const struct value_writer *writer, size_t *count) {
    *count = writer->finished.size / sizeof(struct segment *);
    return (struct segment **)(void *)writer->finished.data;
}

int value_writer_finish(struct value_writer *writer, struct segment ***segments, size_t *count) {
    int error = writer->segment ? close_segment(writer) : 0;
    *segments = finished_segments(writer, count);
    return error;
}

void value_writer_destroy(struct value_writer *writer) {
    size_t count;
    struct segment **segments = finished_segments(writer, &count);
    for (size_t i = 0; i < count; i++)
        segment_release(segments[i]);
    segment_release(writer->segment);
    buffer_free(&writer->unwritten);
    buffer_free(&writer->finished);
}
