/* The head is read from memory, so the image finds the very superblock by which the edition is
 * known. */
#include "kv/web/web_device.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/base/url.h"
#include "kv/base/worker.h"
#include "kv/bucket/fetcher.h"
#include "kv/web/log_ends.h"
#include "kv/web/web_packs.h"

/* A log may end just where a read begins, so what comes before that is compared too. */
enum { LOG_LEAD_BYTES = 512 };

struct web_device {
    struct device device;
    struct silt_reporter reporter;
    char *location; /* the URL without its secrets */
    atomic_bool has_reported_replacement, has_reported_doubt;

    struct edition edition;
    struct web_packs packs;
    struct remote *remote;
    struct cache_directory cache;
    struct copies copies;
    struct fetcher *fetcher; /* null until the head has been accepted */

    /* These serve only while opening, when a single thread reads. */
    bool notes_log_ends;
    struct buffer log_ends;
    int verdict;       /* on the copies: 1 if they are out of date, or why that cannot be told */
    bool *is_outdated; /* the opener's, since an opening that fails closes the device */
};

static struct web_device *web_of(struct device *device) {
    return (struct web_device *)device;
}

/* How many of these bytes the file has. */
static uint64_t present_bytes(const struct web_device *web, uint64_t offset, uint64_t size) {
    uint64_t end = web->edition.version.size_bytes;
    return min_u64(size, end - min_u64(offset, end));
}

static int explain(struct web_device *web, int error) {
    if (error != -ENOENT)
        return error;
    if (!atomic_exchange(&web->has_reported_replacement, true))
        report_line(&web->reporter,
                    "the file on the server has been replaced or changed; open it again");
    return -ESTALE;
}

/* ---- Reading ---- */

static int web_read(struct device *device, uint64_t offset, void *data, size_t size) {
    struct web_device *web = web_of(device);
    if (offset + size <= sizeof web->edition.head) {
        memcpy(data, web->edition.head + offset, size);
        return 0;
    }
    size_t present = present_bytes(web, offset, size);
    memset((uint8_t *)data + present, 0, size - present);
    int error = 0;
    for (size_t done = 0; !error && done < present;) {
        struct pack_part part = web_packs_locate(&web->packs, offset + done, present - done);
        error =
            fetcher_read(web->fetcher, part.pack, part.offset, (uint8_t *)data + done, part.size);
        done += part.size;
    }
    return explain(web, error);
}

static int web_keep(struct device *device, uint64_t offset, uint64_t size) {
    struct web_device *web = web_of(device);
    int error = 0;
    for (uint64_t end = offset + present_bytes(web, offset, size); !error && offset < end;) {
        struct pack_part part = web_packs_locate(&web->packs, offset, end - offset);
        error = fetcher_keep(web->fetcher, part.pack, part.offset, part.size);
        offset += part.size;
    }
    return explain(web, error);
}

static void web_announce(struct device *device, uint64_t offset, uint64_t size) {
    struct web_device *web = web_of(device);
    if (present_bytes(web, offset, size) == 0)
        return;
    struct pack_part part = web_packs_locate(&web->packs, offset, size);
    fetcher_announce(web->fetcher, part.pack, part.offset, part.size);
}

/* ---- Copies that may be wrong ---- */

static void web_uncache(struct device *device) {
    struct web_device *web = web_of(device);
    copies_remove_with_nonce(&web->copies, web->packs.identity);
}

static bool has_any_copy(const struct web_device *web, uint64_t offset, uint64_t size) {
    for (uint64_t end = offset + present_bytes(web, offset, size); offset < end;) {
        struct pack_part part = web_packs_locate(&web->packs, offset, 1);
        if (copies_have(&web->copies, pages_around(part.pack, part.offset, 1)))
            return true;
        offset += PAGE_PAYLOAD_BYTES - part.offset % PAGE_PAYLOAD_BYTES;
    }
    return false;
}

static void pass_verdict(struct web_device *web, int verdict) {
    web->verdict = verdict;
    *web->is_outdated = verdict == 1;
    if (verdict == -ENOMEM)
        report_line(&web->reporter, "not enough memory to open it");
}

static int web_read_log(struct device *device, uint64_t segment, uint64_t offset, void *data,
                        size_t size) {
    struct web_device *web = web_of(device);
    if (!web->notes_log_ends)
        return web_read(device, offset, data, size);
    if (web->verdict)
        return -ESTALE;
    size_t lead = min_u64(offset, LOG_LEAD_BYTES);
    struct log_end end = {segment, offset - lead,
                          .is_in_doubt = has_any_copy(web, offset - lead, lead + size)};
    uint8_t *bytes = buffer_reset(&end.bytes, lead + size);
    int error = bytes ? web_read(device, end.offset, bytes, lead + size) : -ENOMEM;
    if (error) {
        buffer_free(&end.bytes);
        return error;
    }
    memcpy(data, bytes + lead, size);
    pass_verdict(web, log_ends_add(&web->log_ends, end));
    return web->verdict ? -ESTALE : 0;
}

/* Returns 1 if the server has other bytes there. */
static int compare_log_end(struct web_device *web, const struct log_end *end) {
    size_t size = end->bytes.size;
    uint8_t *data = calloc(1, size);
    if (!data)
        return -ENOMEM;
    int result = remote_get_range(web->remote, WEB_FILE_NAME, end->offset, data, size, clock_ms());
    if (!result)
        result = memcmp(data, end->bytes.data, size) != 0;
    free(data);
    return result;
}

static int judge_copies(struct web_device *web) {
    for (size_t i = 0; !web->verdict && i < log_ends_count(&web->log_ends); i++) {
        struct log_end *end = &log_ends_of(&web->log_ends)[i];
        if (end->is_in_doubt)
            pass_verdict(web, compare_log_end(web, end));
        end->is_in_doubt = false;
    }
    return web->verdict;
}

static void say_unless_misled(void *context, const char *message) {
    struct web_device *web = context;
    if (!web->notes_log_ends || judge_copies(web) == 0)
        report_line(&web->reporter, "%s", message);
}

struct silt_reporter web_device_reporter(struct device *device) {
    return (struct silt_reporter){say_unless_misled, web_of(device)};
}

int web_device_end_replay(struct device *device) {
    struct web_device *web = web_of(device);
    int verdict = judge_copies(web);
    if (verdict)
        return verdict == 1 ? -ESTALE : verdict;
    web->notes_log_ends = false;
    log_ends_free(&web->log_ends);
    return 0;
}

/* An earlier copy of an image that was being written has the same superblock, and a shorter log. */
static void web_forget(struct device *device, uint64_t offset, uint64_t size) {
    struct web_device *web = web_of(device);
    if (web->edition.has_met_another_tag && !atomic_exchange(&web->has_reported_doubt, true))
        say_unless_misled(web, "the file on the server may have been replaced, which would explain "
                               "what seems to be damage");
    for (uint64_t end = offset + present_bytes(web, offset, size); offset < end;) {
        struct pack_part part = web_packs_locate(&web->packs, offset, end - offset);
        copies_remove(&web->copies, part.pack.id);
        offset += part.size;
    }
}

/* ---- What is left of a device that cannot be written ---- */

static int web_write(struct device *device, uint64_t offset, const void *data, size_t size) {
    (void)device, (void)offset, (void)data, (void)size;
    return -EROFS;
}

static int web_append(struct device *device, uint64_t offset, const void *data, size_t size,
                      uint64_t limit) {
    (void)limit;
    return web_write(device, offset, data, size);
}

static int web_reserve(struct device *device, uint64_t offset, uint64_t size) {
    return web_write(device, offset, NULL, size);
}

static void web_ignore(struct device *device, uint64_t offset, uint64_t size) {
    (void)device, (void)offset, (void)size;
}

static int web_sync(struct device *device) {
    (void)device;
    return 0;
}

/* It is a file on a host with no room, so it keeps the capacity that it was made with. */
static struct device_geometry web_geometry(struct device *device) {
    return (struct device_geometry){.size_bytes = web_of(device)->edition.version.size_bytes,
                                    .growable = true};
}

/* ---- Its life ---- */

static void web_count_requests(struct device *device, struct silt_bucket_stats *stats) {
    const struct web_device *web = web_of(device);
    remote_count(web->remote, stats);
    web_file_count(web->edition.file, stats);
    stats->cache_bytes = copies_bytes(&web->copies);
    stats->cache_directory = web->cache.path;
    stats->cache_limit_bytes = web->copies.limit_bytes;
}

static void web_close(struct device *device) {
    struct web_device *web = web_of(device);
    if (web->remote)
        remote_cancel(web->remote);
    fetcher_free(web->fetcher);
    if (web->verdict == 1)
        web_uncache(device);
    remote_free(web->remote);
    web_file_close(web->edition.file);
    cache_directory_close(&web->cache);
    log_ends_free(&web->log_ends);
    free(web->location);
    free(web);
}

static const struct device_ops web_ops = {web_read,    web_write,   web_append,   web_sync,
                                          web_reserve, web_ignore,  web_announce, web_announce,
                                          web_ignore,  web_uncache, web_geometry, web_close};

static const struct distant_ops distant_ops = {web_keep, web_count_requests, web_read_log,
                                               web_forget};

static int get_head(struct web_device *web) {
    return remote_get(web->remote, WEB_FILE_NAME, 0, &(struct buffer){0});
}

/* A file that has only just been written to may be half overwritten, and yet have the tag that it
 * will have when it is whole. */
static int fetch_settled_head(struct web_device *web) {
    int error = get_head(web);
    if (error || !web->edition.version.unsettled_seconds)
        return error;
    clock_sleep_us((uint64_t)web->edition.version.unsettled_seconds * 1000 * 1000);
    return get_head(web);
}

static int fetch_head(struct web_device *web, const char *url, uint32_t timeout_ms) {
    char cause[OBJECT_CAUSE_BYTES];
    int error = web_file_open(url, &web->edition.file, cause);
    if (error)
        return error == -ENOMEM ? error : report(&web->reporter, error, "%s", cause);
    web_packs_init(&web->packs, &web->edition);
    web->remote = remote_new(&web->packs.store, &web->reporter, timeout_ms);
    return web->remote ? fetch_settled_head(web) : -ENOMEM;
}

/* If one copy of the superblock is damaged, the image will say so when it is loaded. */
static int accept_head(struct web_device *web) {
    struct superblock superblock;
    struct superblock_copies copies;
    int error = superblock_read(&web->device, &(struct silt_reporter){0}, &superblock, &copies);
    if (error == -EMEDIUMTYPE)
        return report(&web->reporter, error, "not a siltfs image%s",
                      web->edition.version.size_bytes ? "" : ": the file is empty");
    if (error)
        return superblock_read(&web->device, &web->reporter, &superblock, &copies);
    edition_adopt(&web->edition, &superblock, &copies);
    if (web->edition.version.unsettled_seconds) /* still, so no other opening may use the copies */
        return entropy_draw(&web->reporter, &web->packs.identity, sizeof web->packs.identity);
    web->packs.identity = edition_identity(&web->edition, web->location);
    return 0;
}

static int start_cache(struct web_device *web, const struct bucket_settings *settings) {
    int error = cache_directory_borrow(&web->cache, settings, web->location, &web->reporter);
    if (error)
        return error;
    error = copies_open(&web->copies, &web->cache, settings->cache_bytes);
    if (error)
        return cache_directory_explain(&web->cache, &web->reporter, error);
    web->notes_log_ends = !web->edition.version.is_tag_a_digest && copies_bytes(&web->copies) > 0;
    web->fetcher = fetcher_new(web->remote, &web->copies, web_packs_next, &web->packs);
    return web->fetcher ? 0 : -ENOMEM;
}

static int start(struct web_device *web, const char *url, const struct silt_options *options) {
    web->device = (struct device){&web_ops, &distant_ops};
    web->reporter = options->reporter;
    web->cache.lock_fd = -1;
    web->location = strdup(url);
    if (!web->location)
        return -ENOMEM;
    url_strip_secrets(web->location);
    struct bucket_settings settings;
    int error = bucket_settings_read(options, &settings);
    if (!error)
        error = fetch_head(web, url, settings.timeout_ms);
    if (!error)
        error = accept_head(web);
    return error ? error : start_cache(web, &settings);
}

int web_device_open(const char *url, const struct silt_options *options, bool *is_outdated,
                    struct device **device) {
    struct web_device *web = calloc(1, sizeof *web);
    if (web)
        web->is_outdated = is_outdated;
    int error = web ? start(web, url, options) : -ENOMEM;
    if (!error)
        *device = &web->device;
    else if (web)
        web_close(&web->device);
    return error == -ENOMEM ? report(&options->reporter, error, "not enough memory to open it")
                            : error;
}
