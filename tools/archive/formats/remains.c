/* Each look overlaps the one before by a block, so that no header is cut in two. */
#include "tools/archive/formats/remains.h"

#include "tools/archive/formats/formats.h"

/* Whether a header passes the test, among those that have `magic` at `offset`. */
static bool has_header(struct slice bytes, size_t offset, const char *magic,
                       bool (*test)(struct slice head)) {
    for (size_t at = offset; at < bytes.size; at++) {
        const uint8_t *found = memmem(bytes.data + at, bytes.size - at, magic, strlen(magic));
        if (!found)
            break;
        at = (size_t)(found - bytes.data);
        if (!test || test((struct slice){found - offset, bytes.size - at + offset}))
            return true;
    }
    return false;
}

/* The oldest tars have no magic number, and are sought only where a block would start. */
static bool has_tar(struct slice bytes, uint64_t position) {
    for (size_t i = -position % TAR_BLOCK_BYTES; i < bytes.size; i += TAR_BLOCK_BYTES) {
        if (tar_has_header((struct slice){bytes.data + i, bytes.size - i}))
            return true;
    }
    return has_header(bytes, TAR_MAGIC_OFFSET, "ustar", tar_has_header);
}

static uint32_t remains_in(struct slice bytes, uint64_t position) {
    bool has_others = has_header(bytes, 0, "TRAILER!!!", NULL) ||
                      has_header(bytes, 0, "\r\nWARC-Type:", NULL) ||
                      has_header(bytes, 0, "0707", cpio_has_header);
    return (has_tar(bytes, position) ? REMAINS_OF_TAR : 0U) |
           (has_header(bytes, 0, "PK\3\4", format_zip.is_certain) ? REMAINS_OF_ZIP : 0U) |
           (has_others ? REMAINS_OF_OTHERS : 0U);
}

uint32_t remains_find(struct input *input, uint64_t end) {
    uint32_t found = 0;
    for (bool is_last = false; !is_last;) {
        struct slice bytes = input_peek(input, FORMAT_HEAD_BYTES);
        bytes.size = min_u64(bytes.size, end - input->position);
        found |= remains_in(bytes, input->position);
        is_last = bytes.size < FORMAT_HEAD_BYTES;
        input_skip(input, bytes.size - (is_last ? 0 : TAR_BLOCK_BYTES));
    }
    return found;
}
