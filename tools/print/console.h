/* What every program prints alike: messages, lines and progress. Whatever is printed through these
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

/* Shows progress if stderr is a terminal, until `done` reaches `total`. */
void console_progress(const char *activity, uint64_t done, uint64_t total);

/* The same, for work whose total is unknown. console_progress ends it. */
void console_tally(const char *activity, uint64_t files, uint64_t bytes);

/* The status to exit with, given that stdout may turn out to have failed. */
int console_finish(int status);

#endif
