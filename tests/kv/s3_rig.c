/* The canned server has a thread for each connection. */
#include "tests/kv/s3_rig.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/s3/text.h"
#include "tests/support/store.h"

enum { REPLIES_MAX = 8, CONNECTIONS_MAX = 64, REQUESTS_MAX = 512 };

struct connection {
    struct server *server;
    int fd;
    pthread_t thread;
};

struct server {
    int fd;
    char url[URL_BYTES];
    pthread_t thread;

    pthread_mutex_t lock;
    struct canned {
        char *text;
        bool hangs_up;
    } replies[REPLIES_MAX];
    struct connection connections[CONNECTIONS_MAX];
    char *requests[REQUESTS_MAX];
    int reply_count, connection_count, request_count;
};

static bool is_whole(struct buffer *request) {
    const char *text = text_finish(request), *end = strstr(text, "\r\n\r\n");
    if (!end)
        return false;
    const char *length = memmem(text, end - text, "Content-Length:", strlen("Content-Length:"));
    return request->size - (end + 4 - text) >=
           (length ? strtoul(strchr(length, ' '), NULL, 10) : 0);
}

static char *receive_request(int fd) {
    struct buffer request = {0};
    while (!is_whole(&request)) {
        expect(buffer_reserve(&request, 1 << 20));
        ssize_t got = recv(fd, request.data + request.size, 1 << 20, 0);
        if (got <= 0) {
            buffer_free(&request);
            return NULL;
        }
        request.size += got;
    }
    return realloc(request.data, request.size + 1);
}

static void *converse(void *argument) {
    const struct connection *connection = argument;
    struct server *server = connection->server;
    for (char *request; (request = receive_request(connection->fd));) {
        pthread_mutex_lock(&server->lock);
        expect(server->request_count < REQUESTS_MAX && server->reply_count > 0);
        struct canned reply =
            server->replies[min_u64(server->request_count, server->reply_count - 1)];
        server->requests[server->request_count++] = request;
        pthread_mutex_unlock(&server->lock);
        send(connection->fd, reply.text, strlen(reply.text), MSG_NOSIGNAL);
        if (reply.hangs_up)
            break;
    }
    shutdown(connection->fd, SHUT_RDWR);
    return NULL;
}

static void *accept_connections(void *argument) {
    struct server *server = argument;
    for (int fd; (fd = accept4(server->fd, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
        pthread_mutex_lock(&server->lock);
        expect(server->connection_count < CONNECTIONS_MAX);
        struct connection *connection = &server->connections[server->connection_count++];
        *connection = (struct connection){.server = server, .fd = fd};
        expect_ok(pthread_create(&connection->thread, NULL, converse, connection));
        pthread_mutex_unlock(&server->lock);
    }
    return NULL;
}

int bind_loopback(char url[URL_BYTES]) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    expect_ok(bind(fd, (struct sockaddr *)&address, size));
    expect_ok(getsockname(fd, (struct sockaddr *)&address, &size));
    snprintf(url, URL_BYTES, "http://127.0.0.1:%d", ntohs(address.sin_port));
    return fd;
}

struct server *server_start(void) {
    struct server *server = calloc(1, sizeof *server);
    server->fd = bind_loopback(server->url);
    expect_ok(listen(server->fd, CONNECTIONS_MAX));
    pthread_mutex_init(&server->lock, NULL);
    expect_ok(pthread_create(&server->thread, NULL, accept_connections, server));
    return server;
}

void server_stop(struct server *server) {
    shutdown(server->fd, SHUT_RDWR);
    pthread_join(server->thread, NULL);
    close(server->fd);
    for (int i = 0; i < server->connection_count; i++) {
        shutdown(server->connections[i].fd, SHUT_RDWR);
        pthread_join(server->connections[i].thread, NULL);
        close(server->connections[i].fd);
    }
    for (int i = 0; i < server->reply_count; i++)
        free(server->replies[i].text);
    for (int i = 0; i < server->request_count; i++)
        free(server->requests[i]);
    free(server);
}

const char *server_url(const struct server *server) {
    return server->url;
}

static void add_reply(struct server *server, const char *text, bool hangs_up) {
    pthread_mutex_lock(&server->lock);
    expect(server->reply_count < REPLIES_MAX);
    server->replies[server->reply_count++] = (struct canned){strdup(text), hangs_up};
    pthread_mutex_unlock(&server->lock);
}

void server_reply(struct server *server, int status, const char *headers, const char *body) {
    char *text;
    expect(asprintf(&text, "HTTP/1.1 %d Canned\r\n%sContent-Length: %zu\r\n\r\n%s", status, headers,
                    strlen(body), body) > 0);
    add_reply(server, text, false);
    free(text);
}

void server_reply_raw(struct server *server, const char *text) {
    add_reply(server, text, true);
}

void server_reply_and_stall(struct server *server, const char *text) {
    add_reply(server, text, false);
}

static int read_count(struct server *server, const int *count) {
    pthread_mutex_lock(&server->lock);
    int value = *count;
    pthread_mutex_unlock(&server->lock);
    return value;
}

int server_connections(struct server *server) {
    return read_count(server, &server->connection_count);
}

int server_requests(struct server *server) {
    return read_count(server, &server->request_count);
}

const char *server_request(struct server *server, int number) {
    expect_that(number, <, server_requests(server));
    return server->requests[number];
}

void environment_clear(void) {
    for (char **entry = environ; *entry;) {
        char name[256];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(*entry, "="), *entry);
        bool bears = strncmp(name, "AWS_", 4) == 0 || strcasestr(name, "_proxy") ||
                     strcmp(name, "SILTFS_ENDPOINTS") == 0;
        entry = bears && unsetenv(name) == 0 ? environ : entry + 1;
    }
    char *here = getcwd(NULL, 0);
    expect_ok(setenv("HOME", here, true));
    free(here);
    expect(mkdir(".aws", 0700) == 0 || errno == EEXIST);
}

void environment_set(const char *settings) {
    char *copy = strdup(settings);
    for (char *rest = copy, *value; (value = strsep(&rest, ";")) && *value;) {
        const char *name = strsep(&value, "=");
        expect_ok(setenv(name, value, true));
    }
    free(copy);
}

void write_text(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    expect(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

struct object_store *open_store(const char *endpoints) {
    struct transcript transcript = {0};
    struct silt_reporter reporter = transcript_reporter(&transcript);
    struct object_store *store = NULL;
    if (s3_open("s3://bucket/pre", endpoints, &reporter, &store) != 0)
        fail_test("cannot open the store: %s", transcript.text);
    return store;
}
