/* Stepping from frame to frame. An archive may run on across them, as after pbzip2 or bgzip. */
#include "tools/archive/input/decompress.h"

#include <errno.h>
#include <stdlib.h>

#include "tools/archive/input/codec.h"

struct decompressor {
    const struct codec *codec; /* or null, between frames */
    struct frame frame;
};

static void end_frame(struct decompressor *decompressor) {
    if (decompressor->codec)
        decompressor->codec->stop(decompressor->frame.state);
    decompressor->codec = NULL;
}

/* Returns 1, 0 if no frame follows, or an error. */
static int begin_frame(struct decompressor *decompressor) {
    struct input *in = decompressor->frame.in;
    input_skip_zeros(in);
    struct slice head = input_peek(in, CODEC_HEAD_BYTES);
    const struct codec *codec = codec_find(head);
    if (!codec)
        return head.size < CODEC_HEAD_BYTES && in->has_failed ? -EIO : 0;
    decompressor->frame = (struct frame){.state = codec->start(), .in = in};
    if (!decompressor->frame.state)
        return fault_no_memory(in->fault);
    decompressor->codec = codec;
    return 1;
}

static int produce(void *context, struct buffer *out) {
    struct decompressor *decompressor = context;
    int result = decompressor->codec ? 1 : begin_frame(decompressor);
    if (!decompressor->codec)
        return result;
    struct frame *frame = &decompressor->frame;
    struct fault *fault = frame->in->fault;
    const char *name = decompressor->codec->name;
    uint64_t position = frame->in->position;
    size_t size = out->size;
    frame->out = out;
    enum step step =
        buffer_reserve(out, INPUT_BLOCK_BYTES) ? decompressor->codec->step(frame) : STEP_NO_MEMORY;
    if (step == STEP_NO_MEMORY)
        return fault_no_memory(fault);
    if (step == STEP_DAMAGED) {
        out->size = size;
        return fault_set(fault, FAULT_CORRUPT, "the %s data is damaged%s%s", name,
                         frame->damage ? ": " : "", frame->damage ? frame->damage : "");
    }
    if (step == STEP_DONE)
        end_frame(decompressor);
    else if (frame->in->position == position && out->size == size)
        return fault_set(fault, FAULT_CUT, "the %s data ends too soon", name);
    return 1;
}

static void close_decompressor(void *context) {
    end_frame(context);
    free(context);
}

int decompress_open(struct input *packed, struct input *plain) {
    struct decompressor *decompressor = calloc(1, sizeof *decompressor);
    if (!decompressor)
        return fault_no_memory(packed->fault);
    decompressor->frame.in = packed;
    *plain = input_over_producer((struct producer){produce, close_decompressor, decompressor},
                                 packed->fault);
    return 0;
}
