/* The common kinds of compression, each through its own library. Unlike libarchive's filters they
 * verify every checksum, and stop at the last byte of a frame. */
#ifndef SILTFS_ARCHIVE_CODEC_H
#define SILTFS_ARCHIVE_CODEC_H

#include "tools/archive/input/input.h"

enum step { STEP_MORE, STEP_DONE, STEP_DAMAGED, STEP_NO_MEMORY };

/* The decoding of one frame. */
struct frame {
    void *state;
    struct input *in;
    struct buffer *out; /* with room for INPUT_BLOCK_BYTES more */
    const char *damage; /* after STEP_DAMAGED, if the library says more */
};

struct codec {
    const char *name;
    bool (*matches)(struct slice head);
    void *(*start)(void); /* returns the state, or null */
    enum step (*step)(struct frame *frame);
    void (*stop)(void *state);
};

enum { CODEC_HEAD_BYTES = 14 };

/* The codec of the frame that starts so, or null. */
const struct codec *codec_find(struct slice head);

#endif
