/* getopt_long does the parsing. A mistyped word is matched to a known one by edit distance. */
#include "tools/cli/arguments.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "tools/print/console.h"

enum { HELP_OPTION = 256, FIRST_LONG_OPTION, WORD_MAX_BYTES = 32 };

/* How many letters must be added, dropped, changed or swapped with a neighbour. */
static size_t edit_distance(const char *a, const char *b) {
    size_t rows = strnlen(a, WORD_MAX_BYTES), columns = strnlen(b, WORD_MAX_BYTES);
    size_t cost[WORD_MAX_BYTES + 1][WORD_MAX_BYTES + 1] = {{0}};
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            cost[i][j] = i && j ? min_u64(min_u64(cost[i - 1][j], cost[i][j - 1]) + 1,
                                          cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]))
                                : i + j;
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                cost[i][j] = min_u64(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[rows][columns];
}

/* The known word that is most like a mistyped one, if any is near enough. */
struct guess {
    const char *word, *nearest;
    size_t distance;
};

static struct guess guess_start(const char *word) {
    return (struct guess){word, NULL, 2 + (strlen(word) > 4)};
}

static void guess_consider(struct guess *guess, const char *known) {
    size_t length = strlen(guess->word);
    bool is_prefix = length > 2 && strncmp(guess->word, known, length) == 0;
    size_t distance = is_prefix ? 0 : edit_distance(guess->word, known);
    if (distance < guess->distance)
        *guess = (struct guess){guess->word, known, distance};
}

static void refuse_long_option(const char *word, const struct option *options) {
    char name[WORD_MAX_BYTES];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word + 2, "="), word + 2);
    struct guess guess = guess_start(name);
    for (; options->name; options++)
        guess_consider(&guess, options->name);
    if (!guess.nearest)
        console_misuse("unknown option '%s'", word);
    else if (strcmp(guess.nearest, name) == 0)
        console_misuse("option '--%s' takes no value", name);
    else
        console_fail("unknown option '%s'; did you mean '--%s'?", word, guess.nearest);
}

int cli_option(int argc, char **argv, const char *letters, const struct option *options) {
    char quiet_letters[32];
    snprintf(quiet_letters, sizeof quiet_letters, ":%s", letters);
    int before = optind, option = getopt_long(argc, argv, quiet_letters, options, NULL);
    if (option != '?' && option != ':')
        return option;
    const char *word = argv[optind - 1]; /* unless more letters follow in the same word */
    if (option == ':')
        console_misuse("option '%s' needs a value", word);
    else if (optind > before && strncmp(word, "--", 2) == 0)
        refuse_long_option(word, options);
    else
        console_misuse("unknown option '-%c'", optopt);
    return '?';
}

int cli_parse(int argc, char **argv, const struct cli_flag *flags, const char *help) {
    if (argc == 2 && strcmp(argv[1], "-h") == 0)
        return cli_help_or_misuse('h', help);
    struct option options[CLI_FLAGS_MAX + 2] = {{"help", no_argument, NULL, HELP_OPTION}};
    char letters[2 * CLI_FLAGS_MAX + 2] = "h", *end = letters + 1;
    for (int i = 0; flags[i].name; i++) {
        assert(i < CLI_FLAGS_MAX);
        options[i + 1] =
            (struct option){flags[i].name, flags[i].value ? required_argument : no_argument, NULL,
                            flags[i].letter ? flags[i].letter : FIRST_LONG_OPTION + i};
        if (flags[i].letter)
            *end++ = flags[i].letter;
        if (flags[i].letter && flags[i].value)
            *end++ = ':';
    }
    for (int option; (option = cli_option(argc, argv, letters, options)) != -1;) {
        size_t i = 0;
        while (flags[i].name && options[i + 1].val != option)
            i++;
        if (!flags[i].name)
            return cli_help_or_misuse(option == HELP_OPTION ? 'h' : option, help);
        if (flags[i].value)
            *flags[i].value = optarg;
        else
            *flags[i].is_set = true;
    }
    return CLI_GO_ON;
}

int cli_unknown(const char *what, const char *word, const char *const *known) {
    struct guess guess = guess_start(word);
    for (; *known; known++)
        guess_consider(&guess, *known);
    return guess.nearest ? cli_suggest(what, word, guess.nearest)
                         : console_misuse("unknown %s '%s'", what, word);
}

int cli_suggest(const char *what, const char *word, const char *meant) {
    console_fail("unknown %s '%s'; did you mean '%s'?", what, word, meant);
    return EXIT_MISUSE;
}

const char *cli_action(int argc, char **argv, const char *const *actions) {
    if (optind == argc) {
        console_misuse("expected an action, such as '%s'", actions[0]);
        return NULL;
    }
    const char *word = argv[optind++];
    for (size_t i = 0; actions[i]; i++) {
        if (strcmp(word, actions[i]) == 0)
            return word;
    }
    cli_unknown("action", word, actions);
    return NULL;
}

bool cli_leading_value(int argc, char **argv, const char **value, const char *names) {
    if (*value)
        return true;
    if (!cli_operands(argc, argv, 2, argc, names))
        return false;
    *value = argv[optind++];
    return true;
}

bool cli_operands(int argc, char **argv, int least, int most, const char *names) {
    int count = argc - optind;
    if (count < least)
        console_misuse("expected %s", names);
    else if (count > most)
        console_misuse("unexpected argument '%s'", argv[optind + most]);
    return count >= least && count <= most;
}

int cli_help_or_misuse(int option, const char *help) {
    if (option != 'h')
        return EXIT_MISUSE;
    fputs(help, stdout);
    return EXIT_SUCCESS;
}
