/* Where the engine meets its storage: a path names an image. */
#include "kv/open.h"

#include "kv/engine/engine.h"
#include "kv/image/image.h"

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

int silt_format_device(struct device *device, const struct silt_format_options *options) {
    return engine_format(image_new(device, options->reporter), options);
}

int silt_open_device(struct device *device, const struct silt_options *options, struct silt **db) {
    return engine_open(image_new(device, options->reporter), options, db);
}

int silt_format_sized(const char *path, const struct silt_format_options *options, size_t size) {
    struct silt_format_options own;
    struct device *device;
    int error = adopt_options(&own, sizeof own, options, size);
    if (!error)
        error = engine_check_format_options(&own); /* before a file is created */
    if (!error)
        error = file_device_open(path, DEVICE_CREATE, own.lock_wait_ms, &own.reporter, &device);
    return error ? error : silt_format_device(device, &own);
}

int silt_open_sized(const char *path, const struct silt_options *options, size_t size,
                    struct silt **db) {
    struct silt_options own;
    struct device *device;
    int error = adopt_options(&own, sizeof own, options, size);
    if (!error)
        error = file_device_open(path, own.read_only ? DEVICE_READ : DEVICE_WRITE, own.lock_wait_ms,
                                 &own.reporter, &device);
    return error ? error : silt_open_device(device, &own, db);
}
