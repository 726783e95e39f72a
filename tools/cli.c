/* Messages, options and progress. */
#include "tools/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "meta/base/text.h"
#include "tools/units.h"

enum { PROGRESS_INTERVAL_MS = 100, FLAGS_MAX = 12, FIRST_LONG_OPTION = 256, WORD_MAX_BYTES = 32 };

static const char *program_name = "siltfs";
static atomic_bool logs_to_syslog;
static atomic_bool progress_shown;

/* If stderr were closed the image could get its number, and have messages written into it. */
static void occupy_standard_descriptors(void) {
    int fd;
    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);
}

void cli_start(const char *program) {
    program_name = program;
    signal(SIGPIPE, SIG_DFL); /* a reader that has seen enough ends us in silence */
    silt_handle_sigbus();
    occupy_standard_descriptors();
}

int cli_version(void) {
    printf("%s %s (format %d)\n", program_name, SILTFS_VERSION, SILT_FORMAT_VERSION);
    return EXIT_SUCCESS;
}

void cli_use_syslog(void) {
    openlog("siltfs", LOG_PID, LOG_DAEMON);
    logs_to_syslog = true;
}

static void clear_progress(void) {
    if (atomic_exchange(&progress_shown, false))
        fputs("\r\033[K", stderr);
}

/* Returns null if memory is short. */
__attribute__((format(printf, 1, 0))) static char *format_safely(const char *format,
                                                                 va_list arguments) {
    char *raw;
    if (vasprintf(&raw, format, arguments) < 0)
        return NULL;
    char *line = text_escape(raw);
    free(raw);
    return line;
}

/* Frees the line. */
static void complain(char *line, bool with_hint) {
    const char *text = line ? line : "out of memory";
    clear_progress();
    if (logs_to_syslog)
        syslog(LOG_ERR, "%s", text);
    else if (with_hint)
        fprintf(stderr, "%s: %s; see '%s --help'\n", program_name, text, program_name);
    else
        fprintf(stderr, "%s: %s\n", program_name, text);
    free(line);
}

int cli_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(format_safely(format, arguments), false);
    va_end(arguments);
    return EXIT_FAILURE;
}

int cli_misuse(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(format_safely(format, arguments), true);
    va_end(arguments);
    return EXIT_MISUSE;
}

void cli_print(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *line = format_safely(format, arguments);
    va_end(arguments);
    clear_progress();
    if (line)
        puts(line);
    else
        complain(NULL, false);
    free(line);
}

static void say(void *image, const char *message) {
    cli_fail("%s: %s", (const char *)image, message);
}

struct silt_reporter cli_reporter(const char *image) {
    return (struct silt_reporter){say, (void *)image};
}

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
        cli_misuse("unknown option '%s'", word);
    else if (strcmp(guess.nearest, name) == 0)
        cli_misuse("option '--%s' takes no value", name);
    else
        cli_fail("unknown option '%s'; did you mean '--%s'?", word, guess.nearest);
}

int cli_option(int argc, char **argv, const char *letters, const struct option *options) {
    char quiet_letters[32];
    snprintf(quiet_letters, sizeof quiet_letters, ":%s", letters);
    int before = optind, option = getopt_long(argc, argv, quiet_letters, options, NULL);
    if (option != '?' && option != ':')
        return option;
    const char *word = argv[optind - 1]; /* unless more letters follow in the same word */
    if (option == ':')
        cli_misuse("option '%s' needs a value", word);
    else if (optind > before && strncmp(word, "--", 2) == 0)
        refuse_long_option(word, options);
    else
        cli_misuse("unknown option '-%c'", optopt);
    return '?';
}

int cli_parse(int argc, char **argv, const struct cli_flag *flags, const char *help) {
    struct option options[FLAGS_MAX + 2] = {{"help", no_argument, NULL, 'h'}};
    char letters[2 * FLAGS_MAX + 2] = "h", *end = letters + 1;
    for (int i = 0; flags[i].name; i++) {
        assert(i < FLAGS_MAX);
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
            return cli_help_or_misuse(option, help);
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
                         : cli_misuse("unknown %s '%s'", what, word);
}

int cli_suggest(const char *what, const char *word, const char *meant) {
    cli_fail("unknown %s '%s'; did you mean '%s'?", what, word, meant);
    return EXIT_MISUSE;
}

const char *cli_action(int argc, char **argv, const char *const *actions) {
    if (optind == argc) {
        cli_misuse("expected an action, such as '%s'", actions[0]);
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

bool cli_has_screen(void) {
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0;
}

bool cli_has_colour(void) {
    const char *refusal = getenv("NO_COLOR");
    return cli_has_screen() && !(refusal && *refusal);
}

int cli_write(void *context, struct slice bytes) {
    (void)context;
    if (bytes.size == 0 || fwrite(bytes.data, 1, bytes.size, stdout) == bytes.size)
        return 0;
    cli_finish(EXIT_FAILURE);
    return -ECANCELED;
}

bool cli_operands(int argc, char **argv, int least, int most, const char *names) {
    int count = argc - optind;
    if (count < least)
        cli_misuse("expected %s", names);
    else if (count > most)
        cli_misuse("unexpected argument '%s'", argv[optind + most]);
    return count >= least && count <= most;
}

int cli_help_or_misuse(int option, const char *help) {
    if (option != 'h')
        return EXIT_MISUSE;
    fputs(help, stdout);
    return EXIT_SUCCESS;
}

static bool is_progress_due(void) {
    static uint64_t next_ms;
    if (next_ms == UINT64_MAX || clock_ms() < next_ms)
        return false;
    progress_shown = isatty(STDERR_FILENO);
    next_ms = progress_shown ? clock_ms() + PROGRESS_INTERVAL_MS : UINT64_MAX;
    return progress_shown;
}

void cli_progress(const char *activity, uint64_t done, uint64_t total) {
    if (done >= total)
        clear_progress();
    else if (is_progress_due())
        fprintf(stderr, "\r\033[K%s: %" PRIu64 "%%", activity, done * 100 / total);
}

void cli_tally(const char *activity, uint64_t files, uint64_t bytes) {
    if (is_progress_due())
        fprintf(stderr, "\r\033[K%s: %s%s%s", activity, files ? count_spell(files).text : "",
                files ? " files, " : "", size_spell(bytes).text);
}

int cli_finish(int status) {
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    status = cli_fail("cannot write the output: %s", strerror(errno));
    __fpurge(stdout);
    clearerr(stdout);
    return status;
}
