/* A commit is a numbered object. Together, those from the newest root on are the file system. */
#ifndef SILT_BUCKET_COMMIT_H
#define SILT_BUCKET_COMMIT_H

#include "kv/storage/storage.h"

enum { COMMIT_MAX_BYTES = 512 << 20, HOST_NAME_BYTES = 65 };

enum commit_kind {
    COMMIT_ROOT,  /* the body is a root, the fences and the whole catalog */
    COMMIT_NEWS,  /* the body is more pieces of the root's logs, or empty */
    COMMIT_CLAIM, /* a new writer, after one that signed off */
    COMMIT_FENCE, /* a new writer, after one that did not. It is never deleted. */
};

struct commit_author {
    uint64_t owner; /* the same for all that use one cache directory, until one signs off */
    uint64_t nonce; /* of one opening */
    char host[HOST_NAME_BYTES];
    uint64_t process;
    uint64_t since_ms; /* since 1970 */
};

struct commit {
    uint64_t number;
    uint64_t file_system; /* random, and the same in all of its commits */
    enum commit_kind kind;
    uint64_t base; /* the number of the newest root, or 0 if the commit before must be asked */
    bool signs_off;
    bool is_encrypted; /* the file system is */
    struct commit_author author;
    struct slice body;
};

int commit_encode(const struct commit *commit, struct buffer *out);

/* Changes the bytes, into which the body then points. -EBADMSG if they are not this commit, and
 * -EPROTONOSUPPORT if it needs a later release. */
int commit_decode(struct buffer *bytes, uint64_t number, struct commit *commit);

/* What the engine commits. */
struct bucket_root {
    struct storage_root settings;
    uint64_t generation; /* counts the engine's commits */
    uint64_t capacity_bytes;
    uint64_t next_segment_id;
    struct buffer manifest;
};

void bucket_root_encode(const struct bucket_root *root, struct buffer *out);

/* It reuses the manifest's buffer. */
int bucket_root_decode(struct cursor *cursor, struct bucket_root *root);

#endif
