/* Connections, patience, and several endpoints. */
#include <pthread.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "kv/s3/health.h"
#include "kv/s3/text.h"
#include "tests/kv/s3_rig.h"

#define RANGE ETAG "Content-Range: bytes 0-4/5\r\n"

enum { THREADS = 8, ROUNDS = 20 };

static struct server *first, *second;
static struct object_store *store;
static struct object_call call = {.patience_ms = 3600000};

static void start(int endpoint_count) {
    char endpoints[100];
    environment_clear();
    first = server_start();
    second = server_start();
    snprintf(endpoints, sizeof endpoints, "%s %s", server_url(first),
             endpoint_count > 1 ? server_url(second) : "");
    store = open_store(endpoints);
}

static void stop(void) {
    store->ops->close(store);
    server_stop(first);
    server_stop(second);
}

static int create(void) {
    return store->ops->create(store, &call, "a", slice_of_text("hello"));
}

static int read_hello(struct object_call *own) {
    char bytes[6] = "";
    int error = store->ops->get_range(store, own, "a", 0, bytes, 5);
    if (!error)
        expect_same(bytes, "hello");
    return error;
}

static void *read_often(__attribute__((unused)) void *argument) {
    struct object_call own = {.patience_ms = 60000};
    for (int i = 0; i < ROUNDS; i++)
        expect_ok(read_hello(&own));
    return NULL;
}

TEST(threads_share_connections) {
    start(1);
    server_reply(first, 206, RANGE, "hello");
    for (int wave = 0; wave < 2; wave++) {
        pthread_t threads[THREADS];
        for (int i = 0; i < THREADS; i++)
            expect_ok(pthread_create(&threads[i], NULL, read_often, NULL));
        for (int i = 0; i < THREADS; i++)
            pthread_join(threads[i], NULL);
    }
    expect_equal(server_requests(first), 2 * THREADS * ROUNDS);
    expect_that(server_connections(first), <=, THREADS);
    stop();
}

TEST(an_upload_is_sent_again_whole_if_its_connection_was_stale) {
    size_t size = 3 << 20;
    char *text = calloc(1, size + 1);
    for (size_t i = 0; i < size; i++)
        text[i] = (char)('a' + i % 23);
    start(1);
    server_reply(first, 200, ETAG, "");
    server_reply_raw(first, "");
    server_reply(first, 412, "", S3_ERROR("PreconditionFailed"));
    expect_ok(create());
    expect_equal(store->ops->create(store, &call, "b", slice_of_text(text)), -EEXIST);
    expect(strcmp(strstr(server_request(first, 2), "\r\n\r\n") + 4, text) == 0);
    stop();
    free(text);
}

TEST(patience_runs_out_when_nothing_moves) {
    start(1);
    server_reply_and_stall(first, "HTTP/1.1 206 OK\r\n" RANGE "Content-Length: 5\r\n\r\nhe");
    call.patience_ms = 100;
    expect_equal(read_hello(&call), -EAGAIN);
    expect_part(call.cause, "cannot reach");
    stop();
}

static void *cancel_once_asked(void *is_cancelled) {
    while (server_requests(first) == 0)
        clock_sleep_us(1000);
    atomic_store((atomic_bool *)is_cancelled, true);
    return NULL;
}

TEST(a_call_that_hangs_can_be_cancelled) {
    static atomic_bool is_cancelled;
    pthread_t thread;
    start(1);
    server_reply_and_stall(first, "");
    call.is_cancelled = &is_cancelled;
    expect_ok(pthread_create(&thread, NULL, cancel_once_asked, &is_cancelled));
    expect_equal(create(), -EAGAIN);
    expect_part(call.cause, "cancelled");
    pthread_join(thread, NULL);
    stop();
}

TEST(a_write_goes_on_to_the_next_endpoint_if_the_connection_fails) {
    start(2);
    server_reply_raw(first, "");
    server_reply(second, 200, ETAG, "");
    expect_ok(create());
    expect_ok(create());
    expect_equal(server_requests(first), 1);
    expect_equal(server_requests(second), 2);
    stop();
}

TEST_EACH(after_a_server_error_only_a_read_goes_on_at_once, 2) {
    start(2);
    server_reply(first, 503, "", S3_ERROR("SlowDown"));
    server_reply(second, _i ? 200 : 206, RANGE, "hello");
    if (_i)
        expect_equal(create(), -EAGAIN);
    expect_ok(_i ? create() : read_hello(&call));
    expect_that(server_requests(first), <=, 1);
    expect_equal(server_requests(second), 1);
    stop();
}

TEST(a_slow_read_is_repeated_elsewhere_and_none_of_its_bytes_are_kept) {
    start(2);
    server_reply_and_stall(first, "HTTP/1.1 206 OK\r\n" RANGE "Content-Length: 5\r\n\r\nXX");
    server_reply(second, 206, RANGE, "hello");
    server_reply(second, 200, ETAG, "");
    expect_ok(read_hello(&call));
    expect_ok(create());
    expect_equal(server_requests(second), 2);
    stop();
}

TEST(endpoints_that_have_all_failed_are_still_tried) {
    char closed[URL_BYTES], endpoints[2 * URL_BYTES];
    int fd = bind_loopback(closed);
    struct server *server = server_start();
    server_reply(server, 500, "", "");
    server_reply(server, 206, RANGE, "hello");
    environment_clear();
    snprintf(endpoints, sizeof endpoints, "%s %s", closed, server_url(server));
    store = open_store(endpoints);
    expect_equal(read_hello(&call), -EAGAIN);
    expect_part(call.cause, "Connection refused");
    expect_ok(read_hello(&call));
    store->ops->close(store);
    server_stop(server);
    close(fd);
}

TEST(an_endpoint_that_has_rested_is_tried_by_a_read_before_it_gets_writes) {
    const struct request read = {.kind = REQUEST_GET}, write = {.kind = REQUEST_CREATE};
    struct health health;
    health_init(&health, 2);
    health_note_failure(&health, 0);
    expect_equal(health_choose(&health, &write, 0, 0, true), 1);
    expect_equal(health_choose(&health, &write, 0, 2, true), 0);
    expect_equal(health_choose(&health, &write, 0, 2, false), HEALTH_NONE);
    health.endpoints[0].rests_until_ms = 1;
    expect_equal(health_choose(&health, &write, 0, 0, true), 1);
    expect_equal(health_choose(&health, &read, 0, 0, true), 0);
    health_note_answer(&health, 0, &read, 1000);
    expect_equal(health_choose(&health, &write, 0, 0, true), 0);
    health_destroy(&health);
}
