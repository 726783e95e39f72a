/* siltfs resize: changes how much an image may take. */
#include <ctype.h>
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs resize [--json] [--takeover] [--size] SIZE TARGET\n"
    "Grows or shrinks a file system, mounted or not. Shrinking moves whatever lies past the new\n"
    "end, while changes wait. It is safe to interrupt.\n"
    "\n"
    "  --size SIZE   such as 512M or 1.5GiB; +1G or -1G for a change; or max, which is all of a\n"
    "                block device, and no limit for a file or a bucket\n"
    "  --json        report as JSON\n"
    "  --takeover    write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs resize 40G ~/files\n";

struct request {
    char sign;      /* '+' or '-' if `bytes` is a change */
    uint64_t bytes; /* otherwise 0 is max */
    bool as_json;
};

static bool parse_size(const char *text, struct request *request) {
    if (*text == '+' || *text == '-')
        request->sign = *text++;
    else if (strcmp(text, "max") == 0)
        return true;
    return size_parse(text, &request->bytes) &&
           (request->sign || request->bytes >= SILT_CAPACITY_MIN);
}

static bool apply_change(const struct target *target, const struct request *request,
                         uint64_t *bytes) {
    if (*bytes == 0) {
        console_fail("%s: only its host limits it; give a size without a sign", target->name);
        return false;
    }
    if (request->sign == '-' && *bytes < request->bytes + SILT_CAPACITY_MIN) {
        console_fail("%s: it has %s, and must keep at least %s", target->name,
                     size_spell(*bytes).text, size_spell(SILT_CAPACITY_MIN).text);
        return false;
    }
    *bytes = request->sign == '-' ? *bytes - request->bytes
                                  : min_u64(*bytes + request->bytes, INT64_MAX);
    return true;
}

static struct spelling capacity_spell(uint64_t bytes) {
    return bytes ? size_spell(bytes) : (struct spelling){"no limit"};
}

static int run(const struct target *target, void *context) {
    const struct request *request = context;
    uint64_t before;
    if (!target_measure(target, "capacity_bytes", &before))
        return EXIT_FAILURE;
    uint64_t wanted = request->sign ? before : request->bytes;
    if (request->sign && !apply_change(target, request, &wanted))
        return EXIT_FAILURE;
    json_t *answer = call_run(target, "resize", json_pack("{sI}", "size", (json_int_t)wanted),
                              (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    json_object_set_new(answer, "capacity_bytes_before", json_integer((json_int_t)before));
    if (request->as_json)
        answer_print(answer);
    else
        console_print("Resized from %s to %s.", capacity_spell(before).text,
                      capacity_spell(answer_count(answer, "capacity_bytes")).text);
    json_decref(answer);
    return EXIT_SUCCESS;
}

/* getopt would take -1G for options. Takes such a word out, and returns it. */
static const char *set_reduction_aside(int argc, char **argv) {
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        char *word = argv[i];
        bool is_value = strncmp(argv[i - 1], "--s", 3) == 0 || strncmp(argv[i - 1], "--k", 3) == 0;
        if (word[0] == '-' && (isdigit((uint8_t)word[1]) || word[1] == '.') &&
            (!is_value || strchr(argv[i - 1], '='))) {
            memmove(argv + i, argv + i + 1, (size_t)(argc - i) * sizeof *argv);
            return word;
        }
    }
    return NULL;
}

static bool is_like_a_size(const char *word) {
    return parse_size(word, &(struct request){0}) || size_parse(word, &(uint64_t){0});
}

/* The size may also come last, as for resize2fs. */
int command_resize(int argc, char **argv) {
    struct request request = {0};
    const char *size = NULL;
    const struct cli_flag flags[] = {
        {"size", 0, NULL, &size}, {"json", 0, &request.as_json, NULL}, {0}};
    uint32_t access = TARGET_ADJUST | TARGET_WHOLE;
    const char *reduction = set_reduction_aside(argc, argv);
    argc -= reduction != NULL;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    if (size && reduction)
        return console_misuse("unexpected argument '%s'", reduction);
    size = size ? size : reduction;
    if (!size && argc - optind == 2 && !is_like_a_size(argv[optind]) &&
        is_like_a_size(argv[argc - 1])) {
        size = argv[--argc];
        argv[argc] = NULL;
    }
    if (!cli_leading_value(argc, argv, &size, "SIZE and TARGET"))
        return EXIT_MISUSE;
    if (!parse_size(size, &request))
        return console_misuse("bad size '%s': expected max, +1G, -1G, or at least %s, such as 512M",
                              size, size_spell(SILT_CAPACITY_MIN).text);
    return target_run(argc, argv, access, run, &request);
}
