/* Parsing a command line: options, actions and operands. Each function explains a mistake. */
#ifndef SILTFS_ARGUMENTS_H
#define SILTFS_ARGUMENTS_H

#include <getopt.h>
#include <stdbool.h>

/* getopt_long, except that it explains a bad option before returning '?'. */
int cli_option(int argc, char **argv, const char *letters, const struct option *options);

/* One option of a command. It takes a value unless `value` is null. */
struct cli_flag {
    const char *name;
    char letter; /* or 0 */
    bool *is_set;
    const char **value;
};

enum { CLI_GO_ON = -1, CLI_FLAGS_MAX = 12 };

/* Parses all the options, whose list ends with a null name, and answers --help. A flag may have the
 * letter h, which then asks for help only if it stands alone. Returns CLI_GO_ON, or the status to
 * exit with. */
int cli_parse(int argc, char **argv, const struct cli_flag *flags, const char *help);

/* Says that a word is none of a list that ends with a null, and suggests the nearest. */
int cli_unknown(const char *what, const char *word, const char *const *known);
int cli_suggest(const char *what, const char *word, const char *meant);

/* Takes the first operand, which must be in such a list. Explains a failure, and returns null. */
const char *cli_action(int argc, char **argv, const char *const *actions);

/* Unless its flag has given a value, takes the first operand for that. Another must follow. */
bool cli_leading_value(int argc, char **argv, const char **value, const char *names);

/* Checks how many operands follow the options. `names` spells them for the message. */
bool cli_operands(int argc, char **argv, int least, int most, const char *names);

/* Prints the help, and returns EXIT_SUCCESS, if the option is 'h'. Otherwise EXIT_MISUSE. */
int cli_help_or_misuse(int option, const char *help);

#endif
