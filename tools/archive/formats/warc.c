/* WARC. libarchive loses its place after a record that it has read in more than one block, and
 * takes a cut for the end. So it parses only headers, and a record's data comes from the input. */
#include "tools/archive/formats/formats.h"

struct record {
    bool has_begun, has_ended;
};

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "WARC/");
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    (void)entry;
    *(struct record *)unpacker->state = (struct record){0};
    return 0;
}

static int end_record(struct unpacker *unpacker) {
    static const char end[] = "\r\n\r\n";
    if (!slice_has(input_peek(unpacker->input, strlen(end)), 0, end, strlen(end)))
        return fault_set(unpacker->fault, FAULT_CORRUPT, "the record does not end where it says");
    input_skip(unpacker->input, strlen(end));
    return 0;
}

static int read_data(struct unpacker *unpacker, struct slice *block) {
    struct record *record = unpacker->state;
    if (!record->has_begun)
        input_seek(unpacker->input, unpacker_position(unpacker));
    record->has_begun = true;
    uint64_t left = (uint64_t)archive_entry_size(unpacker->entry.details) - unpacker->data_bytes;
    if (left == 0) {
        int error = record->has_ended ? 0 : end_record(unpacker);
        record->has_ended = true;
        return error;
    }
    *block = input_peek(unpacker->input, 1);
    block->size = min_u64(block->size, left);
    input_skip(unpacker->input, block->size);
    return block->size > 0;
}

static int check_end(struct unpacker *unpacker) {
    if (unpacker_has_complaint(unpacker) || !slice_is_zero(input_peek(unpacker->input, 1)))
        return unpacker_fail(unpacker);
    return 0;
}

const struct format format_warc = {.name = "WARC",
                                   .matches = matches,
                                   .support = archive_read_support_format_warc,
                                   .state_bytes = sizeof(struct record),
                                   .read = read_data,
                                   .mend_entry = mend_entry,
                                   .check_end = check_end};
