/* Conversion is iconv's, which never normalizes Unicode and does not depend on the locale. */
#include "tools/archive/unpack/name.h"

#include <stdlib.h>
#include <utf8proc.h>

#include "kv/base/hash.h"

static void terminate(struct buffer *name) {
    if (buffer_reserve(name, 1))
        name->data[name->size] = 0;
}

void name_set(struct buffer *name, struct slice bytes) {
    name->size = 0;
    buffer_put_bytes(name, bytes.data, bytes.size);
    terminate(name);
}

void name_set_text(struct buffer *name, const char *text) {
    name_set(name, (struct slice){(const uint8_t *)text, text ? strlen(text) : 0});
}

bool name_is_ascii(struct slice name) {
    for (size_t i = 0; i < name.size; i++) {
        if (name.data[i] >= 0x80)
            return false;
    }
    return true;
}

void name_turn_slashes(struct buffer *name) {
    for (size_t i = 0; i < name->size; i++)
        name->data[i] = name->data[i] == '\\' ? '/' : name->data[i];
}

uint64_t name_loose_hash(struct slice name, uint64_t seed) {
    uint8_t *plain = NULL;
    utf8proc_ssize_t size =
        utf8proc_map(name.data, (utf8proc_ssize_t)name.size, &plain, UTF8PROC_DECOMPOSE);
    uint64_t hash = checksum(size < 0 ? name : (struct slice){plain, (size_t)size}, seed);
    free(plain);
    return hash;
}

/* To iconv an empty name is the locale's charset, and a slash starts an option. */
bool charset_open(struct charset *charset, const char *name) {
    if (name[strspn(name, "/")] == 0)
        return false;
    charset->converter = iconv_open("UTF-8", name);
    charset->name = (intptr_t)charset->converter == -1 ? NULL : name;
    return charset->name != NULL;
}

void charset_close(struct charset *charset) {
    if (charset->name)
        iconv_close(charset->converter);
    charset->name = NULL;
}

bool charset_decode(const struct charset *charset, struct buffer *name) {
    enum { GROWTH_MAX = 12 };
    struct buffer decoded = {0};
    size_t left = name->size, room = GROWTH_MAX * (left + 1);
    if (!buffer_reserve(&decoded, room + 1)) {
        name->failed = true;
        return false;
    }
    char *in = (char *)name->data, *out = (char *)decoded.data;
    iconv(charset->converter, NULL, NULL, NULL, NULL);
    bool is_text = left == 0 || (iconv(charset->converter, &in, &left, &out, &room) == 0 &&
                                 iconv(charset->converter, NULL, NULL, &out, &room) == 0);
    if (is_text)
        name_set(name, (struct slice){decoded.data, (size_t)(out - (char *)decoded.data)});
    buffer_free(&decoded);
    return is_text;
}

bool charset_fits_paths(const struct charset *charset) {
    static const char sample[] = "../a";
    struct buffer name = {0};
    name_set_text(&name, sample);
    bool fits = charset_decode(charset, &name) && strcmp(name_text(&name), sample) == 0;
    buffer_free(&name);
    return fits;
}
