/* Names are bytes, and terminals and JSON want text. */
#ifndef SILTFS_TEXT_H
#define SILTFS_TEXT_H

#include <stdbool.h>
#include <stdint.h>

bool text_is_utf8(const char *bytes);

/* Returns valid UTF-8 with no control codes, to be freed, or null. A byte that would spoil that is
 * spelled \xNN, and a backslash is doubled. */
char *text_escape(const char *bytes);

struct uuid_text {
    char text[sizeof "01234567-89ab-cdef-0123-456789abcdef"];
};

struct uuid_text uuid_spell(const uint8_t uuid[16]);

#endif
