/* The encoding of a stream: a preamble, and then compressed slices whose checksums form a chain.
 * The first slice is a header, the last an end, and each of the others some changes in key order.
 *
 * An encrypted stream has a master key of its own, in a key slot after the preamble. Its slices
 * have tags instead, and their numbers for ids.
 */
#ifndef SILTFS_STREAM_H
#define SILTFS_STREAM_H

#include "meta/version/version.h"

enum {
    STREAM_VERSION = 1,
    SLICE_TARGET_BYTES = 1 << 20,
    SLICE_MAX_BYTES = 4 << 20,
    STREAM_VALUE_MAX_BYTES = 128 << 10,
};

enum slice_kind { SLICE_HEADER = 'h', SLICE_CHANGES = 'c', SLICE_END = 'e' };

struct stream_header {
    struct silt_snapshot_info snapshot; /* its name, id and time */
    struct silt_snapshot_info base;     /* its name, which is empty if there is none, and id */
    uint64_t order; /* places mean the same in two streams only if this is equal */
    struct silt_place from;
};

enum change_kind { CHANGE_DELETE, CHANGE_PUT, CHANGE_DERIVE, CHANGE_SHARE_BASE, CHANGE_SHARE_SENT };

static inline bool change_is_share(enum change_kind kind) {
    return kind == CHANGE_SHARE_BASE || kind == CHANGE_SHARE_SENT;
}

struct change {
    enum change_kind kind;
    struct silt_key key;
    struct slice value; /* or if it is derived, its first bytes */

    /* The rest of a derived value is a stretch of a file in the base, with some bytes replaced. A
     * share has the value of another item, in the base or earlier in the stream. */
    struct silt_key source; /* the file's entry or inode, or that item */
    uint64_t offset, size;
    struct slice edits; /* (varint bytes kept, string of new bytes) for each */
    uint32_t checksum;  /* of the result, in case the two bases differ */
};

/* Start it zeroed, but for one of the functions, its context, and perhaps a passphrase. */
struct stream {
    stream_writer *write;
    stream_reader *read;
    void *context;
    struct silt_passphrase passphrase;

    bool has_shares;       /* set it before writing the preamble */
    struct cipher *cipher; /* if it is encrypted */
    uint64_t slices;       /* so far */
    uint64_t checksum;     /* of the last one */
    uint64_t offset;
    struct buffer bytes;
};

void stream_destroy(struct stream *stream);

/* With a passphrase, the stream is encrypted. */
int stream_write_preamble(struct stream *stream);
int stream_write_slice(struct stream *stream, struct slice plain);

/* -EMEDIUMTYPE if this is no stream, and -EPROTONOSUPPORT if it is of a later version. An
 * encrypted one may give -ENOKEY or -EKEYREJECTED. */
int stream_read_preamble(struct stream *stream);

/* Returns its kind, with a cursor over the rest, or -EBADMSG, or the reader's error. */
int stream_read_slice(struct stream *stream, struct cursor *body);

void place_put(struct buffer *out, struct silt_place place);
struct silt_place place_take(struct cursor *cursor);

static inline bool place_precedes(struct silt_place a, struct silt_place b) {
    return a.group != b.group ? a.group < b.group : a.resume < b.resume;
}

void stream_header_encode(const struct stream_header *header, struct buffer *out);
bool stream_header_decode(struct cursor *cursor, struct stream_header *header);

/* `group` is that of the change before, and starts at 0 in each slice. Decoding returns false at
 * the end, or if the cursor has failed. */
void change_encode(const struct change *change, uint64_t *group, struct buffer *out);
bool change_decode(struct cursor *cursor, uint64_t *group, struct change *change);

/* Appends the edits that turn `old` into `new`, which is no shorter. Returns the bytes that they
 * keep. */
size_t edits_encode(struct slice old, struct slice new, struct buffer *out);

/* Returns false if they do not fit. */
bool edits_apply(struct slice edits, uint8_t *bytes, size_t size);

#endif
