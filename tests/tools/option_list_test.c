/* Lists of mount options, as people type them. */
#include "tests/support/shell.h"
#include "tools/mount/mount_options.h"

static struct daemon_options parse(char *list) {
    struct daemon_options options = mount_options_default();
    expect(mount_options_parse(list, &options));
    return options;
}

TEST(blanks_and_quotes_are_no_part_of_an_option) {
    char list[] = " noexec , ro,,x-note=\"a,rw\",snapshot=\"a,b\" ,cache=1M\r\n";
    struct daemon_options options = parse(list);
    expect(options.store.read_only && !options.exec && options.store.cache_bytes == 1 << 20);
    expect_ok(strcmp(options.snapshot, "a,b"));

    char literal[] = "snapshot=6\" wide ,ro";
    options = parse(literal);
    expect(options.store.read_only);
    expect_ok(strcmp(options.snapshot, "6\" wide "));
}

TEST(an_owner_is_a_number_or_a_name_and_rules_out_set_id) {
    char list[] = "uid=4000000000,gid=root,suid";
    struct daemon_options options = parse(list);
    expect(mount_options_fit(&options, "image") && !options.suid);
    expect(options.shown_owner.has_uid && options.shown_owner.uid == 4000000000);
    expect(options.shown_owner.has_gid && options.shown_owner.gid == 0);
}

static const char *const slips[][2] = {{"x-a=\\\"b,ro", "quote is not closed"},
                                       {"cache=1,5G", "'cache=1,5G'"},
                                       {"inodes=100,000,ro", "'inodes=100,000'"},
                                       {"RO", "did you mean 'ro'"},
                                       {"uid=", "a user's number"},
                                       {"uid=4294967295", "a user's number"},
                                       {"uid=1k", "a user's number"},
                                       {"gid=no-such-group", "a group's number"}};

TEST(a_slip_is_refused_even_where_unknown_options_are_not) {
    for (int i = 0; i < COUNT_OF(slips); i++) {
        char command[128];
        snprintf(command, sizeof command, "mount.siltfs -sf -o %s image .", slips[i][0]);
        expect_refusal(command, 1, slips[i][1]);
        snprintf(command, sizeof command, "siltfs mount -o %s image .", slips[i][0]);
        expect_refusal(command, 2, slips[i][1]);
    }
}
