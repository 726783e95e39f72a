/* siltfs scrub: verifies the store, and then reads the tree to find out whose bytes are damaged. */
#include <inttypes.h>

#include "meta/base/number_map.h"
#include "meta/item/path_limit.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"
#include "tools/print/units.h"
#include "tools/target/target.h"

static const char help[] =
    "Usage: siltfs scrub [--json] TARGET\n"
    "Reads everything from the device, verifies it, and names damaged files. TARGET is a path\n"
    "inside a mount, which stays usable meanwhile, or an image. Exits with 1 if it finds damage.\n"
    "\n"
    "  --json   report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs scrub ~/files\n";

struct scrub {
    const struct target *target;
    uint64_t faults;
    json_t *damaged; /* paths, as the keys of an object */
    struct number_map seen;
    bool out_of_memory;
    struct progress progress; /* in bytes */

    /* The walk is depth first, so the path in hand starts with that of the next one's directory. */
    uint64_t ino;
    struct buffer path;    /* which is empty for the root */
    struct buffer pending; /* a stack of names, each followed by a struct pending */
};

struct pending {
    uint64_t ino;
    size_t directory_size; /* of its path */
    size_t name_size;
};

static void count_faults(void *context, const json_t *answer) {
    struct scrub *scrub = context;
    scrub->faults += answer_count(answer, "repairable") + answer_count(answer, "losses");
}

static void push(struct scrub *scrub, uint64_t ino, const char *name) {
    if (bitmap_has(&scrub->seen, ino))
        return;
    bitmap_add(&scrub->seen, ino);
    struct pending pending = {ino, scrub->path.size, strlen(name)};
    buffer_put_bytes(&scrub->pending, name, pending.name_size);
    buffer_put_bytes(&scrub->pending, &pending, sizeof pending);
    scrub->out_of_memory |= scrub->seen.failed || scrub->pending.failed;
}

static void pop(struct scrub *scrub) {
    struct buffer *stack = &scrub->pending;
    struct pending pending;
    memcpy(&pending, stack->data + stack->size - sizeof pending, sizeof pending);
    stack->size -= sizeof pending + pending.name_size;
    scrub->ino = pending.ino;
    scrub->path.size = pending.directory_size;
    buffer_put_bytes(&scrub->path, "/", pending.name_size > 0);
    buffer_put_bytes(&scrub->path, stack->data + stack->size, pending.name_size);
    scrub->out_of_memory |= scrub->path.failed;
}

/* As in fsck's report, a path that goes on for too long starts with an inode's number. */
static void note_damage(struct scrub *scrub, const char *name) {
    const struct buffer *path = &scrub->path;
    const char *slash = *name || path->size == 0 ? "/" : "";
    json_t *joined =
        path->size > PATH_LIMIT_BYTES
            ? service_format("<inode %" PRIu64 ">%s%s", scrub->ino, slash, name)
            : service_format("%.*s%s%s", (int)path->size, (const char *)path->data, slash, name);
    scrub->out_of_memory |=
        json_object_set_new_nocheck(scrub->damaged, json_string_value(joined), json_null()) != 0;
    json_decref(joined);
}

static void note_item(struct scrub *scrub, const json_t *item) {
    if (answer_flag(item, "damaged"))
        note_damage(scrub, answer_text(item, "name"));
    else
        push(scrub, answer_count(item, "child"), answer_text(item, "name"));
}

static bool read_inode(struct scrub *scrub) {
    json_t *state = json_pack("[Ii]", (json_int_t)scrub->ino, 0);
    for (bool finished = false; !finished;) {
        json_t *answer = target_ask(scrub->target, "scrub", state);
        json_decref(state);
        if (!answer)
            return false;
        const json_t *items = json_object_get(answer, "items");
        for (size_t i = 0; i < json_array_size(items); i++)
            note_item(scrub, json_array_get(items, i));
        scrub->progress.done = scrub->progress.bytes += answer_count(answer, "bytes");
        meter_show(scrub->progress);
        finished = !json_is_false(json_object_get(answer, "finished"));
        state = json_incref(json_object_get(answer, "state"));
        json_decref(answer);
    }
    json_decref(state);
    return true;
}

static bool read_tree(struct scrub *scrub) {
    push(scrub, META_ROOT, "");
    bool going = true;
    while (going && !scrub->out_of_memory && scrub->pending.size > 0) {
        pop(scrub);
        going = scrub->out_of_memory || read_inode(scrub);
    }
    meter_end();
    if (scrub->out_of_memory)
        console_fail("out of memory");
    return going && !scrub->out_of_memory;
}

static void note_snapshot(void *context, const json_t *answer) {
    struct scrub *scrub = context;
    json_t *path = service_format("/" SNAPSHOTS_NAME "/%s", answer_text(answer, "damaged"));
    if (*answer_text(answer, "damaged") &&
        json_object_set_new_nocheck(scrub->damaged, json_string_value(path), json_null()) != 0)
        scrub->faults++;
    json_decref(path);
}

static void print_report(const struct scrub *scrub, bool as_json) {
    json_t *paths = json_array();
    for (void *i = json_object_iter(scrub->damaged); i;
         i = json_object_iter_next(scrub->damaged, i)) {
        json_array_append_new(paths, service_string(json_object_iter_key(i)));
        if (!as_json)
            console_print("%s: damaged", json_object_iter_key(i));
    }
    size_t files = json_array_size(paths);
    json_t *report = json_pack("{sI so}", "faults", (json_int_t)scrub->faults, "damaged", paths);
    if (as_json)
        answer_print(report);
    else if (files || scrub->faults)
        console_print(
            "%s damaged file%s, and %s fault%s in the stores. Unmount, and run fsck.siltfs.",
            count_spell(files).text, plural(files), count_spell(scrub->faults).text,
            plural(scrub->faults));
    else
        console_print("No damage found.");
    json_decref(report);
}

static int run(const struct target *target, bool as_json) {
    json_t *stats = target_ask(target, "stat", NULL);
    if (!stats)
        return EXIT_FAILURE;
    uint64_t used_bytes = answer_count(stats, "used_bytes"),
             value_bytes = answer_count(json_object_get(stats, "value_log"), "bytes");
    struct scrub scrub = {
        .target = target,
        .damaged = json_object(),
        .progress = {"reading files", .total = answer_count(stats, "plain_bytes")}};
    json_decref(stats);
    struct target_work stores = {"verify", "checking stores",
                                 used_bytes - min_u64(value_bytes, used_bytes), count_faults,
                                 &scrub};
    struct target_work snapshots = {"scrub_snapshots", "checking snapshots", 0, note_snapshot,
                                    &scrub};
    bool done = target_work(target, stores) && read_tree(&scrub) && target_work(target, snapshots);
    if (done)
        print_report(&scrub, as_json);
    bool healthy = done && scrub.faults == 0 && json_object_size(scrub.damaged) == 0;
    json_decref(scrub.damaged);
    buffer_free(&scrub.path);
    buffer_free(&scrub.pending);
    number_map_free(&scrub.seen);
    return healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_scrub(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_READ | TARGET_WHOLE, run);
}
