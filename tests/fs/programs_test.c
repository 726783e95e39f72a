/* Ordinary programs inside a mount. */
#include "tests/fs/mounted.h"

MOUNT_TEST(sqlite_works_in_wal_mode_with_several_writers) {
    sh("sqlite3 m/db 'pragma journal_mode=wal; create table t(n, b)';"
       "write() { for i in $(seq 100); do echo \"insert into t values($i, randomblob(3000));\"; "
       "done |"
       "  sqlite3 -bail -cmd '.timeout 100000' m/db; };"
       "write & first=$!; write; wait $first");
    remount();
    expect_output("sqlite3 m/db 'pragma journal_mode; pragma integrity_check;"
                  "select count(*), sum(n) from t'",
                  "wal\nok\n200|10100\n");
}

MOUNT_TEST(git_commits_packs_and_clones) {
    sh("export HOME=$PWD; mkdir m/repo; cd m/repo; cp -r \"$SOURCE\"/{kv,meta} .; git init -q;"
       "git add .; git -c user.name=test -c user.email=test@localhost commit -qm first;"
       "git gc -q; git clone -q . ../clone");
    remount();
    expect_output("export HOME=$PWD; cd m/clone; git fsck --strict --no-progress; git status -s;"
                  "diff -r kv \"$SOURCE/kv\"",
                  "");
}

MOUNT_TEST(rsync_copies_everything_and_then_finds_nothing_to_do) {
    sh("mkdir m/from; cd m/from; cp -r \"$SOURCE/kv\" .; ln kv/silt.h hard; ln -s kv soft;"
       "mkfifo fifo; setfattr -n user.note -v text hard; setfacl -m u:7:r -m d:g:8:rx kv;"
       "cd ..; rsync -aHAX from/ to");
    remount();
    expect_output("rsync -aHAXci m/from/ m/to; stat -c %h m/to/hard;"
                  "getfattr --only-values -n user.note m/to/hard",
                  "2\ntext");
}

MOUNT_TEST(a_program_is_compiled_and_run) {
    expect_output("cd m; echo 'int main(void) { return 7; }' > a.c; cc a.c; ./a.out || echo $?",
                  "7\n");
}
