/* A caller borrows a lane, and drives its transfers itself. libcurl cannot share connections among
 * threads that run at once, so each lane has its own. Each also has a home among the endpoints,
 * which spreads the load without a connection from every lane to every endpoint. */
#include "kv/s3/client.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/worker.h"
#include "kv/s3/health.h"
#include "kv/s3/pool.h"
#include "kv/s3/text.h"
#include "kv/s3/transfer.h"

enum {
    SLOTS = 2, /* a request, and its repetition */
    POLL_MS = 20,
    HASTY_CONNECT_MS = 2000, /* while there are other endpoints to try */
    PENDING = 1,             /* in place of a result */
};

struct slot {
    struct transfer transfer;
    uint32_t endpoint;
    uint64_t start_ns;
    uint64_t progress;
};

struct lane {
    CURLM *multi;
    uint32_t home;
    struct slot slots[SLOTS];
};

struct client {
    const struct settings *settings;
    struct health health;
    struct pool lanes;
    _Atomic uint32_t next_home;
};

/* One call's state. */
struct exchange {
    struct client *client;
    struct lane *lane;
    struct object_call *call;
    const struct request *request;
    struct reply *reply;
    uint32_t tried; /* a bit for each endpoint */
    uint64_t moved_ms;
    int failure; /* the result, should no endpoint do better */
};

/* ---- Lanes ---- */

static void lane_free(struct lane *lane) {
    for (size_t i = 0; i < SLOTS; i++)
        transfer_free(&lane->slots[i].transfer);
    loaded.curl_multi_cleanup(lane->multi);
    free(lane);
}

static struct lane *lane_new(uint32_t home, uint32_t endpoint_count) {
    struct lane *lane = calloc(1, sizeof *lane);
    if (!lane)
        return NULL;
    lane->home = home;
    lane->multi = loaded.curl_multi_init();
    if (!lane->multi) {
        free(lane);
        return NULL;
    }
    loaded.curl_multi_setopt(lane->multi, CURLMOPT_MAXCONNECTS, (long)endpoint_count);
    return lane;
}

static struct lane *borrow_lane(struct client *client) {
    uint32_t count = client->settings->endpoint_count;
    struct lane *lane = pool_take(&client->lanes);
    return lane ? lane : lane_new(client->next_home++ % count, count);
}

static void return_lane(struct client *client, struct lane *lane) {
    for (size_t i = 0; i < SLOTS; i++)
        transfer_abandon(&lane->slots[i].transfer);
    if (!pool_put(&client->lanes, lane))
        lane_free(lane);
}

int client_new(const struct settings *settings, struct client **client) {
    *client = calloc(1, sizeof **client);
    if (!*client)
        return -ENOMEM;
    (*client)->settings = settings;
    health_init(&(*client)->health, settings->endpoint_count);
    pthread_mutex_init(&(*client)->lanes.lock, NULL);
    return 0;
}

void client_free(struct client *client) {
    if (!client)
        return;
    for (struct lane *lane; (lane = pool_take(&client->lanes));)
        lane_free(lane);
    health_destroy(&client->health);
    pthread_mutex_destroy(&client->lanes.lock);
    free(client);
}

/* ---- An exchange. Each step returns its result, or PENDING. ---- */

static bool is_running(const struct slot *slot) {
    return slot->transfer.multi;
}

static struct slot *other_slot(const struct exchange *exchange, const struct slot *slot) {
    struct slot *slots = exchange->lane->slots;
    return slot == &slots[0] ? &slots[1] : &slots[0];
}

/* Only the first slot writes to the caller's memory, so the two never mix their bytes. */
static int start(struct exchange *exchange, struct slot *slot, uint32_t endpoint) {
    const struct settings *settings = exchange->client->settings;
    uint32_t patience_ms = exchange->call->patience_ms;
    exchange->tried |= 1U << endpoint;
    bool is_last = (uint32_t)__builtin_popcount(exchange->tried) == settings->endpoint_count;
    struct transfer_plan plan = {
        .request = exchange->request,
        .endpoint = &settings->endpoints[endpoint],
        .connect_ms = (uint32_t)(is_last ? min_u64(patience_ms, INT32_MAX)
                                         : min_u64(patience_ms / 2, HASTY_CONNECT_MS)),
        .is_in_place = exchange->request->data && slot == exchange->lane->slots,
    };
    slot->endpoint = endpoint;
    slot->start_ns = clock_ns();
    slot->progress = 0;
    int error =
        transfer_start(&slot->transfer, exchange->lane->multi, &plan, exchange->call->cause);
    return error ? error : PENDING;
}

static bool is_slow(struct exchange *exchange, const struct slot *slot) {
    uint64_t slow_ms = health_slow_ms(&exchange->client->health, exchange->request);
    return (clock_ns() - slot->start_ns) / 1000000 >=
           min_u64(slow_ms, exchange->call->patience_ms / 2);
}

/* Starts a transfer if none is running, or a second beside a slow read. */
static int start_next(struct exchange *exchange) {
    struct slot *slots = exchange->lane->slots;
    struct slot *vacant = &slots[is_running(&slots[0])];
    const struct slot *other = other_slot(exchange, vacant);
    if (is_running(vacant) ||
        (is_running(other) && !(request_is_read(exchange->request) && is_slow(exchange, other))))
        return PENDING;
    uint32_t endpoint = health_choose(&exchange->client->health, exchange->request,
                                      exchange->lane->home, exchange->tried, !is_running(other));
    if (endpoint != HEALTH_NONE)
        return start(exchange, vacant, endpoint);
    return is_running(other) ? PENDING : exchange->failure;
}

static void take_reply(struct exchange *exchange, struct slot *slot, int result) {
    const struct request *request = exchange->request;
    struct reply *reply = &slot->transfer.reply;
    const struct slot *other = other_slot(exchange, slot);
    if (is_running(other) && other->start_ns < slot->start_ns)
        health_note_failure(&exchange->client->health, other->endpoint);
    if (result == 0 && request->data && !slot->transfer.plan.is_in_place)
        memcpy(request->data, reply->body.data, request->limit_bytes);
    *exchange->reply = *reply;
    *reply = (struct reply){0};
}

/* If one endpoint may recover, the call may work another time, whatever ails the others. */
static int finish(struct exchange *exchange, struct slot *slot, CURLcode code) {
    struct health *health = &exchange->client->health;
    char cause[OBJECT_CAUSE_BYTES] = "";
    int result = transfer_finish(&slot->transfer, code, cause);
    bool is_answered = slot->transfer.reply.status != 0;
    bool has_failed = result == -EAGAIN || !is_answered;
    bool goes_on = has_failed && (!is_answered || request_is_read(exchange->request));
    if (has_failed)
        health_note_failure(health, slot->endpoint);
    else
        health_note_answer(health, slot->endpoint, exchange->request,
                           (clock_ns() - slot->start_ns) / 1000);
    if (!goes_on || exchange->failure != -EAGAIN) {
        exchange->failure = result;
        memcpy(exchange->call->cause, cause, sizeof cause);
    }
    if (goes_on)
        return PENDING;
    take_reply(exchange, slot, result);
    return result;
}

static int fail_in_curl(struct exchange *exchange, CURLMcode code) {
    return fail_with(exchange->call->cause, -EAGAIN, "libcurl failed with the code %d", code);
}

static int advance(struct exchange *exchange) {
    struct lane *lane = exchange->lane;
    int count = 0, result = PENDING;
    CURLMcode code = loaded.curl_multi_perform(lane->multi, &count);
    if (code != CURLM_OK)
        return fail_in_curl(exchange, code);
    for (struct slot *slot = lane->slots; slot < lane->slots + SLOTS; slot++) {
        uint64_t progress = is_running(slot) ? transfer_progress(&slot->transfer) : slot->progress;
        if (progress != slot->progress)
            exchange->moved_ms = clock_ms();
        slot->progress = progress;
    }
    for (const CURLMsg *message;
         result == PENDING && (message = loaded.curl_multi_info_read(lane->multi, &count));) {
        struct slot *slot = &lane->slots[message->easy_handle != lane->slots[0].transfer.http.easy];
        result = finish(exchange, slot, message->data.result);
    }
    return result;
}

static int give_up(struct exchange *exchange) {
    struct slot *slots = exchange->lane->slots;
    for (const struct slot *slot = slots; slot < slots + SLOTS; slot++) {
        if (!is_running(slot))
            continue;
        health_note_failure(&exchange->client->health, slot->endpoint);
        cause_set(exchange->call->cause, "cannot reach %s: it does not answer in time",
                  slot->transfer.plan.endpoint->name);
    }
    return -EAGAIN;
}

/* A transfer that has just been started ends the wait at once. */
static int wait_for_news(struct exchange *exchange) {
    if (clock_ms() - exchange->moved_ms > exchange->call->patience_ms)
        return give_up(exchange);
    CURLMcode code = loaded.curl_multi_poll(exchange->lane->multi, NULL, 0, POLL_MS, NULL);
    return code == CURLM_OK ? PENDING : fail_in_curl(exchange, code);
}

static int step(struct exchange *exchange) {
    struct object_call *call = exchange->call;
    if (object_call_is_cancelled(call))
        return fail_with(call->cause, -EAGAIN, "the request was cancelled");
    int result = advance(exchange);
    if (result == PENDING)
        result = start_next(exchange);
    return result == PENDING ? wait_for_news(exchange) : result;
}

int client_send(struct client *client, struct object_call *call, const struct request *request,
                struct reply *reply) {
    struct exchange exchange = {.client = client,
                                .lane = borrow_lane(client),
                                .call = call,
                                .request = request,

                                .reply = reply,
                                .moved_ms = clock_ms()};
    if (!exchange.lane)
        return -ENOMEM;
    int result = start_next(&exchange);
    while (result == PENDING)
        result = step(&exchange);
    return_lane(client, exchange.lane);
    return result;
}
