/* Small work on text: causes, strings in buffers, and the escapes of URLs. */
#ifndef SILT_S3_TEXT_H
#define SILT_S3_TEXT_H

#include "kv/objects/objects.h"

#define TEXT_DIGITS "0123456789"
#define TEXT_LOWER "abcdefghijklmnopqrstuvwxyz"
#define TEXT_ALPHANUMERIC TEXT_DIGITS TEXT_LOWER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

/* Control characters, and bytes that are not UTF-8, become question marks. */
__attribute__((format(printf, 2, 3))) void cause_set(char cause[OBJECT_CAUSE_BYTES],
                                                     const char *format, ...);

/* Sets the cause, and has the value `error`. */
#define fail_with(cause, error, ...) (cause_set(cause, __VA_ARGS__), (error))

static inline bool text_is(struct slice text, const char *other) {
    return slice_equal(text, slice_of_text(other));
}

static inline bool text_has_only(const char *text, const char *allowed) {
    return text[strspn(text, allowed)] == '\0';
}

/* Whether it is UTF-8 with no control character. */
bool text_is_printable(struct slice text);

/* Removes `start` from the front, if it is there. */
bool text_skip(struct slice *text, const char *start);

struct slice text_trim(struct slice text);

/* The first cuts it to fit. The second allocates, and may return null. */
void text_copy(char *to, size_t capacity, struct slice text);
char *text_duplicate(struct slice text);

void text_put(struct buffer *buffer, const char *text);

/* Escapes all but the unreserved characters and those in `kept`, as signatures require. */
void text_put_escaped(struct buffer *buffer, struct slice text, const char *kept);

/* Returns false at a bad escape. A plus sign stands for a space. */
bool text_put_unescaped(struct buffer *buffer, struct slice text);

/* The contents as a string, or null if memory ran out. */
char *text_finish(struct buffer *buffer);

#endif
