/* A server on the loopback address that gives canned replies, and a clean environment to meet it
 * in. */
#ifndef SILTFS_TEST_S3_RIG_H
#define SILTFS_TEST_S3_RIG_H

#include "kv/s3/s3.h"
#include "tests/support/test.h"

#define S3_ERROR(code) "<Error><Code>" code "</Code></Error>"
#define ETAG "ETag: \"1\"\r\n"

enum { URL_BYTES = 32 };

/* A socket on a free port, which refuses connections until it listens. */
int bind_loopback(char url[URL_BYTES]);

struct server;

/* It gives its replies in order, and then the last again and again. */
struct server *server_start(void);
void server_stop(struct server *server);
const char *server_url(const struct server *server);

/* Each header ends with CRLF, and Content-Length is added. The connection stays open. */
void server_reply(struct server *server, int status, const char *headers, const char *body);

/* Sends the text as it is, and then hangs up, or else says nothing more. */
void server_reply_raw(struct server *server, const char *text);
void server_reply_and_stall(struct server *server, const char *text);

int server_connections(struct server *server);
int server_requests(struct server *server);

/* The head and the body of one, counting from 0. */
const char *server_request(struct server *server, int number);

/* Unsets whatever bears on buckets, and makes the working directory the home directory. */
void environment_clear(void);

/* Takes NAME=VALUE, with a semicolon between one and the next. */
void environment_set(const char *settings);

void write_text(const char *path, const char *text);

/* s3://bucket/pre, in the environment as it is. */
struct object_store *open_store(const char *endpoints);

#define expect_part(text, part)                                                                    \
    (strstr(text, part) ? (void)0 : fail_test("expected \"%s\" in \"%s\"", part, text))
#define expect_same(text, other)                                                                   \
    (strcmp(text, other) == 0 ? (void)0 : fail_test("expected \"%s\", got \"%s\"", other, text))

#endif
