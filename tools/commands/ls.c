/* siltfs ls: lists directories, by name. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

#include "kv/base/bits.h"
#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs ls [-a] [-h] [-l] [-R] [--json] TARGET...\n"
    "Lists all the entries of directories, or single files. On an image it needs neither FUSE nor\n"
    "root.\n"
    "\n"
    "  -l, --long             with mode, links, owner, group, size and time\n"
    "  -h, --human-readable   with sizes such as 1.5K and 12M\n"
    "  -R, --recursive        and each directory below\n"
    "  -a, -A, -1, --all      accepted, since all entries are always listed, one to a line\n"
    "  --json                 as JSON, with all that -l shows\n"
    "\n" TARGET_KEY_HELP "Example: siltfs ls -lh files.img /src\n";

struct listing {
    bool is_long, is_brief, is_recursive, as_json;
    bool has_begun, has_entries, was_directory; /* of what has been printed */

    const struct target *target;
    int status;
    bool has_directory;
    struct buffer directory; /* its path, below the target */
    struct buffer members;   /* each after its name */
    struct buffer offsets;
};

static int collect(struct listing *listing, const struct member *member) {
    numbers_add(&listing->offsets, listing->members.size);
    buffer_put_bytes(&listing->members, member->path.data, member->path.size);
    buffer_put_u8(&listing->members, 0);
    member_encode(member, &listing->members);
    return listing->offsets.failed ? buffer_error(&listing->offsets)
                                   : buffer_error(&listing->members);
}

static int compare_names(const void *a, const void *b, void *members) {
    return strcmp((const char *)members + *(const uint64_t *)a,
                  (const char *)members + *(const uint64_t *)b);
}

static struct spelling mode_spell(uint32_t mode) {
    struct spelling spelling = {"?rwxrwxrwx"};
    spelling.text[0] = "?pc?d?b?-?l?s???"[(mode & S_IFMT) >> 12];
    for (uint32_t i = 0; i < 9; i++)
        spelling.text[1 + i] = (char)(mode & S_IRUSR >> i ? spelling.text[1 + i] : '-');
    for (uint32_t i = 0; i < 3; i++) {
        char *place = &spelling.text[3 + 3 * i];
        if (mode & S_ISUID >> i)
            *place = (*place == 'x' ? "sst" : "SST")[i];
    }
    return spelling;
}

static void print_long(const char *name, const struct member *member, bool is_brief) {
    struct spelling size;
    if (S_ISCHR(member->mode) || S_ISBLK(member->mode))
        snprintf(size.text, sizeof size.text, "%u, %u", major(member->rdev), minor(member->rdev));
    else if (is_brief)
        size = size_spell_briefly(member->size);
    else
        snprintf(size.text, sizeof size.text, "%" PRIu64, member->size);
    console_print("%s %3" PRIu64 " %5" PRIu32 " %5" PRIu32 " %11s %s %s%s%.*s",
                  mode_spell(member->mode).text, member->offset, member->uid, member->gid,
                  size.text, time_spell(member->mtime.tv_sec).text, name,
                  member->data.size ? " -> " : "", (int)member->data.size, member->data.data);
}

static bool shows_paths(const struct listing *listing) {
    return listing->is_recursive || listing->target->has_company;
}

/* Of an entry of the directory in hand, or with an empty name of that itself. */
static json_t *path_of(const struct listing *listing, const char *name) {
    struct slice below = buffer_slice(&listing->directory);
    struct slice stem = target_stem(listing->target, below.size ? below : slice_of_text(name));
    if (!S_ISDIR(listing->target->type))
        return service_string(listing->target->typed);
    return service_format("%.*s%.*s%s%s", (int)stem.size, stem.data, (int)below.size,
                          below.size ? (const char *)below.data : "", *name ? "/" : "", name);
}

static void print_json(struct listing *listing, const char *name, const struct member *member) {
    json_t *entry = json_pack("{so so* ss si sI sI sI sI sI so*}", "name", service_string(name),
                              "path", shows_paths(listing) ? path_of(listing, name) : NULL, "type",
                              type_name(member->mode), "mode", (int)(member->mode & ALLPERMS),
                              "links", (json_int_t)member->offset, "uid", (json_int_t)member->uid,
                              "gid", (json_int_t)member->gid, "size_bytes",
                              (json_int_t)member->size, "mtime", (json_int_t)member->mtime.tv_sec,
                              "target", S_ISLNK(member->mode) ? service_slice(member->data) : NULL);
    answer_print_element(entry, !listing->has_entries);
    listing->has_entries = true;
}

static void print_heading(struct listing *listing) {
    bool is_directory = S_ISDIR(listing->target->type);
    if (listing->as_json && !listing->has_begun)
        fputs("{\n  \"entries\": [", stdout);
    if (!listing->as_json && listing->has_begun && (is_directory || listing->was_directory))
        putchar('\n');
    if (!listing->as_json && is_directory && shows_paths(listing)) {
        json_t *path = path_of(listing, "");
        console_print("%s:", path ? json_string_value(path) : "");
        json_decref(path);
    }
    listing->has_begun = true;
    listing->was_directory = is_directory;
}

static void print_entry(struct listing *listing, const char *name, const struct member *member) {
    const struct target *target = listing->target;
    const char *shown = target->has_company && !S_ISDIR(target->type) ? target->typed : name;
    if (listing->as_json)
        print_json(listing, name, member);
    else if (listing->is_long)
        print_long(shown, member, listing->is_brief);
    else
        console_print("%s", shown);
    if (member->mode == 0)
        listing->status = console_fail("%s: %s is damaged; run fsck.siltfs", target->name, name);
}

static void print_collected(struct listing *listing) {
    size_t count = numbers_count(&listing->offsets);
    if (count)
        qsort_r(listing->offsets.data, count, sizeof(uint64_t), compare_names,
                listing->members.data);
    print_heading(listing);
    for (size_t i = 0; i < count; i++) {
        size_t offset = numbers_of(&listing->offsets)[i];
        const char *name = (const char *)listing->members.data + offset;
        struct cursor cursor = cursor_over(buffer_slice(&listing->members));
        cursor_bytes(&cursor, offset + strlen(name) + 1);
        struct member member;
        member_decode(&cursor, &member);
        print_entry(listing, name, &member);
    }
    listing->offsets.size = listing->members.size = 0;
}

static int take_member(void *context, const struct member *member) {
    struct listing *listing = context;
    if (member->kind != MEMBER_START)
        return collect(listing, member);
    if (listing->has_directory)
        print_collected(listing);
    listing->has_directory = true;
    buffer_reset(&listing->directory, 0);
    buffer_put_bytes(&listing->directory, member->path.data, member->path.size);
    return buffer_error(&listing->directory);
}

static int run(const struct target *target, void *context) {
    struct listing *listing = context;
    listing->target = target;
    listing->status = EXIT_SUCCESS;
    listing->has_directory = false;
    bool descends = listing->is_recursive && S_ISDIR(target->type);
    if (descends)
        target_warn_of_mounts(target);
    json_t *answer = call_run(target, descends ? "list a tree" : "list", NULL,
                              (struct channel_sink){take_member, NULL, listing});
    if (answer)
        print_collected(listing);
    else
        listing->status = EXIT_FAILURE;
    json_decref(answer);
    buffer_free(&listing->directory);
    buffer_free(&listing->members);
    buffer_free(&listing->offsets);
    return listing->status;
}

int command_ls(int argc, char **argv) {
    struct listing listing = {0};
    bool ignored;
    const struct cli_flag flags[] = {{"long", 'l', &listing.is_long, NULL},
                                     {"human-readable", 'h', &listing.is_brief, NULL},
                                     {"recursive", 'R', &listing.is_recursive, NULL},
                                     {"all", 'a', &ignored, NULL},
                                     {"all", 'A', &ignored, NULL},
                                     {"all", '1', &ignored, NULL},
                                     {"json", 0, &listing.as_json, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status == CLI_GO_ON)
        status = target_run_each(argc, argv, TARGET_READ, run, &listing);
    if (listing.as_json && listing.has_begun)
        fputs("\n  ]\n}\n", stdout);
    return status;
}
