/* mkfs.siltfs: makes an empty store, a root directory in it, and perhaps a tree in that. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "kv/crypt/primitives.h"
#include "meta/meta.h"
#include "mkfs/precautions.h"
#include "mkfs/signatures.h"
#include "tools/bulk/import.h"
#include "tools/bulk/pack.h"
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"
#include "tools/print/secrets.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: mkfs.siltfs [--size SIZE] [-L TEXT] [--compress none|zstd[:LEVEL]]\n"
    "                   [--encrypt [--key-file FILE]] [--from SOURCE [--charset NAME] [--pack]]\n"
    "                   [--no-sharing] [-f [--takeover]] IMAGE [SIZE]\n"
    "Makes a file system in a file, on a block device, or in s3://BUCKET/PREFIX.\n"
    "A SIZE after IMAGE is as --size, but as for mke2fs a plain number there counts KiB.\n"
    "\n"
    "  --size SIZE        the most that the image may take, such as 512M or 1.5GiB (default: all\n"
    "                     of a block device; a file grows while its host has room)\n"
    "  -L, --label TEXT   a name of up to 255 bytes\n"
    "  --compress METHOD  none, or zstd at a level from 1 to 19 (default zstd:1)\n"
    "  --encrypt          encrypt it; if the passphrase is lost, so are the files\n"
    "  --key-file FILE    holds that (default: SILTFS_KEY_FILE, SILTFS_PASSPHRASE, or ask twice)\n"
    "  --from SOURCE      fill it from a directory, an archive, or - for an archive on stdin\n"
    "  --charset NAME     the encoding of names in an archive that declares none\n"
    "  --pack             then make it as small as can be, as 'siltfs compact --pack' does\n"
    "  --no-sharing       files share no data, so that releases without sharing can open it\n"
    "  -f, --force        overwrite another file system, or any other data\n"
    "  --takeover         overwrite a bucket's file system although its writer has not signed off\n"
    "\n"
    "Example: mkfs.siltfs --size 20G --label thumbnails files.img\n";

static bool parse_compression(const char *text, int32_t *compression) {
    static const char leveled[] = "zstd:";
    uint64_t level = 0;
    if (strncmp(text, leveled, strlen(leveled)) == 0 &&
        count_parse(text + strlen(leveled), &level) && level >= 1 && level <= SILT_COMPRESS_MAX)
        *compression = (int32_t)level;
    else if (strcmp(text, "zstd") == 0)
        *compression = 0;
    else if (strcmp(text, "none") == 0)
        *compression = SILT_COMPRESS_NONE;
    else
        return false;
    return true;
}

/* Returns 0 to go on. */
static int apply_option(int option, const char *value, struct silt_format_options *options) {
    if (option == 's' && !size_parse(value, &options->capacity_bytes))
        return console_misuse("bad size '%s': expected one such as 512M, 2g or 1.5GiB", value);
    if (option == 's' && options->capacity_bytes < SILT_CAPACITY_MIN)
        return console_misuse("the size must be at least %s", size_spell(SILT_CAPACITY_MIN).text);
    if (option == 'c' && !parse_compression(value, &options->compression))
        return console_misuse("bad compression '%s': expected none, zstd or zstd:1 to zstd:%d",
                              value, SILT_COMPRESS_MAX);
    if (option == 'L' && strlen(value) > SILT_LABEL_MAX)
        return console_misuse("the label is longer than %d bytes", SILT_LABEL_MAX);
    options->label = option == 'L' ? value : options->label;
    options->overwrite |= option == 'f';
    options->takeover |= option == 'T';
    options->without_sharing |= option == 'N';
    return 0;
}

/* As for mke2fs, a number with no unit counts KiB. Returns 0 to go on. */
static int apply_plain_size(const char *text, struct silt_format_options *options) {
    char size[sizeof(struct spelling)];
    uint64_t count;
    bool has_unit = strpbrk(text, "bBkKmMgGtTpPeE") || !size_parse(text, &count);
    if (!has_unit)
        snprintf(size, sizeof size, "%" PRIu64 "K", count);
    return apply_option('s', has_unit ? text : size, options);
}

static int add_root(const char *image) {
    struct silt_options options = {.foreground = true,
                                   .lock_wait_ms = image_lock_wait_ms(image),
                                   .reporter = console_reporter(image)};
    unlock_prepare(&options, image);
    struct silt *db;
    int error = silt_open(image, &options, &db);
    if (error)
        return error;
    error = meta_format(db, getuid(), getgid());

    /* In a table the root takes a page. Its log would take megabytes of the image's length. */
    for (struct silt_progress progress = {0}; !error && !progress.finished;)
        error = silt_compact(db, &progress);
    if (error)
        console_fail("%s: cannot write: %s", image, strerror(-error));
    int close_error = silt_close(db);
    return error ? error : close_error;
}

static int make_image(const char *image, const struct silt_format_options *options) {
    if (image_refuse_mounted(image, true))
        return EXIT_FAILURE;
    uint64_t needed_bytes = options->capacity_bytes ? options->capacity_bytes : SILT_CAPACITY_MIN;
    if (options->overwrite ? !signatures_wipe(image, needed_bytes) : signatures_refuse(image))
        return EXIT_FAILURE;
    bool existed = access(image, F_OK) == 0;
    int error = silt_format(image, options);
    if (!error)
        error = add_root(image);
    if (error && !existed && error != -EBUSY && error != -EEXIST)
        unlink(image);
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* What a new file system is to hold. */
struct contents {
    const char *from, *charset;
    bool packs;
    struct import_source source;
};

/* `contents` may be null. What was imported is packed even if something was left out. */
static int fill(const char *image, uint32_t access, const struct contents *contents) {
    struct target target;
    if (!target_open(&target, image, NULL, access))
        return EXIT_FAILURE;
    json_t *answer = NULL;
    int status = contents ? import_run(&contents->source, &target, &answer) : EXIT_SUCCESS;
    if (answer && contents->packs) {
        json_decref(answer);
        answer = pack_run(&target);
        status = answer ? status : EXIT_FAILURE;
    }
    json_decref(answer);
    return target_close(&target) ? status : EXIT_FAILURE;
}

/* Each opening of a bucket costs requests, so one makes both the root and the tree. */
static int make(const char *image, const struct silt_format_options *options,
                const struct contents *contents) {
    if (silt_is_bucket(image))
        return silt_format(image, options) == 0
                   ? fill(image, (contents ? TARGET_WRITE : TARGET_ADJUST) | TARGET_NEW, contents)
                   : EXIT_FAILURE;
    int status = make_image(image, options);
    return status == EXIT_SUCCESS && contents ? fill(image, TARGET_WRITE, contents) : status;
}

/* The source is opened first, so that a bad one costs nothing. */
static int make_from(struct contents *contents, const char *image,
                     const struct silt_format_options *options) {
    if (image_refuse_mounted(image, true) ||
        precautions_refuse(contents->from, contents->charset, image, options->overwrite) ||
        !import_source_open(contents->from, contents->charset, &contents->source))
        return EXIT_FAILURE;
    int status = make(image, options, contents);
    import_source_close(&contents->source);
    return status;
}

/* It comes before anything is erased. */
static bool choose_passphrase(const char *image, struct silt_format_options *options) {
    const struct passphrase *passphrase =
        primitives_load(&options->reporter) == 0 ? unlock_new_passphrase(image) : NULL;
    if (passphrase)
        options->passphrase = passphrase_view(passphrase);
    return passphrase != NULL;
}

static void describe_contents(int option, const char *value, struct contents *contents) {
    contents->from = option == 'F' ? value : contents->from;
    contents->charset = option == 'C' ? value : contents->charset;
    contents->packs |= option == 'P';
}

/* Returns 0 to go on. */
static int check_contents(const struct contents *contents,
                          const struct silt_format_options *options) {
    if ((contents->charset || contents->packs) && !contents->from)
        return console_misuse("%s goes with --from", contents->packs ? "--pack" : "--charset");
    if (contents->packs && options->without_sharing)
        return console_misuse("only one of --pack and --no-sharing may be given");
    return 0;
}

static int run(int argc, char **argv) {
    static const struct option long_options[] = {
        {"size", required_argument, NULL, 's'},     {"label", required_argument, NULL, 'L'},
        {"compress", required_argument, NULL, 'c'}, {"from", required_argument, NULL, 'F'},
        {"force", no_argument, NULL, 'f'},          {"takeover", no_argument, NULL, 'T'},
        {"version", no_argument, NULL, 'V'},        {"charset", required_argument, NULL, 'C'},
        {"encrypt", no_argument, NULL, 'E'},        {"key-file", required_argument, NULL, 'K'},
        {"pack", no_argument, NULL, 'P'},           {"no-sharing", no_argument, NULL, 'N'},
        {"help", no_argument, NULL, 'h'},           {0}};
    struct silt_format_options options = {0};
    struct contents contents = {0};
    bool encrypts = false;
    for (int option; (option = cli_option(argc, argv, "L:fVh", long_options)) != -1;) {
        describe_contents(option, optarg, &contents);
        encrypts |= option == 'E';
        if (option == 'K')
            unlock_set_key_file(optarg);
        if (option == 'V')
            return console_version();
        if (option == 'h' || option == '?' || apply_option(option, optarg, &options) != 0)
            return cli_help_or_misuse(option, help);
    }
    if (!cli_operands(argc, argv, 1, options.capacity_bytes ? 1 : 2, "IMAGE") ||
        (argv[optind + 1] && apply_plain_size(argv[optind + 1], &options) != 0))
        return EXIT_MISUSE;
    if (check_contents(&contents, &options) != 0)
        return EXIT_MISUSE;
    if (unlock_has_key_file() && !encrypts)
        return console_misuse("--key-file goes with --encrypt");
    const char *image = argv[optind];
    if (image_refuse_takeover(image, true, options.takeover))
        return EXIT_MISUSE;
    if (options.takeover && !options.overwrite)
        return console_misuse("--takeover goes with --force");
    options.lock_wait_ms = image_lock_wait_ms(image);
    options.reporter = console_reporter(image);
    if (image_refuse_url(image) || (encrypts && !choose_passphrase(image, &options)))
        return EXIT_FAILURE;
    return contents.from ? make_from(&contents, image, &options) : make(image, &options, NULL);
}

int main(int argc, char **argv) {
    console_start("mkfs.siltfs");
    secrets_conceal(argc, argv);
    unlock_start();
    return console_finish(run(argc, argv));
}
