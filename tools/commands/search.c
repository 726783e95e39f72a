/* siltfs search: prints the files that match a query, as grep -rl would, with its exit status. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>
#include <utf8proc.h>

#include "meta/base/text.h"
#include "meta/search/query/query.h"
#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

enum { FOUND = 0, NOT_FOUND = 1, TROUBLE = 2, PUT_OFF = 3, CONTEXT_BYTES = 60 };

static const char help[] =
    "Usage: siltfs search [--limit N] [--lines] [-Z|--json] QUERY TARGET\n"
    "Prints the text files at or below TARGET that match, best first. It needs 'siltfs index on'.\n"
    "QUERY is words that must all occur. It may have \"a phrase\", this OR that, -excluded, "
    "prefix*,\n"
    "AND, NOT and (brackets).\n"
    "\n"
    "  --limit N    at most so many files\n"
    "  --lines      the matching lines, as PATH:NUMBER:TEXT\n"
    "  -Z, --null   end each path with NUL\n"
    "  --json       report as JSON, with scores\n"
    "\n"
    "Exit status: 0 if anything matches, 1 if nothing does, 2 for an error.\n"
    "\n" TARGET_KEY_HELP "Example: siltfs search '\"spin lock\" irq* -deprecated' ~/files/src\n";

struct request {
    const char *query;
    uint64_t limit;
    bool with_lines, with_nuls, as_json, to_terminal;

    struct slice top; /* as the user spelled it */
    struct buffer path;
    uint64_t count;
    uint64_t line_count; /* of the latest file */
};

/* Points at the fault, in a stretch of the query around it. */
static int explain_fault(const char *query, struct query_fault fault) {
    size_t start = fault.offset - min_u64(fault.offset, CONTEXT_BYTES);
    while (start > 0 && (query[start] & 0xc0) == 0x80)
        start--;
    char *before = strndup(query + start, fault.offset - start),
         *around = strndup(query + start, fault.offset - start + CONTEXT_BYTES);
    char *lead = before ? text_escape(before) : NULL, *shown = around ? text_escape(around) : NULL;
    int column = 0;
    for (const char *next = lead ? lead : ""; *next;) {
        int32_t code;
        next += utf8proc_iterate((const uint8_t *)next, -1, &code);
        column += utf8proc_charwidth(code);
    }
    console_fail("bad query: %s", fault.reason);
    fprintf(stderr, "  %s\n  %*s^\n", shown ? shown : "", column, "");
    free(before);
    free(around);
    free(lead);
    free(shown);
    return TROUBLE;
}

/* A pipe gets the bytes themselves. */
static void put_text(const struct request *request, struct slice bytes) {
    if (!request->to_terminal) {
        fwrite(bytes.data, 1, bytes.size, stdout);
        return;
    }
    for (struct cursor cursor = cursor_over(bytes); cursor.left > 0;) {
        const uint8_t *tab = memchr(cursor.data, '\t', cursor.left);
        struct slice part = cursor_bytes(&cursor, tab ? (size_t)(tab - cursor.data) : cursor.left);
        char *raw = strndup((const char *)part.data, part.size),
             *text = raw ? text_escape(raw) : NULL;
        printf("%s%s", text ? text : "", cursor_bytes(&cursor, tab != NULL).size ? "\t" : "");
        free(raw);
        free(text);
    }
}

static void end_match(const struct request *request) {
    if (request->as_json && request->count)
        fputs(request->with_lines ? "]}" : "}", stdout);
}

static void take_file(struct request *request, struct slice below, double score) {
    struct buffer *path = &request->path;
    struct slice top = request->top;
    while (below.size && top.size > 0 && top.data[top.size - 1] == '/')
        top.size--;
    buffer_reset(path, 0);
    buffer_put_bytes(path, top.data, top.size);
    buffer_put_bytes(path, "/", below.size > 0);
    buffer_put_bytes(path, below.data, below.size);
    end_match(request);
    request->count++;
    request->line_count = 0;
    if (request->as_json) {
        fputs(request->count == 1 ? "{\n  \"matches\": [" : ",", stdout);
        answer_print_value("\n    {\"path\": ", service_slice(buffer_slice(path)));
        answer_print_value(", \"score\": ", json_real(score));
        fputs(request->with_lines ? ", \"lines\": [" : "", stdout);
    } else if (!request->with_lines) {
        put_text(request, buffer_slice(path));
        putchar(request->with_nuls ? '\0' : '\n');
    }
}

/* A file may have any number of lines, so its JSON is printed a value at a time. */
static void take_line(struct request *request, uint64_t number, struct slice line) {
    if (request->as_json) {
        answer_print_value(
            request->line_count++ ? ", " : "",
            json_pack("{sI so}", "number", (json_int_t)number, "text", service_slice(line)));
        return;
    }
    put_text(request, buffer_slice(&request->path));
    printf("%c%" PRIu64 ":", request->with_nuls ? '\0' : ':', number);
    put_text(request, line);
    putchar('\n');
}

static int take_hits(void *context, struct slice bytes) {
    struct request *request = context;
    for (struct cursor cursor = cursor_over(bytes); cursor.left > 0;) {
        uint64_t number = cursor_varint(&cursor);
        struct slice text = cursor_string(&cursor, SIZE_MAX),
                     encoded = cursor_bytes(&cursor, number ? 0 : sizeof(double));
        double score = 0;
        memcpy(&score, encoded.data, encoded.size);
        if (number)
            take_line(request, number, text);
        else
            take_file(request, text, score);
    }
    return buffer_error(&request->path);
}

static int conclude(struct request *request, const struct target *target, const json_t *answer) {
    end_match(request);
    if (request->as_json && (answer || request->count))
        printf("%s\n  ],\n  \"current\": %s\n}\n", request->count ? "" : "{\n  \"matches\": [",
               answer_flag(answer, "current") ? "true" : "false");
    if (answer && !answer_flag(answer, "current"))
        console_fail(
            "%s: warning: the index is behind, and may miss files; see 'siltfs index wait'",
            target->name);
    return !answer ? TROUBLE : (request->count ? FOUND : NOT_FOUND);
}

static int ignore_progress(void *context, struct slice bytes) {
    (void)context, (void)bytes;
    return 0;
}

/* A bucket's reader must not shut its writer out. */
static bool may_update(const char *image) {
    struct mount_entry mount;
    return !image_is_distant(image) && access(image, W_OK) == 0 &&
           !mount_table_find_image(image, &mount);
}

/* An image is opened for writing only if its index turns out to be behind. */
static int search(struct request *request, char **operands, enum target_access mode) {
    struct target target;
    if (!target_open(&target, operands[0], operands[1], mode))
        return TROUBLE;
    bool is_image = target.directory_fd < 0;
    const char *top = !is_image ? operands[0] : (operands[1] ? operands[1] : "/");
    request->top = slice_of_text(top);
    if (mode == TARGET_INDEX)
        json_decref(call_run(&target, "index wait", NULL,
                             (struct channel_sink){NULL, ignore_progress, NULL}));
    json_t *arguments =
        json_pack("{so sI sb sb}", "query", call_argument(request->query), "limit",
                  (json_int_t)request->limit, "lines", request->with_lines, "insists",
                  is_image && mode != TARGET_INDEX && may_update(operands[0]));
    json_t *answer =
        call_run(&target, "search", arguments, (struct channel_sink){NULL, take_hits, request});
    int status = answer_flag(answer, "put_off") ? PUT_OFF : conclude(request, &target, answer);
    json_decref(answer);
    buffer_free(&request->path);
    return target_close(&target) ? status : TROUBLE;
}

int command_search(int argc, char **argv) {
    static struct query query;
    struct request request = {.limit = INT64_MAX, .to_terminal = isatty(STDOUT_FILENO)};
    const char *limit = NULL;
    const struct cli_flag flags[] = {{"limit", 0, NULL, &limit},
                                     {"lines", 0, &request.with_lines, NULL},
                                     {"null", 'Z', &request.with_nuls, NULL},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON || !cli_operands(argc, argv, 2, 3, "QUERY TARGET"))
        return status == CLI_GO_ON ? EXIT_MISUSE : status;
    if (limit && !count_parse(limit, &request.limit))
        return console_misuse("bad limit '%s': expected a count, such as 20", limit);
    struct query_fault fault;
    request.query = argv[optind];
    if (!query_parse(request.query, &query, &fault))
        return explain_fault(request.query, fault);
    status = search(&request, argv + optind + 1, TARGET_CONTENT);
    status = status == PUT_OFF ? search(&request, argv + optind + 1, TARGET_INDEX) : status;
    return console_finish(EXIT_SUCCESS) == EXIT_SUCCESS ? status : TROUBLE;
}
