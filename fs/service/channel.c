/* A frame is a type byte, a 32-bit size and that many bytes. */
#include "fs/service/channel.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/service/json_bytes.h"
#include "meta/version/version.h"

enum {
    HEADER_BYTES = 5,
    FRAME_TARGET_BYTES = 128 << 10,
    FRAME_MAX_BYTES = 128 << 20,
    PATIENCE_MS = 1000
};

void channel_close(struct channel *channel) {
    close(channel->fd);
    buffer_free(&channel->outgoing);
    buffer_free(&channel->incoming);
}

static int send_bytes(int fd, struct slice bytes) {
    for (size_t done = 0; done < bytes.size;) {
        ssize_t sent = send(fd, bytes.data + done, bytes.size - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return -EPIPE;
        done += sent > 0 ? (size_t)sent : 0;
    }
    return 0;
}

static int send_frame(int fd, enum frame_type type, struct slice body) {
    uint8_t header[1 + sizeof(uint64_t)] = {(uint8_t)type};
    store_u64(header + 1, body.size);
    int error = body.size > FRAME_MAX_BYTES ? -EMSGSIZE
                                            : send_bytes(fd, (struct slice){header, HEADER_BYTES});
    return error ? error : send_bytes(fd, body);
}

int channel_flush(struct channel *channel) {
    int error = buffer_error(&channel->outgoing);
    channel->has_sent |= channel->outgoing.size > 0;
    if (!error && channel->outgoing.size)
        error = send_frame(channel->fd, channel->outgoing_type, buffer_slice(&channel->outgoing));
    buffer_reset(&channel->outgoing, 0);
    return error;
}

int channel_send_member(void *context, const struct member *member) {
    struct channel *channel = context;
    channel->outgoing_type = FRAME_MEMBERS;
    member_encode(member, &channel->outgoing);
    return channel->outgoing.size < FRAME_TARGET_BYTES ? buffer_error(&channel->outgoing)
                                                       : channel_flush(channel);
}

int channel_send_bytes(void *context, struct slice bytes) {
    struct channel *channel = context;
    channel->outgoing_type = FRAME_BYTES;
    buffer_put_bytes(&channel->outgoing, bytes.data, bytes.size);
    return channel->outgoing.size < FRAME_TARGET_BYTES ? buffer_error(&channel->outgoing)
                                                       : channel_flush(channel);
}

/* Here `outgoing` holds whole frames, or the rest of one. */
int channel_offer_bytes(void *context, struct slice bytes) {
    struct channel *channel = context;
    struct buffer *out = &channel->outgoing;
    channel->has_sent = true;
    if (bytes.size) {
        buffer_put_u8(out, FRAME_BYTES);
        buffer_put_u32(out, (uint32_t)bytes.size);
        buffer_put_bytes(out, bytes.data, bytes.size);
    }
    int error = buffer_error(out);
    size_t done = 0;
    struct pollfd peer = {channel->fd, POLLOUT, 0};
    while (!error && done < out->size && poll(&peer, 1, bytes.size ? PATIENCE_MS : -1) != 0) {
        ssize_t sent =
            send(channel->fd, out->data + done, out->size - done, MSG_NOSIGNAL | MSG_DONTWAIT);
        error = sent < 0 && errno != EINTR && errno != EAGAIN ? -EPIPE : 0;
        done += sent > 0 ? (size_t)sent : 0;
    }
    out->size = error ? 0 : out->size - done;
    if (out->size)
        memmove(out->data, out->data + done, out->size);
    return out->size ? STREAM_STALLED : error;
}

int channel_send_progress(struct channel *channel, struct progress progress) {
    if (channel->outgoing.size || poll(&(struct pollfd){channel->fd, POLLOUT, 0}, 1, 0) <= 0)
        return 0;
    struct buffer body = {0};
    buffer_put_string(
        &body, (struct slice){(const uint8_t *)progress.activity, strlen(progress.activity) + 1});
    buffer_put_varint(&body, progress.done);
    buffer_put_varint(&body, progress.total);
    buffer_put_varint(&body, progress.files);
    buffer_put_varint(&body, progress.bytes);
    int error = body.failed ? 0 : send_frame(channel->fd, FRAME_PROGRESS, buffer_slice(&body));
    buffer_free(&body);
    return error;
}

struct progress channel_progress(const struct channel *channel) {
    struct cursor body = cursor_over(buffer_slice(&channel->incoming));
    struct slice activity = cursor_string(&body, INT16_MAX);
    struct progress progress = {.activity = activity.size && activity.data[activity.size - 1] == 0
                                                ? (const char *)activity.data
                                                : ""};
    progress.done = cursor_varint(&body);
    progress.total = cursor_varint(&body);
    progress.files = cursor_varint(&body);
    progress.bytes = cursor_varint(&body);
    return progress;
}

bool channel_is_deserted(const struct channel *channel) {
    return poll(&(struct pollfd){channel->fd, 0, 0}, 1, 0) > 0;
}

int channel_write(struct channel *channel, struct slice bytes) {
    return send_bytes(channel->fd, bytes);
}

int channel_send_json(struct channel *channel, const json_t *json) {
    char *text = service_encode(json);
    int error = text ? channel_flush(channel) : -ENOMEM;
    if (!error)
        error = send_frame(channel->fd, FRAME_JSON, slice_of_text(text));
    free(text);
    return error;
}

int channel_send_end(struct channel *channel) {
    int error = channel_flush(channel);
    return error ? error : send_frame(channel->fd, FRAME_END, (struct slice){0});
}

int channel_read(void *context, void *data, size_t size) {
    const struct channel *channel = context;
    for (size_t done = 0; done < size;) {
        ssize_t got = recv(channel->fd, (uint8_t *)data + done, size - done, MSG_WAITALL);
        if (got == 0 || (got < 0 && errno != EINTR))
            return -ENODATA;
        done += got > 0 ? (size_t)got : 0;
    }
    return 0;
}

int channel_write_passphrase(struct channel *channel, const struct passphrase *passphrase) {
    uint8_t size[sizeof(uint32_t)];
    store_u32(size, (uint32_t)passphrase->size);
    int error = channel_write(channel, (struct slice){size, sizeof size});
    return error ? error
                 : channel_write(channel, (struct slice){passphrase->bytes, passphrase->size});
}

int channel_read_passphrase(struct channel *channel, struct passphrase *passphrase) {
    uint8_t size[sizeof(uint32_t)];
    if (channel_read(channel, size, sizeof size) != 0 || load_u32(size) > SILT_PASSPHRASE_MAX)
        return -EPROTO;
    passphrase->size = load_u32(size);
    return channel_read(channel, passphrase->bytes, passphrase->size) == 0 ? 0 : -EPROTO;
}

static int receive_bytes(struct channel *channel, size_t size) {
    if (!buffer_reset(&channel->incoming, size))
        return -ENOMEM;
    return channel_read(channel, channel->incoming.data, size) == 0 ? 0 : -ECONNABORTED;
}

/* Returns its type, with its body in `incoming`. */
static int receive_frame(struct channel *channel) {
    int error = receive_bytes(channel, HEADER_BYTES);
    if (error)
        return error;
    struct cursor header = cursor_over(buffer_slice(&channel->incoming));
    uint8_t type = cursor_u8(&header);
    uint32_t size = cursor_u32(&header);
    error = size > FRAME_MAX_BYTES ? -EMSGSIZE : receive_bytes(channel, size);
    return error ? error : type;
}

static int visit_members(struct channel_sink sink, struct slice frame) {
    struct cursor cursor = cursor_over(frame);
    int error = sink.visit_member ? 0 : -EPROTO;
    for (struct member member; !error && member_decode(&cursor, &member);)
        error = sink.visit_member(sink.context, &member);
    return error || !cursor.failed ? error : -EPROTO;
}

int channel_receive(struct channel *channel, struct channel_sink sink, json_t **json) {
    int result;
    while ((result = receive_frame(channel)) == FRAME_MEMBERS || result == FRAME_BYTES) {
        struct slice frame = buffer_slice(&channel->incoming);
        int error = result == FRAME_MEMBERS
                        ? visit_members(sink, frame)
                        : (sink.visit_bytes ? sink.visit_bytes(sink.context, frame) : -EPROTO);
        if (error)
            return error;
    }
    if (result == FRAME_JSON && json)
        *json = service_decode((const char *)channel->incoming.data, channel->incoming.size);
    bool is_expected = result == FRAME_END ||
                       (json && (result == FRAME_PROGRESS || (result == FRAME_JSON && *json)));
    return result < 0 || is_expected ? result : -EPROTO;
}
