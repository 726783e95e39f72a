/* One function and one row for each option. */
#include "tools/mount/bucket_options.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kv/base/quantity.h"

/* The daemon leaves its working directory. The cache directory need not exist yet. */
static bool set_cache_directory(const char *value, struct daemon_options *options) {
    char here[PATH_MAX] = "";
    if (!*value || (*value != '/' && !getcwd(here, sizeof here)))
        return false;
    return snprintf(options->cache_directory, PATH_MAX, "%s%s%s", here, here[1] ? "/" : "", value) <
           PATH_MAX;
}

static bool set_cache_size(const char *value, struct daemon_options *options) {
    return size_parse(value, &options->store.cache_directory_bytes) &&
           options->store.cache_directory_bytes >= SILT_CACHE_DIRECTORY_MIN;
}

static bool set_durability(const char *value, struct daemon_options *options) {
    options->store.is_durable_on_host = strcmp(value, "host") == 0;
    return options->store.is_durable_on_host || strcmp(value, "bucket") == 0;
}

static bool set_takeover(const char *value, struct daemon_options *options) {
    options->store.takeover = true;
    return !*value;
}

static bool set_timeout(const char *value, struct daemon_options *options) {
    return seconds_parse(value, &options->store.timeout_ms) && options->store.timeout_ms > 0;
}

static bool set_grace(const char *value, struct daemon_options *options) {
    uint32_t grace_ms;
    if (!seconds_parse(value, &grace_ms) || grace_ms == SILT_NO_GRACE)
        return false;
    options->store.grace_ms = grace_ms ? grace_ms : SILT_NO_GRACE;
    return true;
}

static bool set_refresh(const char *value, struct daemon_options *options) {
    options->has_refresh = true;
    return seconds_parse(value, &options->refresh_ms);
}

static bool extends(const char *text, const char *start) {
    return strncasecmp(text, start, strlen(start)) == 0 && text[strlen(start)];
}

/* Whether it is well formed is for the library to say. */
static bool add_endpoint(const char *value, struct daemon_options *options) {
    if ((!extends(value, "http://") && !extends(value, "https://")) || strpbrk(value, " \t\n"))
        return false;
    size_t used = strlen(options->endpoints), room = sizeof options->endpoints - used;
    return (size_t)snprintf(options->endpoints + used, room, "%s%s", used ? " " : "", value) < room;
}

const struct bucket_option bucket_options[] = {
    {"cachedir", set_cache_directory, "a directory, such as cachedir=/var/cache/photos", true},
    {"cachesize", set_cache_size, "a size of at least 16M, such as cachesize=10G", true},
    {"durable", set_durability, "durable=bucket or durable=host", false},
    {"takeover", set_takeover, "no value", false},
    {"timeout", set_timeout, "seconds above 0, such as timeout=120", true},
    {"grace", set_grace, "seconds, such as grace=600", false},
    {"refresh", set_refresh, "seconds, such as refresh=2", false},
    {"endpoint", add_endpoint, "a URL, such as endpoint=https://s3.example.org", false},
    {0},
};
