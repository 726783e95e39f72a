/* Several paths, labels, extraction and another owner, on a mount. */
#include "tests/fs/mounted.h"

MOUNT_TEST(several_paths_are_each_the_mounts_own) {
    expect_output("mkdir m/{a,b,c}; echo one > m/a/1; echo two > m/b/2;"
                  "siltfs cat m/absent m/a/1 m/b/2 2> said || echo $?; siltfs ls m/a m/b/2;"
                  "diff <(siltfs ls -R m) <(ls -R m); siltfs du -sh --apparent-size m/a m/b;"
                  "siltfs rm m/absent/x m/a 2> said || echo $?; siltfs rm -rf m/absent m/b; ls m",
                  "one\ntwo\n1\nm/a:\n1\n\nm/b/2\n4\tm/a\n4\tm/b\n1\nc\n");
}

MOUNT_TEST(the_paths_of_an_image_are_never_taken_for_the_mounts) {
    sh("mkdir m/kept; mkfs.siltfs --from m full; mv full m/inner; mkfs.siltfs other;"
       "echo text > plain; ln -s ../plain m/link");
    expect_refusal("cd m; siltfs rm -rf inner kept", 1, "name the image last");
    expect_refusal("siltfs rm -f other m/kept", 1, "name the image last");
    expect_refusal("siltfs rm m/inner other /kept", 1, "name the image last");
    expect_output("siltfs rm m/link m/absent 2> said || cat plain; siltfs ls m/inner",
                  "text\nkept\n");
    expect_refusal("siltfs rm -rf mistyped.img $PWD/m/kept", 1, "mistyped.img");
    expect_refusal("siltfs rm -rf m/inner m/kept", 1, "name the image last");
    expect_output("ls m; siltfs rm m/kept m/inner; ls m", "inner\nkept\n");
}

MOUNT_TEST(a_label_is_set_while_it_is_mounted) {
    expect_output(
        "siltfs label m new; siltfs label m; siltfs identify --json image | jq -r .label;"
        "cmp <(siltfs identify --json image | jq .uuid) <(siltfs stat --json m | jq .uuid)",
        "new\nnew\n");
}

MOUNT_TEST(a_mount_is_not_extracted_or_exported_into_itself) {
    sh("mkdir m/dir; echo text > m/dir/file; siltfs export -o m/dir/all.tar m");
    expect_output("tar -tf m/dir/all.tar", "./\n./dir/\n./dir/file\n");
    expect_refusal("siltfs extract m m/dir/out", 1, "lies inside");
    sh("mkdir -p m/p/p; echo outer > m/p/f; echo inner > m/p/p/f");
    expect_output("siltfs extract -f m/p m &> said || grep -c 'm/p: left out' said; cat m/f m/p/f",
                  "1\nouter\nouter\n");
    expect_output("siltfs extract m/dir m/dir2 > /dev/null; ls m/dir*",
                  "m/dir:\nall.tar\nfile\n\nm/dir2:\nall.tar\nfile\n");
}

#define AS_NOBODY "as_nobody() { setpriv --reuid 65534 --regid 65534 --clear-groups \"$@\"; };"

TEST(uid_and_gid_show_every_file_as_theirs_and_change_nothing) {
    if (!running_as_root())
        return;
    sh("mkdir -p tree/dir; echo text > tree/dir/file; chmod -R go= tree; chown -R 501:20 tree;"
       "mkfs.siltfs --from tree image; siltfs snapshot create v1 image; cp image before");
    mount_start("ro,allow_other,uid=65534,gid=65534");
    expect_output(AS_NOBODY "as_nobody cat m/dir/file; findmnt -no OPTIONS m | grep -c nosuid;"
                            "as_nobody find m m/.snapshots -printf '%U:%G\\n' | sort -u",
                  "text\n1\n65534:65534\n");
    mount_stop();
    sh("cmp image before");

    mount_start("allow_other,uid=65534");
    expect_output(AS_NOBODY "as_nobody sh -ec 'echo more >> m/dir/file; chmod 4700 m/dir/file;"
                            "  chown 65534 m/dir/file; echo new > m/dir/new'; touch m/roots;"
                            "stat -c '%u:%g %a' m/dir/file; stat -c %u m/roots;"
                            "siltfs ls --json m | jq -c '[.entries[].uid]'",
                  "65534:20 700\n65534\n[501,0]\n");
    expect_output("siltfs ls --json m/dir | jq -c '[.entries[].uid]'", "[501,65534]\n");
    expect_errno(chown("m/roots", 7, (gid_t)-1), EPERM);
    expect_ok(chown("m/roots", (uid_t)-1, 7));
    mount_stop();
}
