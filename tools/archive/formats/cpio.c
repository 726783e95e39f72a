/* cpio. libarchive ignores the checksums of the "crc" kind and the magic numbers of the binary
 * kind, and says nothing of what it skips on its way to the trailer. */
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "tools/archive/formats/formats.h"

/* No member and a trailer together are as short as the longest trailer. */
enum { SUM_OFFSET = 102, SUM_DIGITS = 8, TRAILER_MAX_BYTES = 127, BINARY_TRAILER_BYTES = 38 };

enum { TEXT_HEADER_MIN_BYTES = 76 };

static bool is_binary(struct slice head) {
    return HAS_MAGIC(head, 0, "\xc7\x71") || HAS_MAGIC(head, 0, "\x71\xc7");
}

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "070701") || HAS_MAGIC(head, 0, "070702") ||
           HAS_MAGIC(head, 0, "070707") || HAS_MAGIC(head, 0, "070727") || is_binary(head);
}

bool cpio_has_header(struct slice head) {
    size_t digits = 0;
    while (digits < min_u64(head.size, TEXT_HEADER_MIN_BYTES) && isxdigit(head.data[digits]))
        digits++;
    return digits == TEXT_HEADER_MIN_BYTES && matches(head);
}

static int fail(const struct unpacker *unpacker) {
    return fault_set(unpacker->fault, FAULT_CORRUPT, "the header at byte %" PRIu64 " is damaged",
                     unpacker->header_position);
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    struct slice header = unpacker->header;
    if (!matches(header))
        return fail(unpacker);

    /* libarchive would remember it, even a directory, in a list that it searches for each one. */
    unpacker->restarts = archive_entry_nlink(entry->details) > 1;

    if (HAS_MAGIC(header, 0, "070702") && header.size >= SUM_OFFSET + SUM_DIGITS &&
        archive_entry_size(entry->details) > 0) {
        char digits[SUM_DIGITS + 1] = "";
        memcpy(digits, header.data + SUM_OFFSET, SUM_DIGITS);
        unpacker->stored_sum = (uint32_t)strtoul(digits, NULL, 16);
        unpacker->sum_kind = SUM_OF_BYTES;
    }
    return 0;
}

static int check_end(struct unpacker *unpacker) {
    struct slice trailer = unpacker->header;
    size_t most = is_binary(trailer) ? BINARY_TRAILER_BYTES : TRAILER_MAX_BYTES;
    return matches(trailer) && trailer.size <= most ? 0 : fail(unpacker);
}

const struct format format_cpio = {.name = "cpio",
                                   .matches = matches,
                                   .support = archive_read_support_format_cpio,
                                   .has_owners = true,
                                   .mend_entry = mend_entry,
                                   .check_end = check_end};
