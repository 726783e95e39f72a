/* Text is UTF-16 if it has that byte order mark, Windows-1252 if most of its high bytes are not
 * UTF-8, and otherwise UTF-8, in which a stray byte is taken as Windows-1252. */
#include "meta/search/words/decode.h"

#include <utf8proc.h>

enum { REPLACEMENT = 0xfffd, UTF8_MAX_BYTES = 4, CONTROLS_IN_TEXT_MAX_PERCENT = 2 };

/* Elsewhere it is the same as Unicode. */
static const uint16_t windows_1252[0x20] = {
    0x20ac, 0x0081, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
    0x2039, 0x0152, 0x008d, 0x017d, 0x008f, 0x0090, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
    0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0x009d, 0x017e, 0x0178};

static size_t ascii_prefix(struct slice bytes) {
    size_t size = 0;
    while (size + sizeof(uint64_t) <= bytes.size &&
           !(load_u64(bytes.data + size) & 0x8080808080808080U))
        size += sizeof(uint64_t);
    while (size < bytes.size && bytes.data[size] < 0x80)
        size++;
    return size;
}

/* The length of the character that starts here, or 0. */
static size_t utf8_length(const struct cursor *cursor) {
    int32_t code;
    ssize_t length =
        utf8proc_iterate(cursor->data, (ssize_t)min_u64(cursor->left, UTF8_MAX_BYTES), &code);
    return length > 0 ? (size_t)length : 0;
}

static struct slice take_ascii(struct cursor *cursor) {
    return cursor_bytes(cursor, ascii_prefix((struct slice){cursor->data, cursor->left}));
}

/* Short random data may well have no NUL. */
static bool has_many_controls(struct slice bytes) {
    size_t controls = 0;
    for (size_t i = 0; i < bytes.size; i++)
        controls += bytes.data[i] < '\a' || (bytes.data[i] > '\r' && bytes.data[i] < ' ' &&
                                             bytes.data[i] != 0x1a && bytes.data[i] != 0x1b);
    return controls * 100 > bytes.size * CONTROLS_IN_TEXT_MAX_PERCENT;
}

static enum encoding guess_from_bytes(struct slice bytes, bool is_last) {
    size_t characters = 0, strays = 0;
    for (struct cursor cursor = cursor_over(bytes);
         take_ascii(&cursor), cursor.left >= (is_last ? 1 : UTF8_MAX_BYTES);) {
        size_t length = utf8_length(&cursor);
        ++*(length ? &characters : &strays);
        cursor_bytes(&cursor, length ? length : 1);
    }
    if (strays <= characters)
        return ENCODING_UTF8;
    return has_many_controls(bytes) ? ENCODING_BINARY : ENCODING_WINDOWS_1252;
}

static bool take_mark(struct cursor *cursor, const char *mark) {
    bool found = cursor->left >= strlen(mark) && memcmp(cursor->data, mark, strlen(mark)) == 0;
    cursor_bytes(cursor, found ? strlen(mark) : 0);
    return found;
}

static enum encoding guess(struct cursor *cursor, bool is_last) {
    if (take_mark(cursor, "\xef\xbb\xbf"))
        return ENCODING_UTF8;
    if (take_mark(cursor, "\xff\xfe"))
        return ENCODING_UTF16LE;
    return take_mark(cursor, "\xfe\xff")
               ? ENCODING_UTF16BE
               : guess_from_bytes((struct slice){cursor->data, cursor->left}, is_last);
}

static void put_code(struct buffer *text, uint32_t code) {
    uint8_t bytes[UTF8_MAX_BYTES];
    buffer_put_bytes(text, bytes, (size_t)utf8proc_encode_char((int32_t)code, bytes));
}

static void decode_bytes(struct decoder *decoder, struct cursor *cursor, bool is_last) {
    for (;;) {
        struct slice plain = take_ascii(cursor);
        buffer_put_bytes(&decoder->text, plain.data, plain.size);
        if (cursor->left < (is_last ? 1 : UTF8_MAX_BYTES))
            return;
        size_t length = decoder->encoding == ENCODING_UTF8 ? utf8_length(cursor) : 0;
        struct slice taken = cursor_bytes(cursor, length ? length : 1);
        if (length)
            buffer_put_bytes(&decoder->text, taken.data, length);
        else
            put_code(&decoder->text,
                     taken.data[0] < 0xa0 ? windows_1252[taken.data[0] - 0x80] : taken.data[0]);
    }
}

static uint32_t peek_unit(const struct decoder *decoder, const uint8_t *bytes) {
    size_t low = decoder->encoding == ENCODING_UTF16BE;
    return bytes[low] | (uint32_t)bytes[1 - low] << 8;
}

static void decode_units(struct decoder *decoder, struct cursor *cursor, bool is_last) {
    while (cursor->left >= (is_last ? 2 : 4)) {
        uint32_t code = peek_unit(decoder, cursor_bytes(cursor, 2).data);
        if (code >> 10 == 0xd800 >> 10 && cursor->left >= 2 &&
            peek_unit(decoder, cursor->data) >> 10 == 0xdc00 >> 10)
            code = 0x10000 + ((code & 0x3ff) << 10 |
                              (peek_unit(decoder, cursor_bytes(cursor, 2).data) & 0x3ff));
        put_code(&decoder->text, code >> 11 == 0xd800 >> 11 ? REPLACEMENT : code);
    }
}

size_t decode_piece(struct decoder *decoder, struct slice bytes, bool is_last, struct slice *text) {
    struct cursor cursor = cursor_over(bytes);
    if (decoder->encoding == ENCODING_UNKNOWN)
        decoder->encoding = guess(&cursor, is_last);
    *text = (struct slice){cursor.data, cursor.left};
    bool is_wide = decoder->encoding == ENCODING_UTF16LE || decoder->encoding == ENCODING_UTF16BE;
    bool is_converted =
        is_wide || (decoder->encoding != ENCODING_BINARY && ascii_prefix(*text) < text->size);
    if (is_converted) {
        buffer_reset(&decoder->text, 0);
        (is_wide ? decode_units : decode_bytes)(decoder, &cursor, is_last);
        *text = buffer_slice(&decoder->text);
    }
    if (decoder->encoding == ENCODING_BINARY || (text->size && memchr(text->data, 0, text->size))) {
        decoder->encoding = ENCODING_BINARY;
        text->size = 0;
    }
    return bytes.size - (is_converted && !is_last ? cursor.left : 0);
}
