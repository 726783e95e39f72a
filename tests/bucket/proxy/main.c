/* An HTTP proxy before an S3 server on this machine, which counts requests and spoils them on
 * command (see control.h). The Host header passes unchanged, so signatures hold.
 *
 *     s3_proxy PORT SERVER_PORT */
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "tests/bucket/proxy/control.h"
#include "tests/bucket/proxy/http.h"
#include "tests/support/random.h"

enum fate { FORWARDED, REFUSED, RESET, LOST };

/* Each has a thread. */
struct connection {
    struct peer client, server;
    struct head request, response;
};

static uint16_t server_port;

static struct sockaddr_in loopback(uint16_t port) {
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

static bool send_text(struct peer *peer, const char *text) {
    return peer_send(peer, text, strlen(text));
}

static bool answer(struct connection *connection, const char *status, const char *body) {
    snprintf(connection->response.text, sizeof connection->response.text,
             "HTTP/1.1 %s\r\nContent-Length: %zu\r\n\r\n%s", status, strlen(body),
             starts_with(connection->request.text, "HEAD ") ? "" : body);
    return send_text(&connection->client, connection->response.text);
}

static bool obey(struct connection *connection, const char *query) {
    char description[2048];
    if (!control_apply(query))
        return answer(connection, "400 Bad Request", "unknown name\n");
    control_describe(description, sizeof description);
    return answer(connection, "200 OK", description);
}

static enum variable kind_of(const char *request) {
    size_t length = strcspn(request, "\r");
    if (starts_with(request, "GET "))
        return memmem(request, length, "prefix=", 7) || memmem(request, length, "list-type=", 10)
                   ? LISTS
                   : GETS;
    if (starts_with(request, "HEAD "))
        return HEADS;
    if (starts_with(request, "PUT "))
        return PUTS;
    return starts_with(request, "DELETE ") ? DELETES : POSTS;
}

static enum fate fate_of(uint64_t number) {
    uint64_t roll = random_below(&(uint64_t){hash_pair(variables[SEED], number)}, 100);
    uint64_t refused = variables[REFUSE_PERCENT], reset = refused + variables[RESET_PERCENT];
    if (roll < reset)
        return roll < refused ? REFUSED : RESET;
    return roll < reset + variables[LOSE_PERCENT] ? LOST : FORWARDED;
}

static void delay(void) {
    if (variables[HOLD]) {
        variables[HELD]++;
        while (variables[HOLD])
            clock_sleep_us(10000);
        variables[HELD]--;
    }
    if (variables[LATENCY_MS])
        clock_sleep_us(variables[LATENCY_MS] * 1000);
}

static void rewrite(struct head *request) {
    char *date = head_find(request, "X-Amz-Date");
    if (variables[SKEW] && date && *date == '2')
        *date = '1';
    if (variables[UNCONDITIONAL] && head_find(request, "If-None-Match")) {
        head_remove(request, "If-None-Match");
        head_remove(request, "Authorization");
    }
}

/* An idle connection that can be read has been closed by the server. */
static bool reach_server(struct peer *server) {
    if (server->fd >= 0 && poll(&(struct pollfd){server->fd, POLLIN, 0}, 1, 0) == 0)
        return true;
    peer_close(server);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0)
        return false;
    peer_attach(server, fd);
    struct sockaddr_in address = loopback(server_port);
    return connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
}

/* `client` is null if the answer is to be lost. */
static bool relay_response(struct connection *connection, struct peer *client) {
    struct head *response = &connection->response;
    do {
        if (!head_receive(&connection->server, response))
            return false;
    } while (starts_with(response->text, "HTTP/1.1 1"));
    if (client && !send_text(client, response->text))
        return false;
    return starts_with(connection->request.text, "HEAD ") ||
           body_relay(response, &connection->server, client, &variables[BYTES_DOWN]);
}

static bool forward(struct connection *connection, bool loses_answer) {
    struct peer *client = &connection->client, *server = &connection->server;
    rewrite(&connection->request);
    if (!reach_server(server) || !send_text(server, connection->request.text) ||
        !body_relay(&connection->request, client, server, &variables[BYTES_UP]) ||
        !relay_response(connection, loses_answer ? NULL : client))
        return false;
    if (head_says(&connection->response, "Connection", "close"))
        peer_close(server);
    return !loses_answer;
}

static bool refuse(struct connection *connection) {
    return body_relay(&connection->request, &connection->client, NULL, &variables[BYTES_UP]) &&
           answer(connection, "503 Slow Down",
                  "<Error><Code>SlowDown</Code><Message>Reduce your rate.</Message></Error>");
}

/* False if the connection is to be reset. */
static bool handle(struct connection *connection) {
    static const char control[] = "GET /.proxy";
    struct head *request = &connection->request;
    if (starts_with(request->text, control))
        return obey(connection, request->text + strlen(control));
    variables[kind_of(request->text)]++;
    enum fate fate = fate_of(variables[REQUESTS]++);
    variables[FAULTS] += fate != FORWARDED;
    delay();
    if (fate == RESET)
        return false;
    if (head_says(request, "Expect", "100-continue"))
        send_text(&connection->client, "HTTP/1.1 100 Continue\r\n\r\n");
    return fate == REFUSED ? refuse(connection) : forward(connection, fate == LOST);
}

static void *serve(void *argument) {
    struct connection *connection = argument;
    bool is_sound = true;
    while (is_sound && head_receive(&connection->client, &connection->request))
        is_sound = handle(connection);
    if (!is_sound)
        setsockopt(connection->client.fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    peer_close(&connection->client);
    peer_close(&connection->server);
    free(connection);
    return NULL;
}

static void require(bool condition, const char *what) {
    if (!condition) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void accept_one(int listener) {
    int fd = accept(listener, NULL, NULL);
    require(fd >= 0, "accept");
    struct connection *connection = malloc(sizeof *connection);
    require(connection, "malloc");
    peer_attach(&connection->client, fd);
    connection->server.fd = -1;
    pthread_t thread;
    require(pthread_create(&thread, NULL, serve, connection) == 0, "pthread_create");
    pthread_detach(thread);
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fputs("usage: s3_proxy PORT SERVER_PORT\n", stderr);
        return EXIT_FAILURE;
    }
    struct sockaddr_in address = loopback(strtoul(argv[1], NULL, 10));
    server_port = strtoul(argv[2], NULL, 10);
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    require(listener >= 0 && bind(listener, (struct sockaddr *)&address, sizeof address) == 0,
            "bind");
    require(listen(listener, SOMAXCONN) == 0, "listen");
    for (;;)
        accept_one(listener);
}
