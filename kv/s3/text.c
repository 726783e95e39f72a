/* Small work on text. None of it depends on the locale. */
#include "kv/s3/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static const char hex_digits[] = "0123456789ABCDEF";

static bool is_among(uint8_t byte, const char *set) {
    return byte != 0 && strchr(set, byte);
}

/* The length of the first character, or 0 if that is malformed or a control. */
static size_t printable_bytes(const uint8_t *text, size_t size) {
    static const uint32_t least[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    if (text[0] < 0xc0)
        return text[0] >= ' ' && text[0] < 0x7f;
    size_t length = 2U + (text[0] >= 0xe0) + (text[0] >= 0xf0);
    if (length > size || text[0] >= 0xf8)
        return 0;
    uint32_t point = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3fU);
    }
    bool is_surrogate = point >= 0xd800 && point < 0xe000;
    return point >= least[length] && point <= 0x10ffff && !is_surrogate ? length : 0;
}

void cause_set(char cause[OBJECT_CAUSE_BYTES], const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, OBJECT_CAUSE_BYTES, format, arguments);
    va_end(arguments);
    for (size_t at = 0, size = strlen(cause); at < size;) {
        size_t length = printable_bytes((const uint8_t *)cause + at, size - at);
        if (length == 0)
            cause[at++] = '?';
        at += length;
    }
}

bool text_is_printable(struct slice text) {
    for (size_t at = 0, length = 0; at < text.size; at += length) {
        length = printable_bytes(text.data + at, text.size - at);
        if (length == 0)
            return false;
    }
    return true;
}

bool text_skip(struct slice *text, const char *start) {
    size_t size = strlen(start);
    if (size > text->size || !text_is((struct slice){text->data, size}, start))
        return false;
    if (size > 0)
        *text = (struct slice){text->data + size, text->size - size};
    return true;
}

struct slice text_trim(struct slice text) {
    while (text.size > 0 && is_among(text.data[0], " \t\r\n"))
        text = (struct slice){text.data + 1, text.size - 1};
    while (text.size > 0 && is_among(text.data[text.size - 1], " \t\r\n"))
        text.size--;
    return text;
}

void text_copy(char *to, size_t capacity, struct slice text) {
    size_t size = min_u64(text.size, capacity - 1);
    if (size > 0)
        memcpy(to, text.data, size);
    to[size] = '\0';
}

char *text_duplicate(struct slice text) {
    return strndup(text.size ? (const char *)text.data : "", text.size);
}

void text_put(struct buffer *buffer, const char *text) {
    buffer_put_bytes(buffer, text, strlen(text));
}

void text_put_escaped(struct buffer *buffer, struct slice text, const char *kept) {
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        const char escape[] = {'%', hex_digits[byte >> 4], hex_digits[byte & 15]};
        if (is_among(byte, TEXT_ALPHANUMERIC "-._~") || is_among(byte, kept))
            buffer_put_u8(buffer, byte);
        else
            buffer_put_bytes(buffer, escape, sizeof escape);
    }
}

static uint8_t take_hex_digit(struct cursor *cursor) {
    uint8_t digit = cursor_u8(cursor);
    cursor_require(cursor, is_among(digit, TEXT_DIGITS "abcdefABCDEF"));
    return (uint8_t)((digit & 15) + (digit > '9' ? 9 : 0));
}

bool text_put_unescaped(struct buffer *buffer, struct slice text) {
    struct cursor cursor = cursor_over(text);
    while (cursor.left > 0) {
        uint8_t byte = cursor_u8(&cursor);
        if (byte == '%') {
            uint8_t high = take_hex_digit(&cursor);
            byte = (uint8_t)(high << 4 | take_hex_digit(&cursor));
        } else if (byte == '+') {
            byte = ' ';
        }
        buffer_put_u8(buffer, byte);
    }
    return !cursor.failed;
}

char *text_finish(struct buffer *buffer) {
    if (!buffer_reserve(buffer, 1))
        return NULL;
    buffer->data[buffer->size] = '\0';
    return (char *)buffer->data;
}
