/* The table is the programs' own --help, so it cannot fall behind them. An entry there is a line
 * that starts with two spaces: its words, and after a wider gap or in a later column their meaning.
 */
#include "tools/cli/completion.h"

#include <ctype.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kv/base/codec.h"
#include "tools/print/console.h"

enum { HELP_MAX_BYTES = 8192 };

enum entry_kind { ENTRY_WORD, ENTRY_OPTION, ENTRY_MOUNT_OPTION };

/* The values that the help gives only in prose. */
static const struct {
    const char *option, *value;
} values[] = {
    {"--compress", "none"}, {"--compress", "zstd"}, {"durable", "bucket"}, {"durable", "host"}};

struct offer {
    const char *word; /* as far as it has been typed */
    size_t kept;      /* how much of that comes before the part to complete */
    struct buffer made;
};

static void offer(struct offer *offer, struct slice name, const char *meaning) {
    const char *typed = offer->word + offer->kept;
    char entry[128];
    int size = snprintf(entry, sizeof entry, "\n%.*s\n", (int)name.size, name.data);
    if (strlen(typed) > name.size || strncmp(typed, entry + 1, strlen(typed)) != 0 ||
        (offer->made.size && memmem(offer->made.data, offer->made.size, entry, strlen(entry))))
        return;
    buffer_put_bytes(&offer->made, entry, min_u64((size_t)size, sizeof entry - 1));
    printf("%.*s%.*s\t%.*s\n", (int)offer->kept, offer->word, (int)name.size, name.data,
           (int)strcspn(meaning, "\n"), meaning);
}

/* It is empty if the program or the command is unknown. */
static void read_help(char *program, char *command, char help[HELP_MAX_BYTES]) {
    char option[] = "--help",
         *words[] = {program, command ? command : option, command ? option : NULL, NULL};
    int ends[2];
    pid_t child;
    size_t size = 0;
    posix_spawn_file_actions_t actions;
    help[0] = '\0';
    if (pipe2(ends, O_CLOEXEC) != 0)
        return;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    bool is_running = posix_spawnp(&child, program, &actions, NULL, words, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    for (ssize_t got; (got = read(ends[0], help + size, HELP_MAX_BYTES - 1 - size)) > 0;)
        size += (size_t)got;
    help[size] = '\0';
    close(ends[0]);
    if (is_running)
        waitpid(child, NULL, 0);
}

static enum entry_kind kind_of(const char *entry) {
    if (strncmp(entry, "-o ", strlen("-o ")) == 0)
        return ENTRY_MOUNT_OPTION;
    return *entry == '-' ? ENTRY_OPTION : ENTRY_WORD;
}

/* Passes over the rest of a list of names, and their value in capitals. */
static const char *meaning_of(const char *names) {
    const char *end = names + strcspn(names, " \n");
    while (*end == ' ' &&
           (end[-1] == ',' || (isupper((uint8_t)end[1]) && !islower((uint8_t)end[2]))))
        end += 1 + strcspn(end + 1, " \n");
    return end + strspn(end, " ");
}

static void offer_entries(struct offer *made, const char *help, enum entry_kind kind) {
    for (const char *line = help; (line = strstr(line, "\n  "));) {
        line += strlen("\n  ");
        if (*line == ' ' || kind_of(line) != kind)
            continue;
        const char *names = kind == ENTRY_MOUNT_OPTION ? line + strlen("-o ") : line;
        for (const char *name = names; name;) {
            size_t size = strcspn(name, " ,=\n");
            offer(made, (struct slice){(const uint8_t *)name, size + (name[size] == '=')},
                  meaning_of(names));
            name = name[size] == ',' ? name + size + strlen(", ") : NULL;
        }
    }
}

static void offer_values(struct offer *made, struct slice option) {
    for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
        if (slice_equal(option, slice_of_text(values[i].option)))
            offer(made, slice_of_text(values[i].value), "");
    }
}

static void offer_mount_options(struct offer *made, const char *help) {
    const char *comma = strrchr(made->word, ','), *last = comma ? comma + 1 : made->word;
    size_t size = strcspn(last, "=");
    made->kept = (size_t)(last - made->word) + (last[size] ? size + 1 : 0);
    if (last[size])
        offer_values(made, (struct slice){(const uint8_t *)last, size});
    else
        offer_entries(made, help, ENTRY_MOUNT_OPTION);
}

/* Whether the help has the option with a value after it. */
static bool takes_value(const char *help, const char *option) {
    size_t size = strlen(option);
    for (const char *at = help; *option == '-' && (at = strstr(at, option)); at += size) {
        if (at > help && strchr(" [|", at[-1]) && at[size] == ' ' &&
            isupper((uint8_t)at[size + 1]) && strstr(help, "\nExample") > at)
            return true;
    }
    return false;
}

static int count_operands(const char *help, char **words, int count) {
    int operands = 0;
    for (int i = 0; i < count; i++) {
        operands += words[i][0] != '-';
        i += takes_value(help, words[i]);
    }
    return operands;
}

/* The words follow the command. An action comes first, but what to dump follows the image. */
static void offer_arguments(struct offer *made, const char *help, const char *command, char **words,
                            int count) {
    const char *previous = count > 0 ? words[count - 1] : "";
    if (strcmp(command, "mount") == 0 &&
        (strcmp(previous, "-o") == 0 || strcmp(previous, "--options") == 0)) {
        offer_mount_options(made, help);
    } else if (made->word[0] == '-') {
        offer_entries(made, help, ENTRY_OPTION);
        offer(made, slice_of_text("--help"), "say how to use it");
    } else if (takes_value(help, previous)) {
        offer_values(made, slice_of_text(previous));
    } else if (count_operands(help, words, count) == (strcmp(command, "dump") == 0)) {
        offer_entries(made, help, ENTRY_WORD);
    }
}

int completion_print(int count, char **words) {
    if (count < 2)
        return console_misuse("--complete takes a program, and the words that follow it");
    const char *slash = strrchr(words[0], '/');
    bool has_commands = strcmp(slash ? slash + 1 : words[0], "siltfs") == 0;
    bool lists_commands =
        has_commands && (count == 2 || (count == 3 && strcmp(words[1], "help") == 0));
    char *command = has_commands && !lists_commands ? words[1] : NULL, help[HELP_MAX_BYTES];
    struct offer made = {.word = words[count - 1]};
    int first = lists_commands ? count - 1 : 1 + has_commands;
    read_help(words[0], command, help);
    offer_arguments(&made, help, command ? command : "", words + first, count - 1 - first);
    if (!command && made.word[0] == '-')
        offer(&made, slice_of_text("--version"), "name the release");
    buffer_free(&made.made);
    return EXIT_SUCCESS;
}
