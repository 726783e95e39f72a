/* siltfs extract: unpacks a tree into a directory. */
#include <errno.h>
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "kv/base/parallel.h"
#include "kv/base/worker.h"
#include "meta/xattr/acl.h"
#include "tools/bulk/call.h"
#include "tools/bulk/tree_meter.h"
#include "tools/commands/commands.h"
#include "tools/extract/extraction.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs extract [-f] [--json] TARGET DIR\n"
    "Copies the contents of the directory TARGET, or one file, into DIR, which it makes if need "
    "be.\n"
    "It keeps links, holes, modes, times and extended attributes, and for root owners too. On an\n"
    "image it needs neither FUSE nor root. Nothing outside DIR is ever written.\n"
    "\n"
    "  -f, --force   replace files that are there already\n"
    "  --json        report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs extract files.img /src src-copy\n";

struct request {
    bool as_json;
    struct extraction extraction;
    struct tree_meter meter;
};

struct worker_state {
    _Alignas(CACHE_LINE_BYTES) struct extractor extractor;
    struct tree_meter *meter;
};

static int add_member(void *context, const struct member *member) {
    struct worker_state *state = context;
    tree_meter_count(state->meter, member);
    return extractor_add(&state->extractor, member);
}

static void complain(void *extraction, struct slice path, const char *reason) {
    extraction_leave_out(extraction, path, reason);
}

/* Each thread reads the files that it writes, so no byte passes from one to another. There are
 * two to a processor, so that one works while the other waits for the image. */
static bool extract_from_image(const struct target *target, struct request *request) {
    struct worker_state states[PARALLEL_THREADS_MAX];
    void *contexts[PARALLEL_THREADS_MAX];
    size_t threads = min_u64(2 * (uint64_t)processor_count(), PARALLEL_THREADS_MAX);
    for (size_t i = 0; i < threads; i++) {
        states[i] = (struct worker_state){extractor_new(&request->extraction), &request->meter};
        contexts[i] = &states[i];
    }
    struct export_request export = {add_member,
                                    contexts,
                                    threads,
                                    .goes_on = true,
                                    .complain = complain,
                                    .context = &request->extraction};
    struct node_handle top;
    int error = node_acquire(target->fs.trees, target->ino, &top);
    if (!error)
        error = export_tree(top.meta, top.ino, target->leaf, &export);
    node_release(&top);
    for (size_t i = 0; i < threads; i++)
        extractor_end(&states[i].extractor);
    if (error && error != -ECANCELED)
        target_explain(target->name, "extract", -error);
    return !error;
}

static bool extract_from_mount(const struct target *target, struct request *request) {
    struct worker_state state = {extractor_new(&request->extraction), &request->meter};
    json_t *answer = call_run(target, "export", json_pack("{sb}", "goes_on", true),
                              (struct channel_sink){add_member, NULL, &state});
    extractor_end(&state.extractor);
    request->extraction.failures += answer_count(answer, "skipped");
    bool is_done = answer != NULL;
    json_decref(answer);
    return is_done;
}

static bool lies_within(const char *name, const char *top) {
    char path[PATH_MAX];
    size_t size = strlen(top);
    return size && realpath(name, path) && strncmp(path, top, size) == 0 &&
           (path[size] == '\0' || path[size] == '/');
}

static bool open_destination(const struct target *target, struct extraction *extraction) {
    const char *name = extraction->name;
    extraction->owns_top = mkdir(name, S_ISDIR(target->type) ? S_IRWXU : ACCESSPERMS) == 0;
    if (extraction->owns_top || errno == EEXIST)
        extraction->top_fd = open(name, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (extraction->top_fd < 0) {
        console_fail("%s: cannot extract into it: %s", name, strerror(errno));
        return false;
    }
    extraction->may_inherit =
        !extraction->owns_top || getxattr(name, ACL_DEFAULT_NAME, NULL, 0) > 0;
    if (!lies_within(name, target->path))
        return true;
    console_fail("%s: it lies inside %s; 'siltfs clone' copies within a mount", name, target->name);
    close(extraction->top_fd);
    if (extraction->owns_top)
        rmdir(name);
    return false;
}

static void print_report(const struct extraction *extraction, bool as_json) {
    uint64_t files = extraction->files, bytes = extraction->bytes, failures = extraction->failures;
    json_t *report = json_pack("{sI sI sI}", "files", (json_int_t)files, "bytes", (json_int_t)bytes,
                               "skipped", (json_int_t)failures);
    if (as_json)
        answer_print(report);
    else
        console_print("Extracted %s file%s (%s), with %s left out.", count_spell(files).text,
                      plural(files), size_spell(bytes).text, count_spell(failures).text);
    json_decref(report);
}

static int run(const struct target *target, void *context) {
    struct request *request = context;
    struct extraction *extraction = &request->extraction;
    if (target->ino == NODE_SNAPSHOTS)
        return console_fail("%s: name one snapshot; 'siltfs snapshot list' shows them",
                            target->name);
    if (!open_destination(target, extraction))
        return EXIT_FAILURE;
    umask(0);
    stat(target->name, &extraction->spare);
    target_warn_of_mounts(target);
    tree_meter_start(&request->meter, target);
    bool is_done =
        (target->directory_fd < 0 ? extract_from_image : extract_from_mount)(target, request);
    extraction_end(extraction);
    meter_end();
    close(extraction->top_fd);
    if (is_done)
        print_report(extraction, request->as_json);
    return is_done && extraction->failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_extract(int argc, char **argv) {
    struct request request = {.extraction = {.top_fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER},
                              .meter.activity = "extracting"};
    const struct cli_flag flags[] = {{"force", 'f', &request.extraction.replaces, NULL},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON || !cli_operands(argc, argv, 2, 3, "TARGET and DIR"))
        return status == CLI_GO_ON ? EXIT_MISUSE : status;
    request.extraction.name = argv[--argc];
    argv[argc] = NULL;
    return target_run(argc, argv, TARGET_READ | TARGET_ONE_PASS, run, &request);
}
