/* The only file that calls zstd. */
#include "kv/base/compress.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <zdict.h>
#include <zstd.h>
#include <zstd_errors.h>

/* Saving less than a sixteenth does not pay for decompressing on every read. */
enum { MIN_SAVING_DIVISOR = 16 };

struct contexts {
    ZSTD_CCtx *compress;
    ZSTD_DCtx *decompress;
};

static pthread_once_t contexts_once = PTHREAD_ONCE_INIT;
static pthread_key_t contexts_key;
static bool contexts_key_exists;

static void contexts_free(void *pointer) {
    struct contexts *contexts = pointer;
    ZSTD_freeCCtx(contexts->compress);
    ZSTD_freeDCtx(contexts->decompress);
    free(contexts);
}

static void contexts_create_key(void) {
    contexts_key_exists = pthread_key_create(&contexts_key, contexts_free) == 0;
}

static struct contexts *contexts_of_thread(void) {
    pthread_once(&contexts_once, contexts_create_key);
    if (!contexts_key_exists)
        return NULL;
    struct contexts *contexts = pthread_getspecific(contexts_key);
    if (contexts)
        return contexts;
    contexts = calloc(1, sizeof *contexts);
    if (contexts && pthread_setspecific(contexts_key, contexts) != 0) {
        free(contexts);
        return NULL;
    }
    return contexts;
}

/* The frame leaves out the plain size and the dictionary's id, which its container knows. */
static size_t compress_frame(ZSTD_CCtx *context, void *out, size_t capacity, struct slice plain,
                             const struct compressor *compressor) {
    ZSTD_CCtx_reset(context, ZSTD_reset_session_and_parameters);
    ZSTD_CCtx_setParameter(context, ZSTD_c_contentSizeFlag, 0);
    ZSTD_CCtx_setParameter(context, ZSTD_c_dictIDFlag, 0);
    ZSTD_CCtx_refCDict(context, (const ZSTD_CDict *)compressor);
    size_t size = ZSTD_compress2(context, out, capacity, plain.data, plain.size);
    ZSTD_CCtx_reset(context, ZSTD_reset_session_and_parameters);
    return size;
}

static bool try_compress(struct buffer *out, struct slice plain, int32_t level,
                         const struct compressor *compressor) {
    struct contexts *contexts = contexts_of_thread();
    if (contexts && !contexts->compress)
        contexts->compress = ZSTD_createCCtx();
    size_t bound = ZSTD_compressBound(plain.size);
    if (!contexts || !contexts->compress || !buffer_reserve(out, bound))
        return false;
    uint8_t *frame = out->data + out->size;
    size_t size = compressor ? compress_frame(contexts->compress, frame, bound, plain, compressor)
                             : ZSTD_compressCCtx(contexts->compress, frame, bound, plain.data,
                                                 plain.size, level);
    if (ZSTD_isError(size) || size >= plain.size - plain.size / MIN_SAVING_DIVISOR)
        return false;
    out->size += size;
    return true;
}

void compress_append(struct buffer *out, struct slice plain, int32_t level) {
    if (level == 0 || !try_compress(out, plain, level, NULL))
        buffer_put_bytes(out, plain.data, plain.size);
}

void compress_append_with(struct buffer *out, struct slice plain,
                          const struct compressor *compressor) {
    if (!try_compress(out, plain, 0, compressor))
        buffer_put_bytes(out, plain.data, plain.size);
}

int decompress_in_place_with(struct buffer *bytes, size_t plain_size,
                             const struct decompressor *decompressor) {
    if (bytes->size == plain_size)
        return 0;
    struct contexts *contexts = contexts_of_thread();
    if (contexts && !contexts->decompress)
        contexts->decompress = ZSTD_createDCtx();
    struct buffer plain = {0};
    if (!contexts || !contexts->decompress || !buffer_extend(&plain, plain_size))
        return -ENOMEM;
    size_t size =
        ZSTD_decompress_usingDDict(contexts->decompress, plain.data, plain_size, bytes->data,
                                   bytes->size, (const ZSTD_DDict *)decompressor);
    buffer_free(bytes);
    *bytes = plain;
    return size == plain_size ? 0 : -EBADMSG;
}

int decompress_in_place(struct buffer *bytes, size_t plain_size) {
    return decompress_in_place_with(bytes, plain_size, NULL);
}

/* ---- Dictionaries ---- */

struct compressor *compressor_new(struct slice dictionary, int32_t level) {
    return (struct compressor *)ZSTD_createCDict(dictionary.data, dictionary.size, level);
}

void compressor_free(struct compressor *compressor) {
    ZSTD_freeCDict((ZSTD_CDict *)compressor);
}

struct decompressor *decompressor_new(struct slice dictionary) {
    return (struct decompressor *)ZSTD_createDDict(dictionary.data, dictionary.size);
}

void decompressor_free(struct decompressor *decompressor) {
    ZSTD_freeDDict((ZSTD_DDict *)decompressor);
}

void samples_add(struct samples *samples, struct slice sample) {
    buffer_put_bytes(&samples->bytes, sample.data, sample.size);
    buffer_put_bytes(&samples->sizes, &sample.size, sizeof sample.size);
}

void samples_free(struct samples *samples) {
    buffer_free(&samples->bytes);
    buffer_free(&samples->sizes);
}

int samples_train(const struct samples *samples, size_t size, struct buffer *dictionary) {
    if (samples->bytes.failed || samples->sizes.failed || !buffer_reset(dictionary, size))
        return -ENOMEM;
    size_t result = ZDICT_trainFromBuffer(dictionary->data, size, samples->bytes.data,
                                          (const size_t *)(void *)samples->sizes.data,
                                          (unsigned)(samples->sizes.size / sizeof(size_t)));
    dictionary->size = ZDICT_isError(result) ? 0 : result;
    return ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation ? -ENOMEM : 0;
}
