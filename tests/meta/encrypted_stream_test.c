/* The slices of an encrypted stream hold only in their own stream, and in their own order. */
#include "kv/crypt/key_slot.h"
#include "meta/version/stream.h"
#include "tests/support/pipe.h"
#include "tests/support/test.h"

enum { START_BYTES = STREAM_PREAMBLE_BYTES + KEY_SLOT_BYTES, SLICE_BYTES = TAG_BYTES + 8 + 6 };

static const struct silt_passphrase words = {"words", 5};

static struct buffer write_two_slices(void) {
    struct buffer bytes = {0};
    struct stream stream = {.write = pipe_write, .context = &bytes, .passphrase = words};
    expect_ok(stream_write_preamble(&stream));
    expect_ok(stream_write_slice(&stream, slice_of_text("cfirst")));
    expect_ok(stream_write_slice(&stream, slice_of_text("cother")));
    stream_destroy(&stream);
    expect_equal(bytes.size, START_BYTES + 2 * SLICE_BYTES);
    return bytes;
}

/* Returns the first slice's kind. */
static int read_first_slice(struct buffer bytes, struct silt_passphrase passphrase) {
    struct cursor cursor = cursor_over(buffer_slice(&bytes)), body = {0};
    struct stream stream = {.read = pipe_read, .context = &cursor, .passphrase = passphrase};
    int result = stream_read_preamble(&stream);
    if (result == 0)
        result = stream_read_slice(&stream, &body);
    expect(result < 0 || (body.left == 5 && memcmp(body.data, "first", 5) == 0));
    stream_destroy(&stream);
    return result;
}

TEST(a_slice_that_is_changed_moved_or_from_another_stream_is_refused) {
    struct buffer bytes = write_two_slices(), another = write_two_slices();
    uint8_t *first = bytes.data + START_BYTES;
    expect(!memmem(bytes.data, bytes.size, "first", 5));
    expect_equal(read_first_slice(bytes, words), SLICE_CHANGES);
    expect_equal(read_first_slice(bytes, (struct silt_passphrase){0}), -ENOKEY);
    expect_equal(read_first_slice(bytes, (struct silt_passphrase){"slip", 4}), -EKEYREJECTED);
    first[SLICE_BYTES - 1] ^= 1;
    expect_equal(read_first_slice(bytes, words), -EBADMSG);
    memcpy(first, first + SLICE_BYTES, SLICE_BYTES);
    expect_equal(read_first_slice(bytes, words), -EBADMSG);
    expect(memcmp(first, another.data + START_BYTES + SLICE_BYTES, SLICE_BYTES) != 0);
    memcpy(first, another.data + START_BYTES, SLICE_BYTES);
    expect_equal(read_first_slice(bytes, words), -EBADMSG);

    store_u32(another.data + STREAM_PREAMBLE_BYTES + sizeof(int64_t), UINT32_MAX); /* its memory */
    expect_equal(read_first_slice(another, words), -EBADMSG);
    buffer_free(&bytes);
    buffer_free(&another);
}
