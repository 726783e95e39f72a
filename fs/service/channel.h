/* Bulk work is too much for an ioctl, so it gets a connection of its own. On a mount the daemon is
 * at the far end, and on an image a thread of the tool's.
 *
 * The tool sends a request, and any passphrases that go with it. An import follows that with
 * members and an end, and a receive with its stream, unframed. Members or bytes may come back, and
 * progress if the request has "progress". Last comes the answer. */
#ifndef SILTFS_CHANNEL_H
#define SILTFS_CHANNEL_H

#include <jansson.h>

#include "kv/crypt/passphrase.h"
#include "meta/base/progress.h"
#include "meta/item/member.h"

/* Both ends must agree on how members are encoded. */
enum { CHANNEL_VERSION = 1 };

enum frame_type {
    FRAME_JSON = 'j',
    FRAME_MEMBERS = 'm',
    FRAME_BYTES = 'b',
    FRAME_PROGRESS = 'p',
    FRAME_END = 'e'
};

/* Set `fd`, and zero the rest. */
struct channel {
    int fd;
    struct buffer outgoing; /* what has yet to fill a frame */
    enum frame_type outgoing_type;
    bool has_sent; /* members or bytes */
    struct buffer incoming;
};

void channel_close(struct channel *channel);

/* A member_visitor, for a channel. Any other frame goes after the members before it. */
int channel_send_member(void *context, const struct member *member);
/* The same for bytes. Those of one call arrive in one frame. */
int channel_send_bytes(void *context, struct slice bytes);

/* A stream_writer, for a channel. It may not be mixed with the two above. */
int channel_offer_bytes(void *context, struct slice bytes);

/* Sends what has yet to fill a frame. */
int channel_flush(struct channel *channel);

/* It is left out if it would have to wait, since the work may be holding up others. */
int channel_send_progress(struct channel *channel, struct progress progress);

/* Whether the other end has closed. */
bool channel_is_deserted(const struct channel *channel);

int channel_send_json(struct channel *channel, const json_t *json);
int channel_send_end(struct channel *channel);

/* What has no visitor is an error. */
struct channel_sink {
    member_visitor *visit_member;
    int (*visit_bytes)(void *context, struct slice bytes);
    void *context;
};

/* Visits members and bytes until some other frame comes, and returns its type, or an error. If that
 * is FRAME_JSON, sets `json`. */
int channel_receive(struct channel *channel, struct channel_sink sink, json_t **json);

/* After FRAME_PROGRESS. The activity is valid until the next frame. */
struct progress channel_progress(const struct channel *channel);

/* Reads unframed bytes, with the channel as its context. -ENODATA if they end too soon. */
int channel_read(void *context, void *data, size_t size);

/* Writes them. */
int channel_write(struct channel *channel, struct slice bytes);

/* A passphrase goes from secret memory to secret memory, through none of the channel's own. */
int channel_write_passphrase(struct channel *channel, const struct passphrase *passphrase);
int channel_read_passphrase(struct channel *channel, struct passphrase *passphrase);

#endif
