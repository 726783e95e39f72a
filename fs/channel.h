/* Bulk work is too much for an ioctl, so it gets a connection of its own. On a mount the daemon is
 * at the far end, and on an image a thread of the tool's.
 *
 * The tool sends a request. An import follows that with members and an end; an export gets members
 * back. Last comes the answer. */
#ifndef SILTFS_CHANNEL_H
#define SILTFS_CHANNEL_H

#include <jansson.h>

#include "meta/item/member.h"

/* Both ends must agree on how members are encoded. */
enum { CHANNEL_VERSION = 1 };

enum frame_type { FRAME_JSON = 'j', FRAME_MEMBERS = 'm', FRAME_END = 'e' };

/* Set `fd`, and zero the rest. */
struct channel {
    int fd;
    struct buffer outgoing; /* members that have yet to fill a frame */
    struct buffer incoming;
};

void channel_close(struct channel *channel);

/* A member_visitor, for a channel. Any other frame goes after the members before it. */
int channel_send_member(void *context, const struct member *member);
int channel_send_json(struct channel *channel, const json_t *json);
int channel_send_end(struct channel *channel);

/* Visits members until some other frame comes, and returns its type, or an error. If that is
 * FRAME_JSON, sets `json`. With a null `visit`, members are an error. */
int channel_receive(struct channel *channel, member_visitor *visit, void *context, json_t **json);

#endif
