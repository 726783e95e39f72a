/* Any bytes may be given to import. So that a disc or a tar fits in an input, a zero in it is
 * followed by a count of further zeros. Headers that are parsed only if sound are then sealed. */
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include "tests/fuzz/targets.h"
#include "tests/support/test.h"
#include "tools/archive/sequence.h"

enum { WORK_MAX = 4 << 20, ENTRY_WORK = 1 << 10 };

static void expand_zeros(struct slice input, struct buffer *out) {
    for (struct cursor cursor = cursor_over(input); cursor.left > 0;) {
        uint8_t byte = cursor_u8(&cursor);
        size_t count = byte ? 1 : 1 + cursor_u8(&cursor);
        memset(buffer_extend(out, count), byte, count);
    }
}

static void seal_7z(struct buffer *bytes) {
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    cursor_bytes(&cursor, 12);
    uint64_t offset = cursor_u64(&cursor), size = cursor_u64(&cursor);
    cursor_u32(&cursor);
    if (cursor.failed)
        return;
    cursor_bytes(&cursor, offset);
    struct slice header = cursor_bytes(&cursor, size);
    store_u32(bytes->data + 28, crc32_z(0, header.data, header.size));
    store_u32(bytes->data + 8, crc32_z(0, bytes->data + 12, 20));
}

static void seal_rar5(struct buffer *bytes) {
    enum { HAS_EXTRAS = 1, HAS_DATA = 2 };
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    for (cursor_bytes(&cursor, 8); cursor.left > sizeof(uint32_t);) {
        uint8_t *crc = bytes->data + bytes->size - cursor.left, *covered = crc + sizeof(uint32_t);
        cursor_u32(&cursor);
        struct cursor block = cursor_over(cursor_bytes(&cursor, cursor_varint(&cursor)));
        store_u32(crc, crc32_z(0, covered, (size_t)(cursor.data - covered)));
        cursor_varint(&block);
        uint64_t flags = cursor_varint(&block);
        if (flags & HAS_EXTRAS)
            cursor_varint(&block);
        cursor_bytes(&cursor, flags & HAS_DATA ? cursor_varint(&block) : 0);
    }
}

/* Makes a xar of a table of contents, which is also its heap. */
static void wrap_in_xar(struct buffer *bytes) {
    uLongf size = compressBound(bytes->size);
    uint8_t *packed = malloc(size);
    expect(packed && compress(packed, &size, bytes->data, bytes->size) == Z_OK);
    struct buffer xar = {0};
    buffer_put_bytes(&xar, "xar!\0\x1c\0\1", 8);
    buffer_put_u64(&xar, __builtin_bswap64(size));
    buffer_put_u64(&xar, __builtin_bswap64(bytes->size));
    buffer_put_u32(&xar, 0); /* no checksum */
    buffer_put_bytes(&xar, packed, size);
    buffer_put_bytes(&xar, bytes->data, bytes->size);
    free(packed);
    buffer_free(bytes);
    *bytes = xar;
}

static int open_input(struct slice input) {
    struct buffer bytes = {0};
    expand_zeros(input, &bytes);
    if (HAS_MAGIC(input, 0, "7z"))
        seal_7z(&bytes);
    if (HAS_MAGIC(input, 0, "Rar!\x1a\x07\x01"))
        seal_rar5(&bytes);
    if (HAS_MAGIC(input, 0, "<xar>"))
        wrap_in_xar(&bytes);
    int fd = memfd_create("archive", MFD_CLOEXEC);
    expect(fd >= 0 &&
           (!bytes.size || pwrite(fd, bytes.data, bytes.size, 0) == (ssize_t)bytes.size));
    buffer_free(&bytes);
    return fd;
}

/* Data must come in order, within the size, and all of it unless there can be holes. */
static int read_data(struct unpacker *unpacker, uint64_t *work) {
    uint64_t size = (uint64_t)archive_entry_size(unpacker->entry.details), end = 0, offset;
    struct slice block;
    int result;
    while ((result = unpacker_read(unpacker, &block, &offset)) > 0) {
        expect(block.size > 0 && offset >= end && offset + block.size <= size);
        end = offset + block.size;
        if ((*work += block.size) > WORK_MAX)
            return -E2BIG;
    }
    expect(result < 0 || end == size || unpacker->format->has_holes);
    return result;
}

static int read_entries(struct unpacker *unpacker, uint64_t *work) {
    int result;
    while ((result = unpacker_next(unpacker)) > 0) {
        const struct entry *entry = &unpacker->entry;
        expect(entry->path.data[entry->path.size] == 0);
        if (entry->damage)
            return -EBADMSG;
        if ((*work += ENTRY_WORK) > WORK_MAX)
            return -E2BIG;
        bool has_data = archive_entry_filetype(entry->details) == AE_IFREG && !entry->obstacle &&
                        !entry->is_hidden && !entry->is_hard_link;
        if (has_data && (result = read_data(unpacker, work)) < 0)
            break;
    }
    return result;
}

int fuzz_read_archive(struct slice input) {
    setenv("PATH", "/nonexistent", true); /* lzop and its like are not under test */
    struct charset charset = {0};
    expect(input.size % 2 || charset_open(&charset, "CP932"));
    struct sequence sequence;
    sequence_open(&sequence, open_input(input));
    const struct format *format;
    uint64_t work = 0;
    int result = 0;
    while (result == 0 && (result = sequence_next(&sequence, &format)) > 0) {
        struct unpacker unpacker;
        result = unpacker_open(&unpacker, format, sequence_input(&sequence), &charset);
        if (result == 0)
            result = read_entries(&unpacker, &work);
        unpacker_close(&unpacker);
    }
    expect(result == -E2BIG || result == -EBADMSG ||
           (result < 0) == (sequence.fault.kind != FAULT_NONE));
    if (result < 0)
        test_context("%s", sequence.fault.text);
    sequence_close(&sequence);
    charset_close(&charset);
    return result;
}

void fuzz_archive(struct slice input) {
    fuzz_read_archive(input);
}
