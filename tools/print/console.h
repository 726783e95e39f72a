/* What every program prints alike: messages and lines. Whatever is printed through these
 * is escaped, so a name cannot drive the terminal. */
#ifndef SILTFS_CONSOLE_H
#define SILTFS_CONSOLE_H

#include <stdlib.h>

#include "kv/base/codec.h"
#include "kv/silt.h"

enum { EXIT_MISUSE = 2 };

/* Comes first. Sets the name that messages start with, such as "siltfs mount". */
void console_start(const char *program);

/* Prints the version, and returns EXIT_SUCCESS. */
int console_version(void);

/* Sends messages to the system log from here on. */
void console_use_syslog(void);

/* Each prints one line on stderr. They return EXIT_FAILURE and EXIT_MISUSE. */
__attribute__((format(printf, 1, 2))) int console_fail(const char *format, ...);
__attribute__((format(printf, 1, 2))) int console_misuse(const char *format, ...);

/* Prints one line on stdout. */
__attribute__((format(printf, 1, 2))) void console_print(const char *format, ...);

/* Puts the image's name before each of the engine's messages. */
struct silt_reporter console_reporter(const char *image);

/* Whether stdout is a terminal that takes control codes, and whether those may be colours. */
bool console_has_screen(void);
bool console_has_colour(void);

/* Writes to stdout as it is. Explains a failure, and then gives -ECANCELED. `context` is unused. */
int console_write(void *context, struct slice bytes);

/* Puts a line on stderr, which must be a terminal, until anything else is printed. A job in the
 * background shows none. */
void console_status(const char *line);
void console_clear_status(void);

/* The status to exit with, given that stdout may turn out to have failed. */
int console_finish(int status);

#endif
