/* Sharing and packing on a mount. */
#include <sys/mman.h>

#include "kv/base/codec.h"
#include "tests/fs/mounted.h"
#include "tests/support/random.h"

static int64_t used_bytes(void) {
    sh("siltfs compact m");
    return stat_field("m", "used_bytes");
}

MOUNT_TEST(cp_shares_and_the_copies_then_go_their_own_ways) {
    sh("head -c 20000000 /dev/urandom | tee a b > m/a; siltfs snapshot create --name v1 m");
    int64_t before = used_bytes();
    sh("cp m/a m/b; cp m/.snapshots/v1/a m/c; echo other > m/d; cp m/a m/d");
    expect_that(used_bytes(), <, before + 200000);
    sh("for file in a m/a; do echo first | dd of=$file bs=1 seek=70000 conv=notrunc status=none; "
       "done;"
       "for file in b m/b; do truncate -s 100001 $file; echo second >> $file; done; cp m/a m/e");
    remount();
    sh("cmp a m/a; cmp a m/e; cmp b m/b; cmp m/.snapshots/v1/a m/c; cmp m/c m/d;"
       "siltfs snapshot delete --name v1 m; rm m/[acde]");
    expect_that(used_bytes(), <, 1 << 20);
    sh("cmp b m/b");
}

TEST(cp_copies_in_an_image_without_sharing_until_it_is_upgraded) {
    sh("mkfs.siltfs --no-sharing image");
    mount_start("");
    sh("head -c 4M /dev/urandom > m/a; cp m/a m/b; siltfs stat --json m | jq -e '.sharing | not'");
    expect_equal(used_bytes() >> 22, 2);
    expect_output("siltfs upgrade m; cp m/a m/c; cmp m/b m/c", "Sharing is now on.\n");
    expect_equal(used_bytes() >> 22, 2);
    mount_stop();
}

enum { CHUNK = 64 << 10, FILES = 3, FILE_MAX = 8 * CHUNK };

static uint64_t pick_offset(uint64_t *random) {
    uint64_t offset = CHUNK * random_below(random, 4);
    return random_one_in(random, 3) ? offset + random_skewed(random, 16) : offset;
}

/* The same calls go to the mount and to the host, whose files are the model. */
MOUNT_TEST(random_ranges_are_copied_as_on_the_host) {
    static uint8_t bytes[FILE_MAX], other[FILE_MAX];
    int fds[2][FILES];
    for (int i = 0; i < 2 * FILES; i++)
        fds[i / FILES][i % FILES] = open_file(
            (const char *[]){"a", "b", "c", "m/a", "m/b", "m/c"}[i], O_RDWR | O_CREAT, 0644);
    uint64_t random = test_seed();
    for (int step = 0; step < 1500 * test_scale(); step++) {
        test_context("step %d", step);
        uint64_t from = random_below(&random, FILES), to = random_below(&random, FILES);
        uint64_t source = pick_offset(&random), target = pick_offset(&random);
        uint64_t size = pick_offset(&random), choice = random_below(&random, 10);
        ssize_t results[2];
        random_content(&random, bytes, size);
        for (int side = 0; side < 2; side++) {
            if (choice < 6)
                results[side] = copy_file_range(fds[side][from], &(off_t){(off_t)source},
                                                fds[side][to], &(off_t){(off_t)target}, size, 0);
            else if (choice < 9)
                results[side] = pwrite(fds[side][to], bytes, size, (off_t)target);
            else
                results[side] = ftruncate(fds[side][to], (off_t)target);
        }
        expect_equal(results[1], results[0]);
        expect_ok(posix_fadvise(fds[1][to], 0, 0, POSIX_FADV_DONTNEED));
        ssize_t length = pread(fds[0][to], bytes, FILE_MAX, 0);
        expect(pread(fds[1][to], other, FILE_MAX, 0) == length &&
               memcmp(bytes, other, length) == 0);
    }
    for (int i = 0; i < 2 * FILES; i++)
        expect_ok(close(fds[i / FILES][i % FILES]));
    remount();
    sh("for file in a b c; do cmp $file m/$file; done");
}

MOUNT_TEST(a_clone_shows_at_once_with_all_that_programs_have_written) {
    sh(". \"$SOURCE/tests/support/trees.sh\"; make_tree m/tree; test ! -e m/copy; ls m; siltfs "
       "index on m");
    int fd = open_file("m/tree/dir/65536", O_RDWR, 0);
    char *map = mmap(NULL, CHUNK, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED);
    memcpy(map, "mapped", 6);
    sh("siltfs clone m/tree m/copy/; test $(head -c 6 m/copy/dir/65536) = mapped; ls m | grep "
       "copy");
    expect(munmap(map, CHUNK) == 0 && close(fd) == 0);
    expect_output(". \"$SOURCE/tests/support/trees.sh\"; same_trees m/tree m/copy; stat -c %h m;"
                  "echo more >> m/copy/linked; cat m/copy/dir/deeper/file m/tree/linked;"
                  "siltfs index wait m; siltfs search text m/copy | sort",
                  "4\ntext\nmore\ntext\nm/copy/dir/deeper/file\nm/copy/linked\n");
}

MOUNT_TEST(a_folder_comes_back_from_a_snapshot) {
    sh("mkdir -p m/a/b; seq 100000 > m/a/b/file; siltfs snapshot create --name v1 m; rm -r m/a; cd "
       "m;"
       "siltfs clone .snapshots/v1/a a; echo 100001 >> a/b/file; seq 100001 | cmp - a/b/file;"
       "seq 100000 | cmp - .snapshots/v1/a/b/file; mkfs.siltfs inner; siltfs clone inner twin; cmp "
       "inner twin");
}

MOUNT_TEST(a_clone_stays_within_its_file_system) {
    sh("mkdir -p m/a/b; ln -s a/b m/link; siltfs snapshot create --name v1 m");
    expect_refusal("siltfs clone m/a outside", 1, "on another file system");
    expect_refusal("siltfs clone m/a m/link/c", 1, "inside the source");
    expect_refusal("siltfs clone m/a m/link", 1, "destination exists");
    expect_refusal("siltfs clone m/a m/.snapshots/v1/c", 1, "snapshot cannot be changed");
    expect_refusal("siltfs clone m/absent m/c", 1, "m/absent: No such file");
    expect_output("siltfs diff --since v1 m; test ! -e outside", "");
    mount_stop();
    mount_start("ro");
    expect_refusal("siltfs clone m/a m/c", 1, "Read-only");
    expect_refusal("siltfs compact --pack m", 1, "Read-only");
}

MOUNT_TEST(a_mount_is_packed_while_it_is_used_and_after_being_interrupted) {
    sh("mkdir tree; cp -r \"$SOURCE\"/{kv,meta,fs} tree; seq 1500000 > tree/large;"
       "for copy in a b; do mkdir m/$copy; siltfs import --from tree m/$copy; done");
    int64_t before = used_bytes();
    sh("timeout 0.05 siltfs compact --pack m || true; cp -r tree m/c & writer=$!;"
       "until siltfs compact --pack m 2> said; do grep 'being packed already' said; done &"
       "diff -r tree m/a; wait $writer; wait $!; rm -r m/c");
    expect_that(used_bytes(), <, before * 3 / 4);
    remount();
    sh("diff -r tree m/a; diff -r tree m/b; siltfs scrub m");
}

#define PATCH                                                                                      \
    "patch() { for i in {0..31}; do echo $i | dd of=$1 bs=1 seek=$((i * 65536 + 9)) conv=notrunc " \
    "status=none; done; };"

MOUNT_TEST(files_with_small_writes_are_shared_and_found_equal) {
    sh(PATCH "head -c 2M /dev/urandom | tee a > m/a; patch a; patch m/a; cp a m/b");
    expect_equal(used_bytes() >> 21, 2);
    sh("siltfs compact --pack m");
    expect_equal(used_bytes() >> 21, 1);
    sh(PATCH "head -c 2M /dev/urandom | tee c > m/c; patch c; patch m/c; cp m/c m/d;"
             "siltfs snapshot create --name v1 m; patch m/b; siltfs compact --pack m");
    expect_equal(used_bytes() >> 21, 2);
    remount();
    sh("cmp a m/a; cmp a m/b; cmp c m/c; cmp c m/d");
}

TEST(a_clone_of_a_large_file_in_a_full_image_changes_nothing) {
    sh("mkfs.siltfs --no-sharing --size 8M image");
    mount_start("");
    sh("(! head -c 8M /dev/urandom > m/large); siltfs compact m; (! cat /dev/urandom >> m/large);"
       "siltfs stat --json m | jq '.sequence, .sharing' > before");
    expect_refusal("siltfs clone m/large m/copy", 1, "no space left");
    sh("siltfs stat --json m | jq '.sequence, .sharing' | diff before -");
    mount_stop();
}

MOUNT_TEST(clones_that_wait_for_a_receive_get_numbers_of_their_own) {
    sh("mkdir tree; echo text > tree/f; mkfs.siltfs --from tree origin; siltfs snapshot create "
       "--name a origin;"
       "seq 500 | split -l 1 -a 3 - tree/; siltfs import --from tree origin; siltfs snapshot "
       "create --name b origin;"
       "siltfs send --name a origin | siltfs receive m; siltfs send --name b --since a origin > "
       "stream;"
       "mkfifo pipe; siltfs receive m < pipe & exec 3> pipe; head -c -10 stream >&3;"
       "until siltfs snapshot list --json m | jq -e .receiving; do sleep 0.05; done;"
       "for i in 1 2 3 4; do (until siltfs clone m/f m/c$i; do :; done) 3>&- & done;"
       "tail -c 10 stream >&3; exec 3>&-; wait; test -z \"$(ls -i m | awk 'seen[$1]++')\"; test "
       "$(ls m | wc -l) = 505");
}
