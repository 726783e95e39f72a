/* siltfs mount: reads its options, and launches the daemon. */
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/commands/commands.h"
#include "tools/mount/launch.h"
#include "tools/mount/mount_options.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs mount [-f] [-o OPTIONS] [--takeover] IMAGE DIR\n"
    "Mounts IMAGE on DIR, and returns once programs can use it.\n"
    "\n"
    "  -f, --foreground        stay in the foreground, and log to stderr instead of syslog\n"
    "  -o, --options OPTIONS   those below, with commas between\n"
    "  --key-file FILE         as keyfile=\n"
    "  --takeover              as takeover\n"
    "\n"
    "  -o ro                refuse changes\n"
    "  -o allow_other       let other users in, as the files' permissions allow\n"
    "  -o allow_root        the same, for root alone\n"
    "  -o uid=USER          show every file as this user's\n"
    "  -o gid=GROUP         show every file as this group's\n"
    "  -o cache=SIZE        memory for items and blocks (default 64M)\n"
    "  -o index=SIZE        a cap on memory for indexes and filters (default none)\n"
    "  -o filters           find that a name is absent with no read, for 2 bytes of memory per "
    "item\n"
    "  -o pile=PERCENT      how much may await merging: more writes less, in more memory (default "
    "20)\n"
    "  -o commit=SECONDS    the longest that a change stays unsynced (default 5)\n"
    "  -o inodes=COUNT      how many inodes the kernel may cache (default 1300000)\n"
    "  -o snapshot=NAME     show a snapshot, read-only, as the root\n"
    "  -o keyfile=FILE      holds the passphrase of an encrypted image\n"
    "  -o nosuid, nodev, noexec, sync, dirsync\n"
    "\n"
    "Where IMAGE is s3://BUCKET/PREFIX:\n"
    "  -o cachedir=DIR      for copies, and what is not yet uploaded (default under "
    "~/.cache/siltfs)\n"
    "  -o cachesize=SIZE    the most that it may hold (default 10G, or less on a small disk)\n"
    "  -o durable=WHERE     bucket or host: how far fsync takes a change (default bucket)\n"
    "  -o takeover          write although another writer has not signed off\n"
    "  -o timeout=SECONDS   how long a read or fsync waits for the store (default 120)\n"
    "  -o grace=SECONDS     how long old objects are kept for readers (default 600)\n"
    "  -o refresh=SECONDS   how often ro or snapshot= looks for changes; 0 is never (default 2)\n"
    "  -o endpoint=URL      a gateway to the store; repeat it for several (default as the AWS "
    "CLI)\n"
    "\n"
    "An http:// or https:// URL is mounted read-only, and takes cachedir, cachesize and timeout.\n"
    "\n"
    "Example: siltfs mount -o cache=256M files.img ~/files\n";

int command_mount(int argc, char **argv) {
    static const struct option long_options[] = {
        {"foreground", no_argument, NULL, 'f'}, {"options", required_argument, NULL, 'o'},
        {"takeover", no_argument, NULL, 'T'},   {"key-file", required_argument, NULL, 'K'},
        {"help", no_argument, NULL, 'h'},       {0}};
    struct daemon_options options = mount_options_default();
    bool foreground = false;
    for (int option; (option = cli_option(argc, argv, "fo:h", long_options)) != -1;) {
        if (option == 'f')
            foreground = true;
        else if (option == 'K')
            unlock_set_key_file(optarg);
        else if (option == 'T')
            mount_options_apply("takeover", false, &options);
        else if (option != 'o' || !mount_options_parse(optarg, &options))
            return cli_help_or_misuse(option, help);
    }
    if (!cli_operands(argc, argv, 2, 2, "IMAGE DIR") || !mount_options_fit(&options, argv[optind]))
        return EXIT_MISUSE;

    enum launch_mode mode = foreground ? LAUNCH_FOREGROUND : LAUNCH_BACKGROUND;
    return launch(argv[optind], argv[optind + 1], &options, mode) == LAUNCH_DONE ? EXIT_SUCCESS
                                                                                 : EXIT_FAILURE;
}
