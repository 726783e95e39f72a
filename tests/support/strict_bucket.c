/* Each bucket gets a table of operations of its own, with checks in front of some. */
#include "tests/support/strict_bucket.h"

#include "kv/bucket/catalog.h"
#include "tests/support/test.h"

struct strict_ops {
    struct storage_ops ops;
    const struct storage_ops *real;
    _Atomic int64_t held_segments;
};

static struct strict_ops *strict(const struct storage *storage) {
    return (struct strict_ops *)storage->ops;
}

static bool is_log(const struct storage_segment *segment) {
    return ((const struct bucket_segment *)segment)->was_log;
}

static bool is_finished(const struct storage_segment *segment) {
    return ((const struct bucket_segment *)segment)->is_finished;
}

static struct storage_segment *hold(struct storage *storage, struct storage_segment *segment) {
    strict(storage)->held_segments += segment != NULL;
    return segment;
}

static struct storage_segment *create(struct storage *storage) {
    expect(!storage->read_only);
    return hold(storage, strict(storage)->real->create(storage));
}

static struct storage_segment *open_segment(struct storage *storage, struct cursor *cursor,
                                            bool as_log) {
    return hold(storage, strict(storage)->real->open(storage, cursor, as_log));
}

static void release(struct storage_segment *segment) {
    strict(segment->storage)->held_segments--;
    strict(segment->storage)->real->release(segment);
}

static int append(struct storage_segment *segment, struct slice bytes) {
    expect(!is_log(segment) && !is_finished(segment));
    return strict(segment->storage)->real->append(segment, bytes);
}

/* What has not been written reads as zeros. */
static int write_log(struct storage_segment *log, uint64_t offset, struct slice bytes,
                     bool is_streaming) {
    const struct storage_ops *real = strict(log->storage)->real;
    expect(is_log(log) && !is_finished(log) && offset + bytes.size <= log->size);
    for (size_t i = 0; i < bytes.size; i += 1 + bytes.size / 8) {
        uint8_t old;
        expect(real->read(log, offset + i, &old, 1) == 0 && old == 0);
    }
    return real->write_log(log, offset, bytes, is_streaming);
}

static int read_segment(const struct storage_segment *segment, uint64_t offset, void *data,
                        size_t size) {
    expect((is_log(segment) || is_finished(segment)) && offset + size <= segment->size);
    return strict(segment->storage)->real->read(segment, offset, data, size);
}

static void encode(const struct storage_segment *segment, struct buffer *out) {
    expect(is_log(segment) || is_finished(segment));
    strict(segment->storage)->real->encode(segment, out);
}

static void trim(struct storage *storage, uint64_t keep_bytes, bool is_closing) {
    expect(!storage->read_only);
    strict(storage)->real->trim(storage, keep_bytes, is_closing);
}

static void close_storage(struct storage *storage) {
    struct strict_ops *own = strict(storage);
    expect_equal(own->held_segments, 0);
    own->real->close(storage);
    free(own);
}

void bucket_make_strict(struct storage *storage) {
    struct strict_ops *own = malloc(sizeof *own);
    expect(own);
    *own = (struct strict_ops){.ops = *storage->ops, .real = storage->ops};
    own->ops.create = create;
    own->ops.open = open_segment;
    own->ops.release = release;
    own->ops.append = append;
    own->ops.write_log = write_log;
    own->ops.read = read_segment;
    own->ops.encode = encode;
    own->ops.trim = trim;
    own->ops.close = close_storage;
    storage->ops = &own->ops;
}
