/* Retrying, with a backoff that doubles and is jittered. */
#include "kv/bucket/remote.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/guessing.h"
#include "kv/base/hash.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"

enum {
    BACKOFF_FIRST_MS = 16,
    BACKOFF_MAX_MS = 1000,
    NAP_MS = 50,

    /* An attempt that stalls for this long is replaced by another, which gets twice as long. */
    STALL_MS = 10000,
    STALL_MIN_MS = 250,
    ONLY_ATTEMPT_MS = 5000,
    GUESS_MS = 2000,

    /* A store that has never answered is more likely misspelled than down. */
    FIRST_CONTACT_MS = 3000,

    /* The layers above, and the kernel, try again at once after a failure. So that those waits do
     * not add up, one that begins this soon after another has timed out is brief. */
    AFTERMATH_MS = 1000,
    BRIEF_MS = 1000,

    REPORT_INTERVAL_MS = 60000,
};

enum verb { GET, GET_RANGE, CREATE, REPLACE, REMOVE, LIST, VERBS };

struct remote {
    struct object_store *store;
    const struct silt_reporter *reporter;
    _Atomic uint32_t timeout_ms;
    atomic_bool is_cancelled;
    atomic_bool has_answered;
    bool can_do_without_listing;
    atomic_bool denies_listing, hides_absence;
    _Atomic uint64_t progress_ms;  /* when a request other than a read last succeeded */
    _Atomic uint64_t timed_out_ms; /* or 0 if one of any kind has succeeded since */

    _Atomic uint64_t counts[VERBS];
    _Atomic uint64_t retries, bytes_downloaded, bytes_uploaded;

    pthread_mutex_t lock;           /* over the rest */
    char cause[OBJECT_CAUSE_BYTES]; /* of the last failure */
    uint64_t next_report_ms;
};

struct request {
    enum verb verb;
    const char *name;
    uint64_t offset, size; /* the size is a limit for GET, and a count for REMOVE */
    const void *in;
    void *out;
    struct object_tag *tag;
    bool is_a_look; /* for an object that is probably not there */
};

struct remote *remote_new(struct object_store *store, const struct silt_reporter *reporter,
                          uint32_t timeout_ms) {
    struct remote *remote = malloc(sizeof *remote);
    if (remote)
        *remote = (struct remote){.store = store,
                                  .reporter = reporter,
                                  .timeout_ms = timeout_ms,
                                  .lock = PTHREAD_MUTEX_INITIALIZER};
    else
        store->ops->close(store);
    return remote;
}

void remote_free(struct remote *remote) {
    if (remote)
        remote->store->ops->close(remote->store);
    free(remote);
}

static int send_request(struct object_store *store, struct object_call *call,
                        const struct request *request) {
    const struct object_ops *ops = store->ops;
    switch (request->verb) {
    case GET:
        return ops->get(store, call, request->name, request->size, request->out);
    case GET_RANGE:
        return ops->get_range(store, call, request->name, request->offset, request->out,
                              request->size);
    case CREATE:
        return ops->create(store, call, request->name, (struct slice){request->in, request->size});
    case REPLACE:
        call->tag = *request->tag;
        return ops->replace(store, call, request->name, (struct slice){request->in, request->size});
    case REMOVE:
        return ops->remove(store, call, request->in, request->size);
    default:
        return ops->list(store, call, request->out);
    }
}

static bool is_read(const struct request *request) {
    return request->verb == GET || request->verb == GET_RANGE;
}

static bool is_upload(const struct request *request) {
    return request->verb == CREATE || request->verb == REPLACE;
}

static bool expects_denial(const struct remote *remote, const struct request *request) {
    if (request->verb == LIST)
        return remote->can_do_without_listing;
    return is_read(request) && !request->tag && (request->is_a_look || remote->hides_absence);
}

static bool is_an_answer(const struct remote *remote, const struct request *request, int error) {
    if (is_read(request))
        return !error || error == -ENOENT || error == -ERANGE || error == -EFBIG;
    return !error || (is_upload(request) && error == -EEXIST) ||
           (error == -EPERM && expects_denial(remote, request));
}

static void count_success(struct remote *remote, const struct request *request) {
    if (request->verb == GET)
        remote->bytes_downloaded += ((const struct buffer *)request->out)->size;
    else if (request->verb == GET_RANGE)
        remote->bytes_downloaded += request->size;
    else
        remote->progress_ms = clock_ms();
    if (is_upload(request))
        remote->bytes_uploaded += request->size;
}

static int attempt(struct remote *remote, const struct request *request, uint64_t patience_ms) {
    struct object_call call = {.patience_ms = (uint32_t)patience_ms,
                               .is_cancelled = &remote->is_cancelled,
                               .expects_denial = expects_denial(remote, request)};
    remote->counts[request->verb]++;
    int error = send_request(remote->store, &call, request);
    if (!error)
        count_success(remote, request);
    if (!error && request->tag)
        *request->tag = call.tag;
    if (error == -EPERM && call.expects_denial) {
        remote->hides_absence = true;
        error = is_read(request) ? -ENOENT : error;
    }
    if (is_an_answer(remote, request, error)) {
        remote->has_answered = true;
        remote->timed_out_ms = 0;
    } else {
        pthread_mutex_lock(&remote->lock);
        memcpy(remote->cause, call.cause, sizeof call.cause);
        pthread_mutex_unlock(&remote->lock);
    }
    return error;
}

/* One line stands for an outage, however many callers meet it. */
static int report_failure(struct remote *remote) {
    pthread_mutex_lock(&remote->lock);
    uint64_t now_ms = clock_ms();
    if (now_ms >= remote->next_report_ms && !remote->is_cancelled) {
        remote->next_report_ms = now_ms + REPORT_INTERVAL_MS;
        report_line(remote->reporter, "%s",
                    *remote->cause ? remote->cause : "the store does not answer in time");
    }
    pthread_mutex_unlock(&remote->lock);
    return -EREMOTEIO;
}

static bool is_in_aftermath(const struct remote *remote, uint64_t start_ms) {
    uint64_t timed_out_ms = remote->timed_out_ms;
    return timed_out_ms && start_ms >= timed_out_ms && start_ms < timed_out_ms + AFTERMATH_MS;
}

uint64_t remote_deadline_ms(struct remote *remote, uint64_t start_ms, bool counts_progress) {
    if (is_in_aftermath(remote, start_ms))
        return start_ms + min_u64(remote->timeout_ms, BRIEF_MS);
    return max_u64(start_ms, counts_progress ? remote->progress_ms : 0) + remote->timeout_ms;
}

int remote_give_up(struct remote *remote) {
    remote->timed_out_ms = clock_ms();
    return report_failure(remote);
}

static void back_off(struct remote *remote, uint64_t backoff_ms, uint64_t deadline_ms) {
    uint64_t jitter_ms = hash_pair(clock_ns(), remote->retries++) % (backoff_ms / 2);
    uint64_t end_ms = min_u64(clock_ms() + backoff_ms - jitter_ms, deadline_ms);
    for (uint64_t now_ms; !remote->is_cancelled && (now_ms = clock_ms()) < end_ms;)
        clock_sleep_us(min_u64(end_ms - now_ms, NAP_MS) * 1000);
}

static int guess(struct remote *remote, const struct request *request) {
    int error = attempt(remote, request, min_u64(remote->timeout_ms, GUESS_MS));
    return is_an_answer(remote, request, error) || error == -ENOMEM ? error : -EREMOTEIO;
}

static int insist_since(struct remote *remote, const struct request *request, uint64_t start_ms) {
    if (thread_is_guessing())
        return guess(remote, request);
    uint64_t deadline_ms = remote_deadline_ms(remote, start_ms, false);
    uint64_t backoff_ms = BACKOFF_FIRST_MS, stall_ms = STALL_MS;
    for (uint64_t now_ms = clock_ms();; now_ms = clock_ms()) {
        uint64_t left_ms = max_u64(deadline_ms - min_u64(now_ms, deadline_ms), STALL_MIN_MS);
        int error = attempt(remote, request, min_u64(left_ms, stall_ms));
        if (is_an_answer(remote, request, error) || error == -ENOMEM)
            return error;
        if (error != -EAGAIN || remote->is_cancelled)
            return report_failure(remote);
        if (!remote->has_answered)
            deadline_ms = min_u64(deadline_ms, start_ms + FIRST_CONTACT_MS);
        if (clock_ms() >= deadline_ms)
            return remote_give_up(remote);
        stall_ms *= clock_ms() - now_ms >= stall_ms ? 2 : 1;
        back_off(remote, backoff_ms, deadline_ms);
        backoff_ms = min_u64(2 * backoff_ms, BACKOFF_MAX_MS);
    }
}

static int insist(struct remote *remote, const struct request *request) {
    return insist_since(remote, request, clock_ms());
}

static int ask(struct remote *remote, const struct request *request, enum persistence persistence) {
    if (persistence == INSIST)
        return insist(remote, request);
    int error = attempt(remote, request, min_u64(remote->timeout_ms, ONLY_ATTEMPT_MS));
    return is_an_answer(remote, request, error) || error == -ENOMEM ? error
                                                                    : report_failure(remote);
}

int remote_get(struct remote *remote, const char *name, uint64_t limit_bytes, struct buffer *out) {
    return insist(remote, &(struct request){GET, name, .size = limit_bytes, .out = out});
}

int remote_get_range(struct remote *remote, const char *name, uint64_t offset, void *data,
                     size_t size, uint64_t start_ms) {
    return insist_since(remote, &(struct request){GET_RANGE, name, offset, size, .out = data},
                        start_ms);
}

int remote_try_range(struct remote *remote, const char *name, uint64_t offset, void *data,
                     size_t size) {
    uint64_t now_ms = clock_ms(), allowed_ms = remote_deadline_ms(remote, now_ms, false) - now_ms;
    return attempt(remote, &(struct request){GET_RANGE, name, offset, size, .out = data},
                   min_u64(allowed_ms / 2 + 1, STALL_MS));
}

int remote_create(struct remote *remote, const char *name, struct slice bytes) {
    return insist(remote, &(struct request){CREATE, name, .size = bytes.size, .in = bytes.data});
}

int remote_remove(struct remote *remote, const char *const *names, size_t count) {
    return insist(remote, &(struct request){REMOVE, .size = count, .in = names});
}

int remote_list(struct remote *remote, struct object_listing *listing) {
    int error =
        remote->denies_listing ? -EPERM : insist(remote, &(struct request){LIST, .out = listing});
    if (error == -EPERM)
        remote->denies_listing = true;
    return error;
}

int remote_get_tagged(struct remote *remote, const char *name, uint64_t limit_bytes,
                      struct buffer *out, struct object_tag *tag, enum persistence persistence) {
    return ask(remote, &(struct request){GET, name, .size = limit_bytes, .out = out, .tag = tag},
               persistence);
}

int remote_replace(struct remote *remote, const char *name, struct slice bytes,
                   struct object_tag *tag) {
    return insist(
        remote, &(struct request){REPLACE, name, .size = bytes.size, .in = bytes.data, .tag = tag});
}

void remote_do_without_listing(struct remote *remote) {
    remote->can_do_without_listing = true;
}

int remote_look_for(struct remote *remote, const char *name, enum persistence persistence) {
    uint8_t byte;
    int error =
        ask(remote, &(struct request){GET_RANGE, name, 0, 1, .out = &byte, .is_a_look = true},
            persistence);
    return error == -ERANGE ? 0 : error;
}

void remote_hurry(struct remote *remote) {
    remote->timeout_ms = (uint32_t)min_u64(remote->timeout_ms, STALL_MS);
}

void remote_cancel(struct remote *remote) {
    remote->is_cancelled = true;
}

void remote_count(const struct remote *remote, struct silt_bucket_stats *stats) {
    stats->gets = remote->counts[GET] + remote->counts[GET_RANGE];
    stats->puts = remote->counts[CREATE] + remote->counts[REPLACE];
    stats->deletes = remote->counts[REMOVE];
    stats->lists = remote->counts[LIST];
    stats->retries = remote->retries;
    stats->bytes_downloaded = remote->bytes_downloaded;
    stats->bytes_uploaded = remote->bytes_uploaded;
}
