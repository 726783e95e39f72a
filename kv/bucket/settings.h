/* What a bucket takes from the options and the environment, with the defaults filled in. */
#ifndef SILT_BUCKET_SETTINGS_H
#define SILT_BUCKET_SETTINGS_H

#include "kv/silt.h"

struct bucket_settings {
    const char *cache_directory; /* or null; valid only while opening */
    uint64_t cache_bytes;        /* or 0 */
    uint32_t timeout_ms;
    uint32_t grace_ms;
    uint32_t commit_ms;
    uint32_t lock_wait_ms;
    bool is_durable_on_host;
    bool takeover;
    bool has_threads;
    bool (*keeps_waiting)(void *context);
    void *context;

    /* These shrink with the engine's unit, if that is set. */
    uint64_t pack_bytes;    /* the most in one pack */
    uint64_t literal_bytes; /* the most news that travels inside a commit */
    uint64_t chain_commits; /* how many commits may follow a root */
};

/* Tells the options' reporter why it fails. */
int bucket_settings_read(const struct silt_options *options, struct bucket_settings *settings);

#endif
