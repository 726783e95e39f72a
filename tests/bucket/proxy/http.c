/* Heads are held whole. Bodies pass through a buffer, so they may be of any size. */
#include "tests/bucket/proxy/http.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

void peer_attach(struct peer *peer, int fd) {
    peer->fd = fd;
    peer->start = peer->end = 0;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

void peer_close(struct peer *peer) {
    if (peer->fd >= 0)
        close(peer->fd);
    peer->fd = -1;
}

bool peer_send(struct peer *peer, const char *bytes, size_t size) {
    for (ssize_t sent; size > 0; bytes += sent, size -= sent) {
        sent = send(peer->fd, bytes, size, MSG_NOSIGNAL);
        if (sent < 0)
            return false;
    }
    return true;
}

static bool has_bytes(struct peer *peer) {
    if (peer->start < peer->end)
        return true;
    ssize_t size = recv(peer->fd, peer->buffer, sizeof peer->buffer, 0);
    peer->start = 0;
    peer->end = size > 0 ? size : 0;
    return size > 0;
}

static bool receive_through(struct peer *from, const char *ending, struct head *into) {
    size_t length = strlen(ending);
    for (size_t size = 0; size + 1 < sizeof into->text && has_bytes(from);) {
        into->text[size++] = from->buffer[from->start++];
        into->text[size] = '\0';
        if (size >= length && memcmp(into->text + size - length, ending, length) == 0)
            return true;
    }
    return false;
}

bool head_receive(struct peer *from, struct head *head) {
    return receive_through(from, "\r\n\r\n", head);
}

static char *find_line(struct head *head, const char *name) {
    size_t length = strlen(name);
    for (char *line = head->text; (line = strchr(line, '\n'));) {
        line++;
        if (strncasecmp(line, name, length) == 0 && line[length] == ':')
            return line;
    }
    return NULL;
}

char *head_find(struct head *head, const char *name) {
    char *line = find_line(head, name);
    if (!line)
        return NULL;
    char *value = line + strlen(name) + 1;
    return value + strspn(value, " \t");
}

bool head_says(struct head *head, const char *name, const char *value) {
    const char *found = head_find(head, name);
    return found && strncasecmp(found, value, strlen(value)) == 0;
}

void head_remove(struct head *head, const char *name) {
    char *line = find_line(head, name);
    const char *next = line ? line + strcspn(line, "\n") + 1 : NULL;
    if (next)
        memmove(line, next, strlen(next) + 1);
}

static bool relay_bytes(struct peer *from, struct peer *to, uint64_t left,
                        _Atomic uint64_t *bytes) {
    while (left > 0 && has_bytes(from)) {
        size_t size = from->end - from->start < left ? from->end - from->start : left;
        *bytes += size;
        if (to && !peer_send(to, from->buffer + from->start, size))
            to = NULL;
        from->start += size;
        left -= size;
    }
    return left == 0;
}

static bool relay_line(struct peer *from, struct peer *to, struct head *line) {
    if (!receive_through(from, "\r\n", line))
        return false;
    if (to)
        peer_send(to, line->text, strlen(line->text));
    return true;
}

static bool relay_chunks(struct peer *from, struct peer *to, _Atomic uint64_t *bytes) {
    struct head line;
    for (uint64_t size = 1; size > 0;) {
        if (!relay_line(from, to, &line))
            return false;
        size = strtoull(line.text, NULL, 16);
        if (size > 0 && !(relay_bytes(from, to, size, bytes) && relay_line(from, to, &line)))
            return false;
    }
    while (relay_line(from, to, &line)) { /* trailers */
        if (strcmp(line.text, "\r\n") == 0)
            return true;
    }
    return false;
}

bool body_relay(struct head *head, struct peer *from, struct peer *to, _Atomic uint64_t *bytes) {
    if (head_says(head, "Transfer-Encoding", "chunked"))
        return relay_chunks(from, to, bytes);
    const char *length = head_find(head, "Content-Length");
    return relay_bytes(from, to, length ? strtoull(length, NULL, 10) : 0, bytes);
}
