/* The order is the environment, the credentials file, credential_process, and the config file.
 *
 * One thread at a time renews the keys, without the lock. The others go on with the old keys while
 * those are good, and otherwise wait. */
#include "kv/s3/credentials.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#include "kv/base/worker.h"
#include "kv/s3/process.h"
#include "kv/s3/text.h"

enum {
    FIRST_PATIENCE_MS = 120000, /* a person may have to log in */
    RENEWAL_LEAD_SECONDS = 300,
    RENEWAL_GAP_MS = 1000,
    WAIT_US = 5000,
};

struct credentials {
    const struct profile_source *source;
    bool are_fixed;

    pthread_mutex_t lock;
    struct keys keys;
    int64_t renewal_time;     /* when to renew keys that expire */
    uint64_t next_attempt_ms; /* there is no renewal before this */
    bool is_renewing;
    char failure[OBJECT_CAUSE_BYTES]; /* of the last renewal, or empty */
};

/* ---- Finding keys. Each leaves the ID empty if its place has none. ---- */

static int find_in_environment(struct keys *keys, char *cause) {
    struct slice id = environment_get("AWS_ACCESS_KEY_ID");
    struct slice secret = environment_get("AWS_SECRET_ACCESS_KEY");
    if (id.size == 0)
        return 0;
    return keys_set(keys, id, secret, environment_get("AWS_SESSION_TOKEN"), "the environment",
                    cause);
}

static int find_in_file(const struct profile *profile, enum profile_file file, struct keys *keys,
                        char *cause) {
    struct slice id = profile_get_from(profile, file, "aws_access_key_id");
    struct slice secret = profile_get_from(profile, file, "aws_secret_access_key");
    if (id.size == 0 && secret.size == 0)
        return 0;
    return keys_set(keys, id, secret, profile_get_from(profile, file, "aws_session_token"),
                    profile->source->paths[file], cause);
}

static int find_by_process(const struct profile *profile, struct slice command,
                           struct object_call *call, struct keys *keys) {
    struct buffer output = {0};
    int error = process_run(command, profile->source->directory, call, &output);
    if (!error)
        error = keys_parse(buffer_slice(&output), keys, call->cause);
    buffer_free(&output);
    if (!error && keys->expiry && keys->expiry <= time(NULL))
        return fail_with(call->cause, -EACCES,
                         "the credentials from credential_process have expired");
    return error;
}

static const char *unsupported_setting(const struct profile *profile) {
    static const char *const settings[] = {"role_arn",      "web_identity_token_file",
                                           "sso_session",   "sso_start_url",
                                           "login_session", "credential_source"};
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        if (profile_get(profile, "", settings[i]).size > 0)
            return settings[i];
    }
    return NULL;
}

static int refuse_setting(const char *setting, char *cause) {
    return fail_with(cause, -EINVAL,
                     "%s is not supported; use a profile with credential_process = "
                     "aws configure export-credentials --profile NAME",
                     setting);
}

/* Keys that stand beside a role are not the role's, but a process there is taken to supply it. */
static int find_in_profile(const struct profile *profile, struct object_call *call,
                           struct keys *keys) {
    struct slice command = profile_get(profile, "", "credential_process");
    const char *unsupported = unsupported_setting(profile);
    if (unsupported && command.size == 0)
        return refuse_setting(unsupported, call->cause);
    int error = unsupported ? 0 : find_in_file(profile, PROFILE_CREDENTIALS, keys, call->cause);
    if (error || *keys->id)
        return error;
    return command.size ? find_by_process(profile, command, call, keys)
                        : find_in_file(profile, PROFILE_CONFIG, keys, call->cause);
}

/* Requests go unsigned only if nothing shows that the user meant them to be signed. */
static int check_none_are_meant(char *cause) {
    if (environment_get("AWS_SECRET_ACCESS_KEY").size > 0)
        return fail_with(cause, -EINVAL,
                         "AWS_SECRET_ACCESS_KEY is set, but AWS_ACCESS_KEY_ID is not");
    if (environment_get("AWS_WEB_IDENTITY_TOKEN_FILE").size > 0)
        return refuse_setting("AWS_WEB_IDENTITY_TOKEN_FILE", cause);
    return 0;
}

/* ---- Keeping them ---- */

/* Halving what is left keeps the attempts few when they fail, or bring the same keys again. */
static void plan_renewal(struct credentials *credentials) {
    int64_t expiry = credentials->keys.expiry;
    int64_t half = (expiry - time(NULL)) / 2;
    credentials->renewal_time =
        expiry - (half < RENEWAL_LEAD_SECONDS ? (half < 0 ? 0 : half) : RENEWAL_LEAD_SECONDS);
}

static int find_first(struct credentials *credentials, const struct profile *profile,
                      struct object_call *call) {
    struct keys *keys = &credentials->keys;
    int error = find_in_environment(keys, call->cause);
    credentials->are_fixed = true;
    if (error || *keys->id)
        return error;
    error = find_in_profile(profile, call, keys);
    credentials->are_fixed = !*keys->id;
    return error || *keys->id ? error : check_none_are_meant(call->cause);
}

int credentials_new(const struct profile *profile, struct credentials **credentials,
                    char cause[OBJECT_CAUSE_BYTES]) {
    struct credentials *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->source = profile->source;
    pthread_mutex_init(&made->lock, NULL);
    struct object_call call = {.patience_ms = FIRST_PATIENCE_MS};
    int error = find_first(made, profile, &call);
    if (error) {
        credentials_free(made);
        return fail_with(cause, error, "%s", call.cause);
    }
    plan_renewal(made);
    *credentials = made;
    return 0;
}

void credentials_free(struct credentials *credentials) {
    if (!credentials)
        return;
    pthread_mutex_destroy(&credentials->lock);
    explicit_bzero(credentials, sizeof *credentials);
    free(credentials);
}

bool credentials_are_fixed(const struct credentials *credentials) {
    return credentials->are_fixed;
}

/* Needs the lock, and lets go of it meanwhile. A file that is being rewritten may have no keys for
 * a moment, and then the old ones stay. */
static void renew(struct credentials *credentials, const struct object_call *call) {
    credentials->is_renewing = true;
    pthread_mutex_unlock(&credentials->lock);
    struct object_call own = {.patience_ms = call->patience_ms, .is_cancelled = call->is_cancelled};
    struct keys keys = {0};
    struct profile profile;
    int error = profile_read(credentials->source, &profile, own.cause);
    if (!error)
        error = find_in_profile(&profile, &own, &keys);
    profile_free(&profile);

    pthread_mutex_lock(&credentials->lock);
    if (!error && *keys.id)
        credentials->keys = keys;
    memcpy(credentials->failure, own.cause, sizeof own.cause);
    plan_renewal(credentials);
    credentials->next_attempt_ms = clock_ms() + RENEWAL_GAP_MS;
    credentials->is_renewing = false;
}

static bool may_renew(const struct credentials *credentials) {
    return !credentials->is_renewing && clock_ms() >= credentials->next_attempt_ms;
}

/* Needs the lock, and lets go of it meanwhile. */
static void await_renewal(struct credentials *credentials, const struct object_call *call) {
    uint64_t end_ms = clock_ms() + call->patience_ms;
    while (credentials->is_renewing && clock_ms() < end_ms && !object_call_is_cancelled(call)) {
        pthread_mutex_unlock(&credentials->lock);
        clock_sleep_us(WAIT_US);
        pthread_mutex_lock(&credentials->lock);
    }
}

static bool have_expired(const struct keys *keys) {
    return keys->expiry && time(NULL) >= keys->expiry;
}

int credentials_get(struct credentials *credentials, struct object_call *call, struct keys *keys) {
    int error = 0;
    pthread_mutex_lock(&credentials->lock);
    if (credentials->keys.expiry && time(NULL) >= credentials->renewal_time &&
        may_renew(credentials))
        renew(credentials, call);
    if (have_expired(&credentials->keys))
        await_renewal(credentials, call);
    if (have_expired(&credentials->keys))
        error = fail_with(call->cause, -EAGAIN, "the credentials have expired%s%s",
                          *credentials->failure ? ": " : "", credentials->failure);
    *keys = credentials->keys;
    pthread_mutex_unlock(&credentials->lock);
    return error;
}

bool credentials_replace(struct credentials *credentials, const struct object_call *call,
                         struct keys *keys) {
    if (credentials->are_fixed)
        return false;
    pthread_mutex_lock(&credentials->lock);
    if (keys_equal(keys, &credentials->keys))
        await_renewal(credentials, call);
    if (keys_equal(keys, &credentials->keys) && may_renew(credentials))
        renew(credentials, call);
    bool is_replaced = !keys_equal(keys, &credentials->keys);
    *keys = credentials->keys;
    pthread_mutex_unlock(&credentials->lock);
    return is_replaced;
}
