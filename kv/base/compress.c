/* The only file that calls zstd. */
#include "kv/base/compress.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <zstd.h>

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

static bool try_compress(struct buffer *out, struct slice plain, int32_t level) {
    struct contexts *contexts = contexts_of_thread();
    if (contexts && !contexts->compress)
        contexts->compress = ZSTD_createCCtx();
    size_t bound = ZSTD_compressBound(plain.size);
    if (!contexts || !contexts->compress || !buffer_reserve(out, bound))
        return false;
    size_t size = ZSTD_compressCCtx(contexts->compress, out->data + out->size, bound, plain.data,
                                    plain.size, level);
    if (ZSTD_isError(size) || size >= plain.size - plain.size / MIN_SAVING_DIVISOR)
        return false;
    out->size += size;
    return true;
}

void compress_append(struct buffer *out, struct slice plain, int32_t level) {
    if (level == 0 || !try_compress(out, plain, level))
        buffer_put_bytes(out, plain.data, plain.size);
}

int decompress_in_place(struct buffer *bytes, size_t plain_size) {
    if (bytes->size == plain_size)
        return 0;
    struct contexts *contexts = contexts_of_thread();
    if (contexts && !contexts->decompress)
        contexts->decompress = ZSTD_createDCtx();
    struct buffer plain = {0};
    if (!contexts || !contexts->decompress || !buffer_extend(&plain, plain_size))
        return -ENOMEM;
    size_t size =
        ZSTD_decompressDCtx(contexts->decompress, plain.data, plain_size, bytes->data, bytes->size);
    buffer_free(bytes);
    *bytes = plain;
    return size == plain_size ? 0 : -EBADMSG;
}
