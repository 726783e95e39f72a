/* Feeding a source's members down a channel. */
#include "tools/bulk/import.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "tools/archive/unpack/name.h"
#include "tools/bulk/call.h"
#include "tools/bulk/headcount.h"
#include "tools/bulk/source.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"

static bool check_charset(const char *name) {
    struct charset charset = {0};
    bool is_known = charset_open(&charset, name), fits = is_known && charset_fits_paths(&charset);
    charset_close(&charset);
    if (!is_known)
        console_fail("unknown charset '%s'; 'iconv --list' shows the known ones", name);
    else if (!fits)
        console_fail("names cannot be in charset '%s', which does not extend ASCII", name);
    return fits;
}

bool import_source_open(const char *name, const char *charset, struct import_source *source) {
    if (charset && !check_charset(charset))
        return false;
    bool is_stdin = strcmp(name, "-") == 0;
    *source =
        (struct import_source){.name = is_stdin ? "standard input" : name, .directory_fd = -1};
    int fd = is_stdin ? dup(STDIN_FILENO) : open(name, O_RDONLY | O_CLOEXEC);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) != 0) {
        console_fail("%s: %s", source->name, strerror(errno));
        return false;
    }
    if (S_ISDIR(status.st_mode))
        source->directory_fd = fd;
    else
        source->archive = source_open_archive(source->name, fd, charset);
    return source->directory_fd >= 0 || source->archive;
}

void import_source_close(struct import_source *source) {
    source_close_archive(source->archive);
    if (source->directory_fd >= 0)
        close(source->directory_fd);
}

static int ignore_member(void *context, const struct member *member) {
    (void)context;
    (void)member;
    return 0;
}

bool import_source_verify(const char *name, const char *charset) {
    struct stat status;
    if ((strcmp(name, "-") == 0 ? fstat(STDIN_FILENO, &status) : stat(name, &status)) == 0 &&
        !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return true;
    struct import_source source;
    if (!import_source_open(name, charset, &source))
        return false;
    struct source_reader reader = {.name = source.name, .visit = ignore_member, .is_quiet = true};
    int error = source.archive ? source_read_archive(&reader, source.archive) : 0;
    if (error && error != -EIO)
        console_fail("%s: %s", source.name, strerror(-error));
    import_source_close(&source);
    return error == 0;
}

struct feed {
    struct call call;
    const struct import_source *source;
    struct headcount headcount;
    struct progress progress;
};

static int feed_member(void *context, const struct member *member) {
    struct feed *feed = context;
    struct progress *progress = &feed->progress;
    progress->done = progress->files += member->kind != MEMBER_PIECE && member->kind != MEMBER_END;
    progress->bytes += member->data.size;
    progress->total = feed->headcount.files;
    if (feed->source->archive)
        source_locate_archive(feed->source->archive, &progress->done, &progress->total);
    meter_show(*progress);
    return channel_send_member(&feed->call.channel, member);
}

/* What grows on this host as the import goes on. */
static const char *local_part_of(const struct target *target) {
    if (!silt_is_bucket(target->name))
        return target->name;
    struct silt_stats stats;
    silt_stats(target->fs.db, &stats);
    return stats.bucket.cache_directory;
}

/* What came before a failure of the source is kept. */
int import_run(const struct import_source *source, const struct target *target, json_t **answer) {
    struct feed feed = {.source = source, .progress.activity = "importing"};
    *answer = NULL;
    if (!call_begin(&feed.call, target, "import", NULL))
        return EXIT_FAILURE;
    struct source_reader reader = {.name = source->name, .visit = feed_member, .context = &feed};
    stat(local_part_of(target), &reader.destination);
    if (!source->archive && meter_is_shown())
        headcount_start(&feed.headcount, source->name);
    int error = source->archive ? source_read_archive(&reader, source->archive)
                                : source_read_directory(&reader, source->directory_fd);
    headcount_stop(&feed.headcount);
    if (error && error != -EIO && error != -EPIPE)
        console_fail("%s: %s", source->name, strerror(-error));
    channel_send_end(&feed.call.channel);
    *answer = call_end(&feed.call, (struct channel_sink){0});
    uint64_t skipped = answer_count(*answer, "skipped") + reader.skipped;
    json_object_set_new(*answer, "skipped", json_integer((json_int_t)skipped));
    return !error && *answer && skipped == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
