/* The precedence of settings: the caller's, then the environment's, then the profile's. */
#include "kv/s3/settings.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#include "kv/s3/text.h"

static struct slice either(struct slice first, struct slice second) {
    return first.size ? first : second;
}

static struct slice get(const struct profile *profile, const char *variable, const char *key) {
    return either(environment_get(variable), profile_get(profile, "", key));
}

static bool is_on(const struct profile *profile, const char *variable, const char *key) {
    struct slice value = get(profile, variable, key);
    return value.size == strlen("true") &&
           strncasecmp((const char *)value.data, "true", value.size) == 0;
}

bool is_region(const char *text) {
    return *text && strlen(text) < REGION_BYTES && text_has_only(text, TEXT_ALPHANUMERIC "-_.");
}

static int read_region(const struct profile *profile, struct settings *settings, char *cause) {
    struct slice region =
        either(environment_get("AWS_REGION"), get(profile, "AWS_DEFAULT_REGION", "region"));
    if (region.size == 0 || text_is(region, "aws-global"))
        region = slice_of_text("us-east-1");
    text_copy(settings->region, sizeof settings->region, region);
    if (region.size >= REGION_BYTES || !is_region(settings->region))
        return fail_with(cause, -EINVAL, "'%s' is not the name of a region, such as us-east-1",
                         settings->region);
    return 0;
}

static int read_ca_bundle(const struct profile *profile, struct settings *settings, char *cause) {
    struct slice path = get(profile, "AWS_CA_BUNDLE", "ca_bundle");
    if (path.size == 0)
        return 0;
    settings->ca_bundle = profile_source_resolve(profile->source, path);
    if (!settings->ca_bundle)
        return -ENOMEM;
    if (access(settings->ca_bundle, R_OK) != 0)
        return fail_with(cause, -EINVAL, "cannot read the certificate bundle %s: %s",
                         settings->ca_bundle, strerror(errno));
    return 0;
}

static int read_addressing(const struct profile *profile, enum addressing *addressing,
                           char *cause) {
    static const char *const names[] = {
        [ADDRESSING_AUTO] = "auto", [ADDRESSING_PATH] = "path", [ADDRESSING_VIRTUAL] = "virtual"};
    struct slice style = either(profile_get_service(profile, "addressing_style"),
                                profile_get(profile, "s3", "addressing_style"));
    for (*addressing = ADDRESSING_AUTO; *addressing <= ADDRESSING_VIRTUAL; ++*addressing) {
        if (style.size == 0 || text_is(style, names[*addressing]))
            return 0;
    }
    return fail_with(cause, -EINVAL, "addressing_style must be auto, path or virtual");
}

static struct slice configured_endpoint(const struct profile *profile) {
    if (is_on(profile, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls"))
        return slice_of_text("");
    return either(
        either(environment_get("AWS_ENDPOINT_URL_S3"), environment_get("AWS_ENDPOINT_URL")),
        either(profile_get_service(profile, "endpoint_url"),
               profile_get(profile, "", "endpoint_url")));
}

static struct slice aws_endpoint(const struct profile *profile, const char *region,
                                 char url[ENDPOINT_MAX_BYTES]) {
    bool is_fips = is_on(profile, "AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint");
    bool is_dual = is_on(profile, "AWS_USE_DUALSTACK_ENDPOINT", "use_dualstack_endpoint");
    snprintf(url, ENDPOINT_MAX_BYTES, "https://s3%s%s.%s.amazonaws.com%s", is_fips ? "-fips" : "",
             is_dual ? ".dualstack" : "", region, strncmp(region, "cn-", 3) == 0 ? ".cn" : "");
    return slice_of_text(url);
}

static int add_endpoint(struct settings *settings, struct slice url, enum addressing addressing,
                        char *cause) {
    if (settings->endpoint_count == SETTINGS_ENDPOINTS_MAX)
        return fail_with(cause, -EINVAL, "there are more than %d endpoints",
                         SETTINGS_ENDPOINTS_MAX);
    return endpoint_parse(url, settings->location.bucket, addressing,
                          &settings->endpoints[settings->endpoint_count++], cause);
}

static int read_endpoints(const struct profile *profile, const char *given,
                          struct settings *settings, char *cause) {
    enum addressing addressing;
    int error = read_addressing(profile, &addressing, cause);
    struct slice list =
        either(text_trim(slice_of_text(given ? given : "")), environment_get("SILTFS_ENDPOINTS"));
    while (!error && list.size > 0) {
        struct slice url = {list.data, strcspn((const char *)list.data, " \t\r\n")};
        error = add_endpoint(settings, url, addressing, cause);
        list = text_trim((struct slice){list.data + url.size, list.size - url.size});
    }
    if (error || settings->endpoint_count > 0)
        return error;
    char usual[ENDPOINT_MAX_BYTES];
    struct slice url =
        either(configured_endpoint(profile), aws_endpoint(profile, settings->region, usual));
    return add_endpoint(settings, url, addressing, cause);
}

int settings_read(const struct location *location, const char *endpoints,
                  const struct profile *profile, struct settings *settings,
                  char cause[OBJECT_CAUSE_BYTES]) {
    *settings = (struct settings){.location = *location};
    int error = read_region(profile, settings, cause);
    if (!error)
        error = read_ca_bundle(profile, settings, cause);
    return error ? error : read_endpoints(profile, endpoints, settings, cause);
}

void settings_free(struct settings *settings) {
    free(settings->ca_bundle);
}
