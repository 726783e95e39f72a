/* siltfs scrub: verifies the store, and then reads the tree to find out whose bytes are damaged. */
#include "meta/word_map.h"
#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/target.h"
#include "tools/units.h"

static const char help[] =
    "Usage: siltfs scrub [--json] TARGET\n"
    "Reads everything from the device, verifies it, and names damaged files. TARGET is a path\n"
    "inside a mount, which stays usable meanwhile, or an image. Exits with 1 if it finds damage.\n"
    "\n"
    "  --json   report as JSON\n"
    "\n"
    "Example: siltfs scrub ~/files\n";

struct scrub {
    const struct target *target;
    uint64_t faults;
    json_t *damaged; /* paths, as the keys of an object */
    json_t *pending; /* a stack of [inode, path] */
    struct word_map seen;
    bool out_of_memory;
};

static void count_faults(void *context, const json_t *answer) {
    struct scrub *scrub = context;
    scrub->faults += answer_count(answer, "repairable") + answer_count(answer, "losses");
}

static void add_pending(struct scrub *scrub, uint64_t ino, const char *path) {
    if (bitmap_has(&scrub->seen, ino))
        return;
    bitmap_add(&scrub->seen, ino);
    scrub->out_of_memory |=
        scrub->seen.failed ||
        json_array_append_new(scrub->pending, json_pack("[Is]", (json_int_t)ino, path)) != 0;
}

static void note_item(struct scrub *scrub, const char *directory, const json_t *item) {
    const char *name = json_string_value(json_object_get(item, "name"));
    json_t *joined =
        json_sprintf("%s%s%s", directory, name && directory[1] ? "/" : "", name ? name : "");
    const char *path = json_string_value(joined);
    if (json_is_true(json_object_get(item, "damaged")))
        scrub->out_of_memory |= json_object_set_new(scrub->damaged, path, json_null()) != 0;
    else
        add_pending(scrub, answer_count(item, "child"), path);
    json_decref(joined);
}

static bool read_inode(struct scrub *scrub, json_t *ino, const char *path) {
    json_t *state = json_pack("[Oi]", ino, 0);
    for (bool finished = false; !finished;) {
        json_t *answer = target_ask(scrub->target, "scrub", state);
        json_decref(state);
        if (!answer)
            return false;
        const json_t *items = json_object_get(answer, "items");
        for (size_t i = 0; i < json_array_size(items); i++)
            note_item(scrub, path, json_array_get(items, i));
        finished = !json_is_false(json_object_get(answer, "finished"));
        state = json_incref(json_object_get(answer, "state"));
        json_decref(answer);
    }
    json_decref(state);
    return true;
}

static bool read_tree(struct scrub *scrub) {
    add_pending(scrub, META_ROOT, "/");
    bool going = true;
    uint64_t done = 0;
    for (size_t left; going && (left = json_array_size(scrub->pending)) > 0; done++) {
        json_t *next = json_incref(json_array_get(scrub->pending, left - 1));
        json_array_remove(scrub->pending, left - 1);
        cli_progress("reading files", done, done + left);
        going =
            read_inode(scrub, json_array_get(next, 0), json_string_value(json_array_get(next, 1)));
        json_decref(next);
    }
    cli_progress("", 0, 0);
    if (scrub->out_of_memory)
        cli_fail("out of memory");
    return going && !scrub->out_of_memory;
}

static void note_snapshot(void *context, const json_t *answer) {
    struct scrub *scrub = context;
    json_t *path = json_sprintf("/" SNAPSHOTS_NAME "/%s", answer_text(answer, "damaged"));
    if (*answer_text(answer, "damaged") &&
        json_object_set_new(scrub->damaged, json_string_value(path), json_null()) != 0)
        scrub->faults++;
    json_decref(path);
}

static void print_report(const struct scrub *scrub, bool as_json) {
    json_t *paths = json_array();
    for (void *i = json_object_iter(scrub->damaged); i;
         i = json_object_iter_next(scrub->damaged, i)) {
        json_array_append_new(paths, json_string(json_object_iter_key(i)));
        if (!as_json)
            cli_print("%s: damaged", json_object_iter_key(i));
    }
    size_t files = json_array_size(paths);
    json_t *report = json_pack("{sI so}", "faults", (json_int_t)scrub->faults, "damaged", paths);
    if (as_json)
        answer_print(report);
    else if (files || scrub->faults)
        cli_print("%s damaged file%s, and %s fault%s in the stores. Unmount, and run fsck.siltfs.",
                  count_spell(files).text, plural(files), count_spell(scrub->faults).text,
                  plural(scrub->faults));
    else
        cli_print("No damage found.");
    json_decref(report);
}

static int run(const struct target *target, bool as_json) {
    struct scrub scrub = {.target = target, .damaged = json_object(), .pending = json_array()};
    bool done = target_work(target, "verify", count_faults, &scrub) && read_tree(&scrub) &&
                target_work(target, "scrub_snapshots", note_snapshot, &scrub);
    if (done)
        print_report(&scrub, as_json);
    bool healthy = done && scrub.faults == 0 && json_object_size(scrub.damaged) == 0;
    json_decref(scrub.damaged);
    json_decref(scrub.pending);
    word_map_free(&scrub.seen);
    return healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_scrub(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_READ | TARGET_WHOLE, run);
}
