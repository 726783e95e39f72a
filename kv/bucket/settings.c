/* An option that is set wins over its variable, and an empty variable counts as unset. */
#include "kv/bucket/settings.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/cache_home.h"
#include "kv/base/quantity.h"
#include "kv/base/report.h"
#include "kv/bucket/pack.h"

enum {
    DEFAULT_TIMEOUT_MS = 120000,
    DEFAULT_GRACE_MS = 600000,
    LITERAL_BYTES = 64 << 10,
    CHAIN_COMMITS = 64,
};

static const char *variable(const char *name) {
    const char *text = getenv(name);
    return text && *text ? text : NULL;
}

static int read_duration(const struct silt_options *options, const char *name, uint32_t given_ms,
                         uint32_t *duration_ms) {
    const char *text = variable(name);
    if (given_ms)
        *duration_ms = given_ms;
    else if (text && !seconds_parse(text, duration_ms))
        return report(&options->reporter, -EINVAL, "bad %s '%s': expected seconds, such as 60",
                      name, text);
    return 0;
}

static int read_cache_size(const struct silt_options *options, uint64_t *bytes) {
    const char *text = options->cache_directory_bytes ? NULL : variable("SILTFS_CACHE_SIZE");
    *bytes = options->cache_directory_bytes;
    if (text && !size_parse(text, bytes))
        return report(&options->reporter, -EINVAL,
                      "bad SILTFS_CACHE_SIZE '%s': expected a size, such as 2G", text);
    if ((text || *bytes) && *bytes < SILT_CACHE_DIRECTORY_MIN)
        return report(&options->reporter, -EINVAL, "the cache size must be at least %d MiB",
                      SILT_CACHE_DIRECTORY_MIN >> 20);
    return 0;
}

int bucket_settings_read(const struct silt_options *options, struct bucket_settings *settings) {
    uint64_t unit = options->unit_bytes ? options->unit_bytes : UINT32_MAX;
    *settings = (struct bucket_settings){
        .cache_directory = options->cache_directory ? options->cache_directory
                                                    : variable(CACHE_DIRECTORY_VARIABLE),
        .timeout_ms = DEFAULT_TIMEOUT_MS,
        .grace_ms = DEFAULT_GRACE_MS,
        .commit_ms = options->commit_ms ? options->commit_ms : SILT_COMMIT_DEFAULT_MS,
        .lock_wait_ms = options->lock_wait_ms,
        .is_durable_on_host = options->is_durable_on_host,
        .takeover = options->takeover,
        .keeps_waiting = options->keeps_waiting,
        .context = options->hold_still_context,
        .pack_bytes = min_u64(PACK_MAX_BYTES, max_u64(2 * unit, PAGE_BYTES)),
        .literal_bytes = min_u64(LITERAL_BYTES, unit / 8),
        .chain_commits = min_u64(CHAIN_COMMITS, 4 + unit / PAGE_BYTES)};
    int error = read_cache_size(options, &settings->cache_bytes);
    if (!error)
        error =
            read_duration(options, "SILTFS_TIMEOUT", options->timeout_ms, &settings->timeout_ms);
    if (!error)
        error = read_duration(options, "SILTFS_GRACE", options->grace_ms, &settings->grace_ms);
    if (!error && settings->timeout_ms == 0)
        error = report(&options->reporter, -EINVAL, "SILTFS_TIMEOUT must be more than 0");
    if (options->grace_ms == SILT_NO_GRACE)
        settings->grace_ms = 0;
    return error;
}
