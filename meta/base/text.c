/* Decoding just enough UTF-8 to tell what is safe to print. */
#include "meta/base/text.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ESCAPE_BYTES = 4, CODE_POINT_MAX = 0x10ffff, SURROGATES = 0xd800, SURROGATE_MASK = 0x7ff };

/* Returns the length of the character, or 0 if it is malformed. */
static size_t decode(const char *text, uint32_t *code) {
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)text;
    *code = bytes[0];
    if (*code < 0x80)
        return 1;
    if (*code < 0xc0 || *code >= 0xf8)
        return 0;
    size_t length = 2U + (*code >= 0xe0) + (*code >= 0xf0);
    *code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (bytes[i] & 0x3fU);
    }
    bool is_surrogate = (*code | SURROGATE_MASK) == (SURROGATES | SURROGATE_MASK);
    return *code >= least[length] && *code <= CODE_POINT_MAX && !is_surrogate ? length : 0;
}

/* C0, DEL and C1, and the codes that break lines or reorder what follows them. */
static bool is_control(uint32_t code) {
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x61c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

bool text_is_utf8(const char *bytes) {
    uint32_t code;
    for (size_t length = 1; *bytes && length; bytes += length)
        length = decode(bytes, &code);
    return *bytes == '\0';
}

char *text_escape(const char *bytes) {
    char *text = malloc(strlen(bytes) * ESCAPE_BYTES + 1), *out = text;
    if (!text)
        return NULL;
    while (*bytes) {
        uint32_t code;
        size_t length = decode(bytes, &code);
        if (length == 0 || is_control(code)) {
            out += snprintf(out, ESCAPE_BYTES + 1, "\\x%02x", (uint8_t)*bytes++);
            continue;
        }
        if (code == '\\')
            *out++ = '\\';
        out = mempcpy(out, bytes, length);
        bytes += length;
    }
    *out = '\0';
    return text;
}

struct uuid_text uuid_spell(const uint8_t uuid[16]) {
    struct uuid_text spelling;
    char *out = spelling.text;
    for (size_t i = 0; i < 16; i++)
        out += sprintf(out, "%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", uuid[i]);
    return spelling;
}
