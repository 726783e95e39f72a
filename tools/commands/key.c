/* siltfs key: lists, adds and removes the passphrases of an encrypted file system. */
#include <inttypes.h>
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs key add [--json] [--new-key-file FILE] [--takeover] TARGET\n"
    "       siltfs key remove [--json] [--slot NUMBER] [--takeover] TARGET\n"
    "       siltfs key list [--json] TARGET\n"
    "An encrypted file system has up to 8 passphrases. To change one, add the new and then remove\n"
    "the old. Each action needs one that it has: from --key-file, the file that SILTFS_KEY_FILE\n"
    "names, SILTFS_PASSPHRASE or the terminal, in that order.\n"
    "\n"
    "  add                  add one\n"
    "  remove               remove the one that is given, unless it is the last\n"
    "  list                 show each one's slot, time and cost\n"
    "\n"
    "  --key-file FILE      holds a passphrase that it has\n"
    "  --new-key-file FILE  holds the one to add (default: ask twice)\n"
    "  --slot NUMBER        remove this one instead\n"
    "  --json               report as JSON\n"
    "  --takeover           write to a bucket whose writer has not signed off\n"
    "\n"
    "Example: siltfs key add --key-file old.key --new-key-file new.key files.img\n";

static const char *const actions[] = {"add", "remove", "list", NULL};

struct request {
    const char *action, *new_key_file, *slot_text;
    uint64_t slot;
    bool as_json;
    struct passphrase *added;
    json_t *answer;
};

static bool is_action(const struct request *request, const char *action) {
    return strcmp(request->action, action) == 0;
}

static void print_list(const json_t *keys) {
    console_print("%-4s  %-19s  %s", "Slot", "Added", "Argon2id");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        uint64_t passes = answer_count(key, "passes");
        console_print("%-4" PRIu64 "  %-19s  %s, %" PRIu64 " pass%s%s", answer_count(key, "slot"),
                      time_spell((int64_t)answer_count(key, "time")).text,
                      size_spell(answer_count(key, "memory_bytes")).text, passes,
                      passes == 1 ? "" : "es", answer_flag(key, "given") ? " (given)" : "");
    }
}

static void print(const struct request *request) {
    const json_t *answer = request->answer;
    if (request->as_json)
        answer_print(answer);
    else if (is_action(request, "list"))
        print_list(json_object_get(answer, "keys"));
    else
        console_print("%s the key in slot %" PRIu64 ".",
                      is_action(request, "add") ? "Added" : "Removed",
                      answer_count(answer, "slot"));
}

/* Returns the answer, or null. */
static json_t *ask(const struct target *target, const char *action, json_t *arguments,
                   const struct passphrase *added) {
    char command[sizeof "key remove"];
    snprintf(command, sizeof command, "key %s", action);
    struct call call;
    if (!call_begin(&call, target, command, arguments))
        return NULL;
    call_send_passphrase(&call, unlock_passphrase(target->name));
    call_send_passphrase(&call, added);
    return call_end(&call, (struct channel_sink){0});
}

static int list(const struct target *target, void *context) {
    struct request *request = context;
    bool is_encrypted;
    if (!target_is_encrypted(target, &is_encrypted))
        return EXIT_FAILURE;
    if (!is_encrypted)
        return console_fail("%s: it is not encrypted; 'siltfs send' can copy it to one that is",
                            target->name);
    request->answer = unlock_passphrase(target->name) ? ask(target, "list", NULL, NULL) : NULL;
    return request->answer ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int change(const struct target *target, void *context) {
    struct request *request = context;
    json_t *slot = request->slot_text ? json_pack("{sI}", "slot", (json_int_t)request->slot) : NULL;
    json_decref(request->answer);
    request->answer = ask(target, request->action, slot, request->added);
    return request->answer ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* It looks before it opens anything for writing, so that the usual refusals leave no trace, and so
 * that no bucket is claimed while somebody types. */
static int run(int argc, char **argv, uint32_t access, struct request *request) {
    const char *name = argv[optind];
    bool lists = is_action(request, "list");
    int status = target_run(argc, argv, TARGET_READ | (lists ? access : 0), list, request);
    if (status != EXIT_SUCCESS || lists)
        return status;
    if (is_action(request, "remove") &&
        json_array_size(json_object_get(request->answer, "keys")) == 1)
        return console_fail("%s: " LAST_KEY_TEXT, name);
    if (is_action(request, "add") &&
        !(request->added = unlock_another_passphrase(name, request->new_key_file)))
        return EXIT_FAILURE;
    return target_run(argc, argv, TARGET_ADJUST | access, change, request);
}

static int check_options(struct request *request) {
    if (request->new_key_file && !is_action(request, "add"))
        return console_misuse("--new-key-file goes with add");
    if (request->slot_text && !is_action(request, "remove"))
        return console_misuse("--slot goes with remove");
    if (request->slot_text &&
        (!count_parse(request->slot_text, &request->slot) || request->slot >= SILT_PASSPHRASES_MAX))
        return console_misuse("bad slot '%s': expected a number from 0 to %d", request->slot_text,
                              SILT_PASSPHRASES_MAX - 1);
    return CLI_GO_ON;
}

int command_key(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"new-key-file", 0, NULL, &request.new_key_file},
                                     {"slot", 0, NULL, &request.slot_text},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    uint32_t access = TARGET_WHOLE;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    request.action = cli_action(argc, argv, actions);
    if (!request.action || check_options(&request) != CLI_GO_ON ||
        !cli_operands(argc, argv, 1, 1, "TARGET"))
        return EXIT_MISUSE;
    status = run(argc, argv, access, &request);
    if (status == EXIT_SUCCESS)
        print(&request);
    json_decref(request.answer);
    passphrase_free(request.added);
    return status;
}
