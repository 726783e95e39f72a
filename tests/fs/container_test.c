/* Commands from other namespaces than the daemon's. */
#include "tests/fs/mounted.h"

#define APART "apart() { timeout -s KILL 60 unshare --net \"$@\"; };"

MOUNT_TEST(bulk_commands_work_from_another_network) {
    if (!running_as_root())
        return;
    sh(APART
       ". \"$SOURCE/tests/support/trees.sh\"; make_tree tree; apart siltfs import tree m;"
       "same_trees tree m; apart siltfs export m | unpack copy; same_trees tree copy;"
       "apart siltfs extract m out; same_trees tree out;"
       "for command in 'du m' 'ls -lR m' 'du -h m m/dir' 'cat m/third m/linked'; do"
       "  cmp <(apart siltfs $command) <(siltfs $command); done;"
       "apart siltfs clone m/dir m/twin; apart siltfs rm m/dir m/third; test ! -e m/dir;"
       "apart siltfs snapshot create v1 m; apart siltfs label m new; apart siltfs resize 1G m;"
       "apart siltfs index on m; apart siltfs index wait m; apart siltfs search text m;"
       "apart siltfs compact --pack m; apart siltfs scrub m; mkfs.siltfs replica;"
       "export SILTFS_PASSPHRASE=words; apart siltfs send --encrypt v1 m | siltfs receive replica;"
       "siltfs cat replica /twin/2500000 | cmp - tree/third");
    expect_refusal(APART "apart siltfs receive m < /dev/zero", 1, "not a siltfs stream");
    expect_refusal(APART "apart siltfs snapshot create v1 m", 1, "already a snapshot");
}

MOUNT_TEST(a_container_needs_only_a_bind_of_some_directory) {
    if (!running_as_root())
        return;
    expect_output(APART "mkdir -p m/dir inside; echo text > m/dir/file;"
                        "apart --mount --pid --kill-child --mount-proc --ipc --uts bash -ec"
                        "  'mount --bind m/dir inside; umount -l m; siltfs cat inside/file;"
                        "   unshare --user --map-root-user siltfs ls inside'",
                  "text\nfile\n");
}

/* While a receive is under way, changes give EBUSY. */
MOUNT_TEST(a_command_that_is_killed_there_holds_nothing_up) {
    if (!running_as_root())
        return;
    sh("mkdir tree; head -c 9M /dev/urandom > tree/file; mkfs.siltfs --from tree origin;"
       "siltfs snapshot create v1 origin; siltfs send v1 origin > stream; mkfifo pipe;"
       "unshare --net siltfs receive m < pipe & receiver=$!; exec 8> pipe; head -c 6M stream >&8;"
       "if touch m/new; then exit 1; fi; kill -KILL $receiver; wait $receiver || true;"
       "timeout 20 sh -c 'until siltfs receive --abort m; do sleep 0.05; done';"
       "unshare --net siltfs receive m < stream; cmp m/file tree/file");
}
