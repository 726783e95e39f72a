/* Where the engine meets its storage: a path names an image, a bucket, or an image on the web. */
#include "kv/open.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/base/url.h"
#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "kv/s3/s3.h"
#include "kv/web/web_device.h"

enum { URL_ATTEMPTS = 3 };

/* Copies a caller's struct into ours, whose size may differ. -ENOTSUP if something set is lost. */
static int adopt_options(void *ours, size_t our_size, const void *theirs, size_t their_size) {
    memset(ours, 0, our_size);
    memcpy(ours, theirs, min_u64(our_size, their_size));
    for (size_t i = our_size; i < their_size; i++) {
        if (((const uint8_t *)theirs)[i])
            return -ENOTSUP;
    }
    return 0;
}

bool silt_is_bucket(const char *path) {
    return strncasecmp(path, "s3://", strlen("s3://")) == 0;
}

bool silt_is_url(const char *path) {
    return url_is_web(path);
}

int silt_format_device(struct device *device, const struct silt_format_options *options) {
    return engine_format(image_new(device, options->reporter), options);
}

int silt_open_device(struct device *device, const struct silt_options *options, struct silt **db) {
    return engine_open(image_new(device, options->reporter), options, db);
}

static int reach_bucket(const char *url, const struct silt_options *options,
                        struct storage **storage) {
    struct object_store *store;
    int error = s3_open(url, options->endpoints, &options->reporter, &store);
    if (error)
        return error;
    char *location = s3_canonical_location(url);
    if (!location) {
        store->ops->close(store);
        return report(&options->reporter, -ENOMEM, "not enough memory to open it");
    }
    error = bucket_new(store, location, options, true, storage);
    free(location);
    return error;
}

static int format_bucket(const char *url, const struct silt_format_options *options) {
    struct storage *storage;
    int error = reach_bucket(url, &(struct silt_options){.reporter = options->reporter}, &storage);
    return error ? error : engine_format(storage, options);
}

static int format_image(const char *path, const struct silt_format_options *options) {
    struct device *device;
    int error =
        file_device_open(path, DEVICE_CREATE, options->lock_wait_ms, &options->reporter, &device);
    return error ? error : silt_format_device(device, options);
}

static int open_bucket(const char *url, const struct silt_options *options, struct silt **db) {
    struct storage *storage;
    int error = reach_bucket(url, options, &storage);
    return error ? error : engine_open(storage, options, db);
}

static int open_image(const char *path, const struct silt_options *options, struct silt **db) {
    struct device *device;
    int error = file_device_open(path, options->read_only ? DEVICE_READ : DEVICE_WRITE,
                                 options->lock_wait_ms, &options->reporter, &device);
    return error ? error : silt_open_device(device, options, db);
}

static int refuse_writing(const struct silt_reporter *reporter) {
    return report(reporter, -EROFS,
                  "an image on a web server is read-only; write to a local one, and upload that");
}

/* Returns 1, with nothing open, if it has met copies that were out of date. */
static int try_url(const char *url, const struct silt_options *options, struct silt **db) {
    struct device *device;
    struct silt *opened = NULL;
    bool is_outdated = false;
    int error = web_device_open(url, options, &is_outdated, &device);
    if (!error)
        error = engine_open(image_new(device, web_device_reporter(device)), options, &opened);
    if (!error)
        error = web_device_end_replay(device);
    if (!error)
        *db = opened;
    else if (opened)
        silt_close(opened);
    return is_outdated ? 1 : error;
}

static int open_url(const char *url, const struct silt_options *options, struct silt **db) {
    if (!options->read_only)
        return refuse_writing(&options->reporter);
    for (int i = 0; i < URL_ATTEMPTS; i++) {
        int result = try_url(url, options, db);
        if (result != 1)
            return result;
    }
    return report(&options->reporter, -ESTALE, "the file on the server keeps changing");
}

int silt_format_sized(const char *path, const struct silt_format_options *options, size_t size) {
    struct silt_format_options own;
    int error = adopt_options(&own, sizeof own, options, size);
    if (!error)
        error = engine_check_format_options(&own); /* before a file is created */
    if (!error && silt_is_url(path))
        return refuse_writing(&own.reporter);
    return error ? error : (silt_is_bucket(path) ? format_bucket : format_image)(path, &own);
}

int silt_open_sized(const char *path, const struct silt_options *options, size_t size,
                    struct silt **db) {
    struct silt_options own;
    int error = adopt_options(&own, sizeof own, options, size);
    if (!error && silt_is_url(path))
        return open_url(path, &own, db);
    return error ? error : (silt_is_bucket(path) ? open_bucket : open_image)(path, &own, db);
}

int silt_identify(const char *path, const struct silt_reporter *reporter,
                  struct silt_identity *identity) {
    struct device *device;
    struct superblock superblock;
    int error = file_device_open(path, DEVICE_PEEK, 0, reporter, &device);
    if (error)
        return error;
    error = superblock_read(device, reporter, &superblock, &(struct superblock_copies){0});
    device->ops->close(device);
    if (error)
        return public_error(error);
    *identity = (struct silt_identity){.is_encrypted = superblock.root.envelope_size > 0};
    hash_uuid(superblock.root.key, identity->uuid);
    memcpy(identity->label, superblock.root.label, sizeof identity->label);
    return 0;
}
