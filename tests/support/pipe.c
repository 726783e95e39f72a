/* The writer appends to a buffer, and the reader has a cursor over one. */
#include "tests/support/pipe.h"

#include <errno.h>

#include "tests/support/test.h"

int pipe_write(void *stream, struct slice bytes) {
    buffer_put_bytes(stream, bytes.data, bytes.size);
    return buffer_error(stream);
}

struct buffer pipe_send(struct meta *live, const char *since, const char *name,
                        struct silt_place from) {
    struct meta *base = NULL, *snapshot;
    struct buffer stream = {0};
    if (since)
        expect_ok(meta_open_snapshot(live, since, &base));
    expect_ok(meta_open_snapshot(live, name, &snapshot));
    expect_ok(send_stream(base, snapshot, from, pipe_write, &stream));
    meta_close(base);
    meta_close(snapshot);
    return stream;
}

int pipe_read(void *context, void *data, size_t size) {
    struct cursor *cursor = context;
    if (cursor->left < size)
        return -ENODATA;
    memcpy(data, cursor_bytes(cursor, size).data, size);
    return 0;
}

int pipe_receive(struct meta *live, struct slice stream, struct transcript *transcript) {
    struct cursor cursor = cursor_over(stream);
    struct transcript ignored = {0};
    struct receive_options options = {.read = pipe_read,
                                      .context = &cursor,
                                      .reporter =
                                          transcript_reporter(transcript ? transcript : &ignored)};
    return receive_stream(live, &options, &(struct receipt){0});
}
