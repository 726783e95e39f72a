/* An image on a web server, as a device that can only be read. docs/web.md has its promises.
 *
 * From the top down: the device reads packs through a bucket's fetcher. `web_packs` makes those of
 * an `edition`, which sees to it that the image stays the same. `web_file` follows redirects, and
 * `agent` makes each request. */
#ifndef SILT_WEB_DEVICE_H
#define SILT_WEB_DEVICE_H

#include "kv/device/device.h"

/* Of the options it heeds the cache directory and its size, the timeout and the reporter, and the
 * environment fills in for them. It reports every failure.
 *
 * `is_outdated` is set if the store's logs are replayed from copies that are out of date. Opening
 * the store or ending the replay then fails in silence. The copies go when the device is closed,
 * and it has to be opened again. */
int web_device_open(const char *url, const struct silt_options *options, bool *is_outdated,
                    struct device **device);

/* The reporter for the image on it, which leaves out what only such copies would make it say. */
struct silt_reporter web_device_reporter(struct device *device);

/* Call it once the store is open. */
int web_device_end_replay(struct device *device);

#endif
