/* mount.siltfs: the helper that mount(8) runs for `-t siltfs` and for lines of fstab. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/mount/launch.h"
#include "tools/mount/mount_options.h"
#include "tools/mount/option_list.h"
#include "tools/mount/remount.h"
#include "tools/print/console.h"
#include "tools/print/secrets.h"

/* The statuses of mount(8). */
enum { MOUNTED = 0, USAGE_ERROR = 1, SYSTEM_ERROR = 2, MOUNT_FAILURE = 32 };

static const char help[] =
    "Usage: mount.siltfs IMAGE DIR [-sfnv] [-N NAMESPACE] [-t TYPE] [-o OPTIONS]\n"
    "Mounts IMAGE, which may be s3://BUCKET/PREFIX or an http(s) URL, on DIR for mount(8).\n"
    "'siltfs mount --help' lists the OPTIONS.\n"
    "\n"
    "  -s            pass over unknown options\n"
    "  -f            check everything, but do not mount\n"
    "  -v            say what was done\n"
    "  -N NAMESPACE  mount in the namespace that this file stands for\n"
    "  -o OPTIONS    with commas between\n"
    "  -n, -t TYPE   accepted, and of no effect\n"
    "\n"
    "Exit status: 0 mounted, 1 misuse, 2 system error, 32 failed to mount.\n"
    "\n"
    "Example: mount -t siltfs -o cache=256M /dev/sdb1 /srv/files\n";

struct request {
    const char *image, *directory, *namespace;
    bool sloppy, fake, verbose, remount, nofail;
    struct daemon_options options;
};

static bool starts_with(const char *word, const char *prefix) {
    return strncmp(word, prefix, strlen(prefix)) == 0;
}

/* On a remount, mount(8) hands back the owner that it finds in the kernel's table. */
static bool apply_list(char *list, struct request *request) {
    while (list) {
        const char *word = option_list_next(&list);
        if (!word)
            return false;
        request->nofail |= strcmp(word, "nofail") == 0;
        if (strcmp(word, "remount") == 0)
            request->remount = true;
        else if (!starts_with(word, "user_id=") && !starts_with(word, "group_id=") &&
                 !mount_options_apply(word, request->sloppy, &request->options))
            return false;
    }
    return true;
}

static bool enter_namespace(const char *path) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool entered = fd >= 0 && setns(fd, CLONE_NEWNS) == 0;
    if (!entered)
        console_fail("%s: cannot enter the namespace: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return entered;
}

static enum launch_result mount_or_remount(const struct request *request) {
    if (!request->remount)
        return launch(request->image, request->directory, &request->options,
                      request->fake ? LAUNCH_REHEARSAL : LAUNCH_BACKGROUND);
    return remount_apply(request->directory, &request->options, request->fake) ? LAUNCH_DONE
                                                                               : LAUNCH_FAILED;
}

static int carry_out(const struct request *request) {
    if (request->namespace && !enter_namespace(request->namespace))
        return SYSTEM_ERROR;
    if (request->nofail && !request->remount &&
        !launch_find_image(request->image, (char[PATH_MAX]){0}) && errno == ENOENT) {
        if (request->verbose)
            console_print("%s does not exist, which nofail allows", request->image);
        return MOUNTED;
    }
    enum launch_result result = mount_or_remount(request);
    if (result == LAUNCH_DONE && request->verbose)
        console_print("%s %s%smounted on %s", request->image, request->fake ? "can be " : "",
                      request->remount ? "re" : "", request->directory);
    return result == LAUNCH_DONE || (result == LAUNCH_ABSENT && request->nofail) ? MOUNTED
                                                                                 : MOUNT_FAILURE;
}

static int run(int argc, char **argv) {
    static const char letters[] = "sfnvN:t:o:Vh";
    static const struct option long_options[] = {
        {"version", no_argument, NULL, 'V'}, {"help", no_argument, NULL, 'h'}, {0}};
    struct request request = {.options = mount_options_default()};
    for (int option; (option = cli_option(argc, argv, letters, long_options)) != -1;) {
        if (option == 'V')
            return console_version();
        if (option == 'h' || option == '?')
            return cli_help_or_misuse(option, help) ? USAGE_ERROR : MOUNTED;
        request.sloppy |= option == 's';
        request.fake |= option == 'f';
        request.verbose |= option == 'v';
        request.namespace = option == 'N' ? optarg : request.namespace;
    }

    /* The lists are read in a second pass, since -s may come after them. */
    optind = 0;
    for (int option; (option = cli_option(argc, argv, letters, long_options)) != -1;) {
        if (option == 'o' && !apply_list(optarg, &request))
            return USAGE_ERROR;
    }
    if (!cli_operands(argc, argv, 2, 2, "IMAGE DIR"))
        return USAGE_ERROR;
    request.image = argv[optind];
    request.directory = argv[optind + 1];
    return mount_options_fit(&request.options, request.image) ? carry_out(&request) : USAGE_ERROR;
}

int main(int argc, char **argv) {
    console_start("mount.siltfs");
    secrets_conceal(argc, argv);
    unlock_start();
    int status = run(argc, argv);
    return console_finish(EXIT_SUCCESS) == EXIT_SUCCESS ? status : status | SYSTEM_ERROR;
}
