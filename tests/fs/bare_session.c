/* Mounting with no file system behind the handlers. */
#include "tests/fs/bare_session.h"

#include "tests/fs/mounted.h"

struct bare_session bare_session_start(const struct fuse_lowlevel_ops *ops) {
    static struct metrics metrics;
    struct fuse_args arguments = FUSE_ARGS_INIT(1, (char *[]){"test"});
    struct bare_session bare = {.session = fuse_session_new(&arguments, ops, sizeof *ops, NULL)};
    char *directory = mkdir("m", 0755) == 0 ? realpath("m", NULL) : NULL;
    expect(bare.session && directory && fuse_session_mount(bare.session, directory) == 0);
    expect_ok(loop_start(bare.session, &metrics, &bare.loop));
    fuse_opt_free_args(&arguments);
    free(directory);
    return bare;
}

void bare_session_stop(struct bare_session bare) {
    loop_stop(bare.loop);
    fuse_session_unmount(bare.session);
    fuse_session_destroy(bare.session);
}
