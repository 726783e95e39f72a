/* siltfs ls: lists a directory, by name. */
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

static const char help[] = "Usage: siltfs ls [-l] [--json] TARGET\n"
                           "Lists all the entries of a directory, or one file. On an image it "
                           "needs neither FUSE nor root.\n"
                           "\n"
                           "  -l, --long   with mode, links, owner, group, size and time\n"
                           "  --json       the same, as JSON\n"
                           "\n" TARGET_KEY_HELP "Example: siltfs ls -l files.img /src\n";

struct listing {
    bool is_long, as_json;
    struct buffer members; /* each after its name */
    struct buffer offsets;
};

static int collect(void *context, const struct member *member) {
    struct listing *listing = context;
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

static void print_long(const char *name, const struct member *member) {
    struct spelling size;
    if (S_ISCHR(member->mode) || S_ISBLK(member->mode))
        snprintf(size.text, sizeof size.text, "%u, %u", major(member->rdev), minor(member->rdev));
    else
        snprintf(size.text, sizeof size.text, "%" PRIu64, member->size);
    console_print("%s %3" PRIu64 " %5" PRIu32 " %5" PRIu32 " %11s %s %s%s%.*s",
                  mode_spell(member->mode).text, member->offset, member->uid, member->gid,
                  size.text, time_spell(member->mtime.tv_sec).text, name,
                  member->data.size ? " -> " : "", (int)member->data.size, member->data.data);
}

static void print_json(const char *name, const struct member *member, bool is_first) {
    json_t *entry = json_pack("{so ss si sI sI sI sI sI so*}", "name", service_string(name), "type",
                              type_name(member->mode), "mode", (int)(member->mode & ALLPERMS),
                              "links", (json_int_t)member->offset, "uid", (json_int_t)member->uid,
                              "gid", (json_int_t)member->gid, "size_bytes",
                              (json_int_t)member->size, "mtime", (json_int_t)member->mtime.tv_sec,
                              "target", S_ISLNK(member->mode) ? service_slice(member->data) : NULL);
    answer_print_element(entry, is_first);
}

static int print_all(const struct target *target, struct listing *listing) {
    size_t count = numbers_count(&listing->offsets);
    if (count)
        qsort_r(listing->offsets.data, count, sizeof(uint64_t), compare_names,
                listing->members.data);
    int status = EXIT_SUCCESS;
    fputs(listing->as_json ? "{\n  \"entries\": [" : "", stdout);
    for (size_t i = 0; i < count; i++) {
        size_t offset = numbers_of(&listing->offsets)[i];
        const char *name = (const char *)listing->members.data + offset;
        struct cursor cursor = cursor_over(buffer_slice(&listing->members));
        cursor_bytes(&cursor, offset + strlen(name) + 1);
        struct member member;
        member_decode(&cursor, &member);
        if (listing->as_json)
            print_json(name, &member, i == 0);
        else if (listing->is_long)
            print_long(name, &member);
        else
            console_print("%s", name);
        if (member.mode == 0)
            status = console_fail("%s: %s is damaged; run fsck.siltfs", target->name, name);
    }
    fputs(listing->as_json ? "\n  ]\n}\n" : "", stdout);
    return status;
}

static int run(const struct target *target, void *context) {
    struct listing *listing = context;
    json_t *answer = call_run(target, "list", NULL, (struct channel_sink){collect, NULL, listing});
    int status = answer ? print_all(target, listing) : EXIT_FAILURE;
    json_decref(answer);
    buffer_free(&listing->members);
    buffer_free(&listing->offsets);
    return status;
}

int command_ls(int argc, char **argv) {
    struct listing listing = {0};
    const struct cli_flag flags[] = {
        {"long", 'l', &listing.is_long, NULL}, {"json", 0, &listing.as_json, NULL}, {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    return status == CLI_GO_ON ? target_run(argc, argv, TARGET_READ, run, &listing) : status;
}
