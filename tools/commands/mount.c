/* siltfs mount: checks what it can, and becomes the daemon. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/image_use.h"
#include "tools/mount_options.h"

enum { READY_FD = STDERR_FILENO + 1 };

static const char help[] =
    "Usage: siltfs mount [-f] [-o OPTIONS] IMAGE DIR\n"
    "Mounts IMAGE on DIR, and returns once programs can use it.\n"
    "\n"
    "  -f                stay in the foreground, and log to stderr instead of syslog\n"
    "  -o ro             refuse changes\n"
    "  -o allow_other    let other users in, as the files' permissions allow\n"
    "  -o cache=SIZE     memory for items and blocks (default 64M)\n"
    "  -o index=SIZE     a cap on memory for indexes and filters (default none)\n"
    "  -o pile=PERCENT   how much may await merging: more writes less, in more memory (default "
    "20)\n"
    "  -o commit=SECONDS the longest that a change stays unsynced (default 5)\n"
    "  -o inodes=COUNT   how many inodes the kernel may cache (default 1300000)\n"
    "  -o nosuid, nodev, noexec\n"
    "\n"
    "Example: siltfs mount -o cache=256M files.img ~/files\n";

static bool resolve_directory(const char *name, char directory[PATH_MAX]) {
    struct stat status = {0};
    struct statvfs asked; /* of the daemon itself, if this is a mount */
    int error = realpath(name, directory) && statvfs(directory, &asked) == 0 &&
                        stat(directory, &status) == 0
                    ? 0
                    : errno;
    if (error == ENOENT)
        cli_fail("%s: the mount point does not exist; create it first", name);
    else if (error == ENOTCONN)
        cli_fail("%s: a dead mount is in the way; 'siltfs umount' clears it", name);
    else if (error)
        cli_fail("%s: cannot use the mount point: %s", name, strerror(error));
    else if (!S_ISDIR(status.st_mode))
        cli_fail("%s: the mount point is not a directory", name);
    return !error && S_ISDIR(status.st_mode);
}

static void stay_attached(void *context) {
    (void)context;
}

/* Lets go of the caller's terminal, pipes and directory, and tells the parent to return. */
static void detach(void *context) {
    (void)context;
    cli_use_syslog();
    int null = open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
    if (chdir("/") != 0 || write(READY_FD, "", 1) != 1)
        cli_fail("cannot detach: %s", strerror(errno));
    close(READY_FD);
}

static int become_daemon(struct daemon_options *options, int ready_fd) {
    setsid();
    if (ready_fd != READY_FD)
        dup3(ready_fd, READY_FD, O_CLOEXEC);
    closefrom(READY_FD + 1);
    options->mounted = detach;
    return daemon_run(options) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* The child explains its own failures, while it still has our stderr. */
static int run_in_background(struct daemon_options *options) {
    int ready[2];
    pid_t child = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return cli_fail("cannot start the daemon: %s", strerror(errno));
    close(ready[child == 0 ? 0 : 1]);
    if (child == 0)
        return become_daemon(options, ready[1]);
    char byte;
    if (read(ready[0], &byte, 1) == 1)
        return EXIT_SUCCESS;
    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        return cli_fail("the daemon died: %s", strsignal(WTERMSIG(status)));
    return EXIT_FAILURE;
}

int command_mount(int argc, char **argv) {
    static const struct option long_options[] = {{"foreground", no_argument, NULL, 'f'},
                                                 {"options", required_argument, NULL, 'o'},
                                                 {"help", no_argument, NULL, 'h'},
                                                 {0}};
    struct daemon_options options = mount_options_default();
    bool foreground = false;
    for (int option; (option = cli_option(argc, argv, "fo:h", long_options)) != -1;) {
        if (option == 'f')
            foreground = true;
        else if (option != 'o' || !mount_options_parse(optarg, &options))
            return cli_help_or_misuse(option, help);
    }
    if (!cli_operands(argc, argv, 2, 2, "IMAGE DIR"))
        return EXIT_MISUSE;

    const char *name = argv[optind];
    char image[PATH_MAX], directory[PATH_MAX];
    if (!realpath(name, image))
        return cli_fail("%s: cannot open: %s", name, strerror(errno));
    if (!resolve_directory(argv[optind + 1], directory) ||
        image_refuse_mounted(name, !options.store.read_only))
        return EXIT_FAILURE;
    options.image = image;
    options.directory = directory;
    options.store.reporter = cli_reporter(image);
    if (!foreground)
        return run_in_background(&options);
    options.mounted = stay_attached;
    return daemon_run(&options) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
