/* As much of HTTP/1.1 as it takes to find where each message ends. */
#ifndef SILTFS_TEST_PROXY_HTTP_H
#define SILTFS_TEST_PROXY_HTTP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { HTTP_HEAD_MAX = 1 << 14, HTTP_BUFFER_BYTES = 1 << 18 };

/* A socket, or -1, and what has been received from it but not yet used. */
struct peer {
    int fd;
    size_t start, end;
    char buffer[HTTP_BUFFER_BYTES];
};

/* The first line and the headers, with the empty line after them. */
struct head {
    char text[HTTP_HEAD_MAX];
};

void peer_attach(struct peer *peer, int fd);
void peer_close(struct peer *peer);
bool peer_send(struct peer *peer, const char *bytes, size_t size);

bool head_receive(struct peer *from, struct head *head);

/* The start of the header's value, or null. */
char *head_find(struct head *head, const char *name);
bool head_says(struct head *head, const char *name, const char *value);
void head_remove(struct head *head, const char *name);

/* Passes on the body that follows `head`, and adds its size to `bytes`. It is read to its end even
 * if `to` is null or stops listening. False if `from` ends early. */
bool body_relay(struct head *head, struct peer *from, struct peer *to, _Atomic uint64_t *bytes);

#endif
