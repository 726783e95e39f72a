/* fsck.siltfs: always looks first with the image open read-only, and opens it for writing only to
 * repair what it has reported. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "meta/check/check.h"
#include "meta/core/recognize.h"
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"
#include "tools/print/secrets.h"
#include "tools/print/units.h"

/* The statuses of fsck(8). */
enum { CLEAN = 0, CORRECTED = 1, UNCORRECTED = 4, OPERATIONAL_ERROR = 8, USAGE_ERROR = 16 };

enum mode { MODE_UNSET = 0, MODE_LOOK = 'n', MODE_PREEN = 'p', MODE_REPAIR = 'y' };

static const char help[] =
    "Usage: fsck.siltfs [-n|-p|-a|-y] [-f] [--key-file FILE] [--takeover] IMAGE\n"
    "Checks an image that is not mounted, or s3://BUCKET/PREFIX, and names damaged files.\n"
    "One at an http(s) URL can be checked, but not repaired.\n"
    "\n"
    "  -n       check everything, and never write (the default)\n"
    "  -p, -a   check everything only if damage has been seen, and repair if that loses nothing\n"
    "  -y       check everything, and repair; what is left of damaged files goes to lost+found\n"
    "  -f       with -p, check everything regardless\n"
    "  --key-file FILE   holds the passphrase of an encrypted image\n"
    "  --takeover        with -p or -y, repair a bucket whose writer has not signed off\n"
    "\n"
    "Exit status: 0 clean, 1 repaired, 4 problems remain, 8 could not check, 16 misuse.\n"
    "\n"
    "Example: fsck.siltfs -y files.img\n";

struct fsck {
    const char *image;
    enum mode mode;
    bool forced, takeover;
    struct check_options options;
    struct check_result found;
    bool marked;
    char last_report[512];
};

static void print_finding(void *context, const char *path, const char *message) {
    (void)context;
    console_print("%s: %s", path, message);
}

/* A repair meets all the damage again, so only the last word before a failure is of interest. */
static void remember_report(void *context, const char *message) {
    struct fsck *fsck = context;
    snprintf(fsck->last_report, sizeof fsck->last_report, "%s", message);
}

/* One bad block is met by every read that needs it. */
static void report_once(void *context, const char *message) {
    struct fsck *fsck = context;
    if (strncmp(message, fsck->last_report, sizeof fsck->last_report - 1) != 0)
        console_fail("%s: %s", fsck->image, message);
    remember_report(fsck, message);
}

static int open_image(struct fsck *fsck, bool to_write, struct silt **db) {
    struct silt_options options = {.read_only = !to_write,
                                   .foreground = true,
                                   .accept_loss = true,
                                   .approve = volume_recognize,
                                   .lock_wait_ms = image_lock_wait_ms(fsck->image),
                                   .takeover = to_write && fsck->takeover,
                                   .reporter = {to_write ? remember_report : report_once, fsck}};
    unlock_prepare(&options, fsck->image);
    return silt_open(fsck->image, &options, db);
}

static int look(struct fsck *fsck) {
    struct silt *db;
    int error = open_image(fsck, false, &db);
    if (error)
        return error == -EIO ? UNCORRECTED | OPERATIONAL_ERROR : OPERATIONAL_ERROR;
    struct silt_stats stats;
    silt_stats(db, &stats);
    fsck->marked = stats.needs_check;
    bool thorough = fsck->mode != MODE_PREEN || fsck->forced || fsck->marked;
    error = thorough ? check_run(db, &fsck->options, &fsck->found) : 0;
    silt_close(db);
    meter_end();
    if (error) {
        console_fail("%s: cannot finish the check: %s", fsck->image,
                     image_error_spell(fsck->image, -error));
        return OPERATIONAL_ERROR;
    }
    if (fsck->found.repairable || fsck->found.losses)
        return UNCORRECTED;
    if (thorough)
        console_print("%s: clean, %s file%s in %s", fsck->image,
                      count_spell(fsck->found.files).text, plural(fsck->found.files),
                      size_spell(stats.used_bytes).text);
    else
        console_print("%s: clean, no damage on record", fsck->image);
    return CLEAN;
}

static bool repair(struct fsck *fsck, bool only_the_mark) {
    struct silt *db;
    fsck->last_report[0] = '\0';
    int error = open_image(fsck, true, &db);
    bool is_open = !error;
    if (is_open) {
        error = only_the_mark ? silt_mark_needs_check(db, false) : check_repair(db, &fsck->options);
        int close_error = silt_close(db);
        error = error ? error : close_error;
    }
    meter_end();
    if (error)
        console_fail("%s: cannot finish the repair: %s", fsck->image,
                     *fsck->last_report &&
                             (!is_open || error == -EIO || error == -EROFS || error == -EBUSY)
                         ? fsck->last_report
                         : error_spell(-error));
    return !error;
}

static int check(struct fsck *fsck) {
    bool may_write = fsck->mode == MODE_PREEN || fsck->mode == MODE_REPAIR;
    if (image_refuse_takeover(fsck->image, may_write, fsck->takeover))
        return USAGE_ERROR;
    if ((may_write && image_refuse_url(fsck->image)) ||
        image_refuse_mounted(fsck->image, may_write))
        return OPERATIONAL_ERROR;
    int status = look(fsck);
    if (status == CLEAN && fsck->marked && may_write)
        return repair(fsck, true) ? CLEAN : OPERATIONAL_ERROR;
    if (status != UNCORRECTED)
        return status;

    uint64_t count = fsck->found.repairable + fsck->found.losses;
    if (fsck->mode != MODE_REPAIR && (fsck->mode != MODE_PREEN || fsck->found.losses)) {
        console_print("%s: %s problem%s; 'fsck.siltfs -y'%s repairs %s", fsck->image,
                      count_spell(count).text, plural(count),
                      silt_is_url(fsck->image) ? " on a local copy" : "",
                      fsck->found.losses ? "what it can, but some data is lost" : "without loss");
        return UNCORRECTED;
    }
    if (!repair(fsck, false))
        return UNCORRECTED | OPERATIONAL_ERROR;
    console_print("%s: %s problem%s repaired", fsck->image, count_spell(count).text, plural(count));
    return CORRECTED;
}

static int run(int argc, char **argv) {
    static const struct option long_options[] = {{"version", no_argument, NULL, 'V'},
                                                 {"takeover", no_argument, NULL, 'T'},
                                                 {"key-file", required_argument, NULL, 'K'},
                                                 {"help", no_argument, NULL, 'h'},
                                                 {0}};
    struct fsck fsck = {.options = {.say = print_finding, .progress = meter_visit}};
    for (int option; (option = cli_option(argc, argv, "npayfVh", long_options)) != -1;) {
        if (option == 'V')
            return console_version();
        if (option == 'h' || option == '?')
            return cli_help_or_misuse(option, help) ? USAGE_ERROR : CLEAN;
        fsck.forced |= option == 'f';
        fsck.takeover |= option == 'T';
        if (option == 'K')
            unlock_set_key_file(optarg);
        if (option == 'f' || option == 'T' || option == 'K')
            continue;
        enum mode mode = option == 'a' ? MODE_PREEN : (enum mode)option;
        if (fsck.mode && fsck.mode != mode) {
            console_misuse("only one of -n, -p and -y may be given");
            return USAGE_ERROR;
        }
        fsck.mode = mode;
    }
    if (!cli_operands(argc, argv, 1, 1, "IMAGE"))
        return USAGE_ERROR;
    fsck.image = argv[optind];
    struct stat image = {.st_uid = getuid(), .st_gid = getgid()};
    if (image_is_distant(fsck.image) || stat(fsck.image, &image) == 0) {
        fsck.options.uid = image.st_uid;
        fsck.options.gid = image.st_gid;
    }
    return check(&fsck);
}

int main(int argc, char **argv) {
    console_start("fsck.siltfs");
    secrets_conceal(argc, argv);
    unlock_start();
    int status = run(argc, argv);
    return console_finish(EXIT_SUCCESS) == EXIT_SUCCESS ? status : status | OPERATIONAL_ERROR;
}
