/* Names are bytes, and terminals and JSON want text. */
#ifndef SILTFS_TEXT_H
#define SILTFS_TEXT_H

#include <stdbool.h>

bool text_is_utf8(const char *bytes);

/* Returns valid UTF-8 with no control codes, to be freed, or null. A byte that would spoil that is
 * spelled \xNN, and a backslash is doubled. */
char *text_escape(const char *bytes);

#endif
