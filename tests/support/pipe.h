#ifndef TESTS_SUPPORT_PIPE_H
#define TESTS_SUPPORT_PIPE_H
/* Streams that are kept in memory, between a send and a receive. */

#include "kv/base/codec.h"
#include "meta/version/version.h"
#include "tests/support/store.h"

/* A stream_writer for a buffer, and a stream_reader for a cursor. */
int pipe_write(void *stream, struct slice bytes);
int pipe_read(void *context, void *data, size_t size);

/* `since` is null for a full stream. The result is the caller's to free. */
struct buffer pipe_send(struct meta *live, const char *since, const char *name,
                        struct silt_place from);

/* `transcript` hears why it failed, and may be null. */
int pipe_receive(struct meta *live, struct slice stream, struct transcript *transcript);

#endif
