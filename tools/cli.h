/* What every program does alike: messages, options and progress. Whatever is printed through these
 * is escaped, so a name cannot drive the terminal. */
#ifndef SILTFS_CLI_H
#define SILTFS_CLI_H

#include <getopt.h>
#include <stdlib.h>

#include "kv/base/codec.h"
#include "kv/silt.h"

enum {
    EXIT_MISUSE = 2,
    /* umount(8) returns before the daemon has closed the image, so the next command waits. */
    CLI_LOCK_WAIT_MS = 10000,
};

/* Comes first. Sets the name that messages start with, such as "siltfs mount". */
void cli_start(const char *program);

/* Prints the version, and returns EXIT_SUCCESS. */
int cli_version(void);

/* Sends messages to the system log from here on. */
void cli_use_syslog(void);

/* Each prints one line on stderr. They return EXIT_FAILURE and EXIT_MISUSE. */
__attribute__((format(printf, 1, 2))) int cli_fail(const char *format, ...);
__attribute__((format(printf, 1, 2))) int cli_misuse(const char *format, ...);

/* Prints one line on stdout. */
__attribute__((format(printf, 1, 2))) void cli_print(const char *format, ...);

/* Puts the image's name before each of the engine's messages. */
struct silt_reporter cli_reporter(const char *image);

/* getopt_long, except that it explains a bad option before returning '?'. */
int cli_option(int argc, char **argv, const char *letters, const struct option *options);

/* One option of a command. It takes a value unless `value` is null. */
struct cli_flag {
    const char *name;
    char letter; /* or 0 */
    bool *is_set;
    const char **value;
};

enum { CLI_GO_ON = -1 };

/* Parses all the options, whose list ends with a null name, and answers --help. Returns CLI_GO_ON,
 * or the status to exit with. */
int cli_parse(int argc, char **argv, const struct cli_flag *flags, const char *help);

/* Says that a word is none of a list that ends with a null, and suggests the nearest. */
int cli_unknown(const char *what, const char *word, const char *const *known);
int cli_suggest(const char *what, const char *word, const char *meant);

/* Takes the first operand, which must be in such a list. Explains a failure, and returns null. */
const char *cli_action(int argc, char **argv, const char *const *actions);

/* Whether stdout is a terminal that takes control codes, and whether those may be colours. */
bool cli_has_screen(void);
bool cli_has_colour(void);

/* Writes to stdout as it is. Explains a failure, and then gives -ECANCELED. `context` is unused. */
int cli_write(void *context, struct slice bytes);

/* Checks how many operands follow the options. `names` spells them for the message. */
bool cli_operands(int argc, char **argv, int least, int most, const char *names);

/* Prints the help, and returns EXIT_SUCCESS, if the option is 'h'. Otherwise EXIT_MISUSE. */
int cli_help_or_misuse(int option, const char *help);

/* Shows progress if stderr is a terminal, until `done` reaches `total`. */
void cli_progress(const char *activity, uint64_t done, uint64_t total);

/* The same, for work whose total is unknown. cli_progress ends it. */
void cli_tally(const char *activity, uint64_t files, uint64_t bytes);

/* The status to exit with, given that stdout may turn out to have failed. */
int cli_finish(int status);

#endif
