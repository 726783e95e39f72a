/* siltfs send: writes a snapshot, or what it adds to an earlier one, to stdout. */
#include <ctype.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs send [--since NAME] [--resume TOKEN] [--encrypt] [--no-sharing]\n"
    "                   [--name] NAME TARGET\n"
    "Writes a stream to stdout, from which 'siltfs receive' makes the same snapshot elsewhere.\n"
    "\n"
    "  --name NAME      the snapshot to send\n"
    "  --since NAME     the replica's newest snapshot; only what differs from it is sent\n"
    "  --resume TOKEN   go on where a receive was cut short; it printed the token\n"
    "  --encrypt        encrypt the stream, with the file system's passphrase or else a new one\n"
    "  --no-sharing     send shared data once for each file, so that any release can receive it\n"
    "\n" TARGET_KEY_HELP
    "Example: siltfs send --since v1 v2 ~/files | ssh replica siltfs receive /srv/files\n";

struct request {
    const char *name, *since;
    struct silt_place from;
    bool encrypts, without_sharing;
    bool exposes; /* what is encrypted in the file system, and has yet to say so */
};

static bool parse_token(const char *token, struct silt_place *place) {
    char *end;
    place->group = strtoull(token, &end, 16);
    if (!isxdigit((uint8_t)*token) || *end != '.' || !isxdigit((uint8_t)end[1]))
        return false;
    place->resume = strtoull(end + 1, &end, 16);
    return !*end && place->group <= INT64_MAX && place->resume <= INT64_MAX;
}

static int pass_on(void *context, struct slice bytes) {
    struct request *request = context;
    if (request->exposes)
        console_fail("warning: the file system is encrypted, but this stream is plain; --encrypt "
                     "encrypts it");
    request->exposes = false;
    return console_write(NULL, bytes);
}

static int run(const struct target *target, void *context) {
    struct request *request = context;
    bool is_encrypted;
    if (!target_is_encrypted(target, &is_encrypted))
        return EXIT_FAILURE;
    const struct passphrase *passphrase = NULL;
    if (request->encrypts &&
        !(passphrase = (is_encrypted ? unlock_passphrase : unlock_new_passphrase)(target->name)))
        return EXIT_FAILURE;
    request->exposes = is_encrypted && !request->encrypts;
    json_t *arguments =
        json_pack("{so so* sI sI sb}", "snapshot", call_argument(request->name), "since",
                  call_argument(request->since), "group", (json_int_t)request->from.group, "resume",
                  (json_int_t)request->from.resume, "without_sharing", request->without_sharing);
    struct call call;
    if (!call_begin(&call, target, passphrase ? "send encrypted" : "send", arguments))
        return EXIT_FAILURE;
    call_send_passphrase(&call, passphrase);
    json_t *answer = call_end(&call, (struct channel_sink){NULL, pass_on, request});
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(answer);
    return status;
}

int command_send(int argc, char **argv) {
    struct request request = {0};
    const char *token = NULL;
    const struct cli_flag flags[] = {{"name", 0, NULL, &request.name},
                                     {"since", 0, NULL, &request.since},
                                     {"resume", 0, NULL, &token},
                                     {"encrypt", 0, &request.encrypts, NULL},
                                     {"no-sharing", 0, &request.without_sharing, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON)
        return status;
    if (!cli_leading_value(argc, argv, &request.name, "NAME and TARGET"))
        return EXIT_MISUSE;
    if (token && !parse_token(token, &request.from))
        return console_misuse(
            "bad token '%s': expected the one that 'siltfs snapshot list' shows on the replica",
            token);
    if (isatty(STDOUT_FILENO))
        return console_misuse("the output is a stream; send it to a file or a pipe");
    return target_run(argc, argv,
                      TARGET_READ | TARGET_WHOLE | (request.encrypts ? TARGET_ANY_KIND : 0U), run,
                      &request);
}
