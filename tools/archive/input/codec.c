/* Each library's streaming interface, in one shape. */
#include "tools/archive/input/codec.h"

#define ZLIB_CONST
#include <bzlib.h>
#include <lz4.h>
#include <lz4frame.h>
#include <lzma.h>
#include <stdlib.h>
#include <zlib.h>
#include <zstd.h>

static struct slice next_bytes(const struct frame *frame) {
    struct slice bytes = input_peek(frame->in, 1);
    return (struct slice){bytes.data, min_u64(bytes.size, INPUT_BLOCK_BYTES)};
}

static uint8_t *room(const struct frame *frame) {
    return frame->out->data + frame->out->size;
}

static void advance(const struct frame *frame, size_t taken_bytes, size_t made_bytes) {
    input_skip(frame->in, taken_bytes);
    frame->out->size += made_bytes;
}

static void *keep_if(bool has_started, void *state) {
    if (has_started)
        return state;
    free(state);
    return NULL;
}

/* ---- gzip ---- */

static bool gzip_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "\x1f\x8b");
}

static void *gzip_start(void) {
    enum { WITH_GZIP_WRAPPER = 16 };
    z_stream *stream = calloc(1, sizeof *stream);
    return keep_if(stream && inflateInit2(stream, MAX_WBITS + WITH_GZIP_WRAPPER) == Z_OK, stream);
}

static enum step gzip_step(struct frame *frame) {
    z_stream *stream = frame->state;
    struct slice in = next_bytes(frame);
    stream->next_in = in.data;
    stream->avail_in = (uint32_t)in.size;
    stream->next_out = room(frame);
    stream->avail_out = INPUT_BLOCK_BYTES;
    int result = inflate(stream, Z_NO_FLUSH);
    advance(frame, in.size - stream->avail_in, INPUT_BLOCK_BYTES - stream->avail_out);
    frame->damage = stream->msg && strcmp(stream->msg, "incorrect data check") == 0
                        ? "its CRC does not match"
                        : stream->msg;
    if (result == Z_OK || result == Z_BUF_ERROR)
        return STEP_MORE;
    if (result == Z_STREAM_END)
        return STEP_DONE;
    return result == Z_MEM_ERROR ? STEP_NO_MEMORY : STEP_DAMAGED;
}

static void gzip_stop(void *state) {
    inflateEnd(state);
    free(state);
}

/* ---- bzip2 ---- */

static bool bzip2_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "BZh") &&
           (HAS_MAGIC(head, 4, "1AY&SY") || HAS_MAGIC(head, 4, "\x17\x72\x45\x38\x50\x90"));
}

static void *bzip2_start(void) {
    bz_stream *stream = calloc(1, sizeof *stream);
    return keep_if(stream && BZ2_bzDecompressInit(stream, 0, 0) == BZ_OK, stream);
}

static enum step bzip2_step(struct frame *frame) {
    bz_stream *stream = frame->state;
    struct slice in = next_bytes(frame);
    stream->next_in = (char *)in.data;
    stream->avail_in = (uint32_t)in.size;
    stream->next_out = (char *)room(frame);
    stream->avail_out = INPUT_BLOCK_BYTES;
    int result = BZ2_bzDecompress(stream);
    advance(frame, in.size - stream->avail_in, INPUT_BLOCK_BYTES - stream->avail_out);
    if (result == BZ_OK || result == BZ_STREAM_END)
        return result == BZ_OK ? STEP_MORE : STEP_DONE;
    return result == BZ_MEM_ERROR ? STEP_NO_MEMORY : STEP_DAMAGED;
}

static void bzip2_stop(void *state) {
    BZ2_bzDecompressEnd(state);
    free(state);
}

/* ---- xz, lzip and lzma ---- */

static bool xz_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "\xfd\x37zXZ\0");
}

static bool lzip_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "LZIP\0") || HAS_MAGIC(head, 0, "LZIP\1");
}

/* It has no magic number, only fields that are likely or not. */
static bool lzma_matches(struct slice head) {
    enum { PROPERTIES_MAX = 224, USUAL_PROPERTIES = 0x5d, SIZE_BITS_MAX = 40 };
    struct cursor cursor = cursor_over(head);
    uint8_t properties = cursor_u8(&cursor);
    uint32_t dictionary_bytes = cursor_u32(&cursor);
    uint64_t size = cursor_u64(&cursor);
    bool is_round = dictionary_bytes > 0 && dictionary_bytes % 2048 == 0;
    bool has_likely_size = size == UINT64_MAX || (size >> SIZE_BITS_MAX == 0 &&
                                                  (size > 0 || properties == USUAL_PROPERTIES));
    return cursor_u8(&cursor) == 0 && !cursor.failed && properties > 0 &&
           properties <= PROPERTIES_MAX && is_round && has_likely_size;
}

static void *xz_start(void) {
    lzma_stream *stream = calloc(1, sizeof *stream);
    return keep_if(stream && lzma_stream_decoder(stream, UINT64_MAX, LZMA_TELL_UNSUPPORTED_CHECK) ==
                                 LZMA_OK,
                   stream);
}

static void *lzip_start(void) {
    lzma_stream *stream = calloc(1, sizeof *stream);
    return keep_if(stream && lzma_lzip_decoder(stream, UINT64_MAX, 0) == LZMA_OK, stream);
}

static void *lzma_start(void) {
    lzma_stream *stream = calloc(1, sizeof *stream);
    return keep_if(stream && lzma_alone_decoder(stream, UINT64_MAX) == LZMA_OK, stream);
}

static enum step xz_step(struct frame *frame) {
    lzma_stream *stream = frame->state;
    struct slice in = next_bytes(frame);
    stream->next_in = in.data;
    stream->avail_in = in.size;
    stream->next_out = room(frame);
    stream->avail_out = INPUT_BLOCK_BYTES;
    lzma_ret result = lzma_code(stream, LZMA_RUN);
    advance(frame, in.size - stream->avail_in, INPUT_BLOCK_BYTES - stream->avail_out);
    if (result == LZMA_OPTIONS_ERROR || result == LZMA_UNSUPPORTED_CHECK)
        frame->damage = "it has an option that liblzma does not know";
    if (result == LZMA_OK || result == LZMA_BUF_ERROR)
        return STEP_MORE;
    if (result == LZMA_STREAM_END)
        return STEP_DONE;
    return result == LZMA_MEM_ERROR ? STEP_NO_MEMORY : STEP_DAMAGED;
}

static void xz_stop(void *state) {
    lzma_end(state);
    free(state);
}

/* ---- zstd ---- */

/* lz4 has the same skippable frames. */
static bool zstd_matches(struct slice head) {
    uint32_t magic = head.size >= sizeof magic ? load_u32(head.data) : 0;
    return magic == ZSTD_MAGICNUMBER ||
           (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

static void *zstd_start(void) {
    ZSTD_DCtx *context = ZSTD_createDCtx();
    if (context)
        ZSTD_DCtx_setParameter(context, ZSTD_d_windowLogMax,
                               ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    return context;
}

static enum step zstd_step(struct frame *frame) {
    struct slice bytes = next_bytes(frame);
    ZSTD_inBuffer in = {bytes.data, bytes.size, 0};
    ZSTD_outBuffer out = {room(frame), INPUT_BLOCK_BYTES, 0};
    size_t result = ZSTD_decompressStream(frame->state, &out, &in);
    advance(frame, in.pos, out.pos);
    if (!ZSTD_isError(result))
        return result ? STEP_MORE : STEP_DONE;
    frame->damage = ZSTD_getErrorName(result);
    return STEP_DAMAGED;
}

static void zstd_stop(void *state) {
    ZSTD_freeDCtx(state);
}

/* ---- lz4 ---- */

static bool lz4_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "\x04\x22\x4d\x18");
}

static void *lz4_start(void) {
    LZ4F_dctx *context;
    return LZ4F_isError(LZ4F_createDecompressionContext(&context, LZ4F_VERSION)) ? NULL : context;
}

static enum step lz4_step(struct frame *frame) {
    struct slice in = next_bytes(frame);
    size_t made_bytes = INPUT_BLOCK_BYTES;
    size_t result =
        LZ4F_decompress(frame->state, room(frame), &made_bytes, in.data, &in.size, NULL);
    if (LZ4F_isError(result)) {
        frame->damage = LZ4F_getErrorName(result);
        return STEP_DAMAGED;
    }
    advance(frame, in.size, made_bytes);
    return result ? STEP_MORE : STEP_DONE;
}

static void lz4_stop(void *state) {
    LZ4F_freeDecompressionContext(state);
}

/* ---- The older lz4, which is the kernel's: a magic number, and blocks that each have a size ----
 */

enum { OLD_LZ4_WORD_BYTES = 4, OLD_LZ4_BLOCK_BYTES = 8 << 20 };

static bool old_lz4_matches(struct slice head) {
    return HAS_MAGIC(head, 0, "\x02\x21\x4c\x18");
}

static void *old_lz4_start(void) {
    return calloc(1, sizeof(bool));
}

/* Nothing marks the end but a short block, or a word that cannot be a size. */
static enum step old_lz4_step(struct frame *frame) {
    bool *has_begun = frame->state;
    input_skip(frame->in, *has_begun ? 0 : OLD_LZ4_WORD_BYTES);
    *has_begun = true;
    struct cursor word = cursor_over(input_peek(frame->in, OLD_LZ4_WORD_BYTES));
    uint32_t size = cursor_u32(&word);
    if (size == 0 || size > LZ4_COMPRESSBOUND(OLD_LZ4_BLOCK_BYTES))
        return STEP_DONE;
    struct slice in = input_peek(frame->in, OLD_LZ4_WORD_BYTES + size);
    if (in.size < OLD_LZ4_WORD_BYTES + size)
        return STEP_MORE;
    if (!buffer_reserve(frame->out, OLD_LZ4_BLOCK_BYTES))
        return STEP_NO_MEMORY;
    int made_bytes = LZ4_decompress_safe((const char *)in.data + OLD_LZ4_WORD_BYTES,
                                         (char *)room(frame), (int)size, OLD_LZ4_BLOCK_BYTES);
    if (made_bytes < 0)
        return STEP_DAMAGED;
    advance(frame, OLD_LZ4_WORD_BYTES + size, (size_t)made_bytes);
    return made_bytes == OLD_LZ4_BLOCK_BYTES ? STEP_MORE : STEP_DONE;
}

static const struct codec codecs[] = {
    {"gzip", gzip_matches, gzip_start, gzip_step, gzip_stop},
    {"bzip2", bzip2_matches, bzip2_start, bzip2_step, bzip2_stop},
    {"xz", xz_matches, xz_start, xz_step, xz_stop},
    {"lzip", lzip_matches, lzip_start, xz_step, xz_stop},
    {"zstd", zstd_matches, zstd_start, zstd_step, zstd_stop},
    {"lz4", lz4_matches, lz4_start, lz4_step, lz4_stop},
    {"lz4", old_lz4_matches, old_lz4_start, old_lz4_step, free},
    {"lzma", lzma_matches, lzma_start, xz_step, xz_stop},
};

const struct codec *codec_find(struct slice head) {
    for (size_t i = 0; i < sizeof codecs / sizeof *codecs; i++) {
        if (codecs[i].matches(head))
            return &codecs[i];
    }
    return NULL;
}
