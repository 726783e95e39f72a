/* Microsoft cabinets. Names come from the table of files, since libarchive composes accents. */
#include "tools/archive/formats/formats.h"

enum { HEADER_BYTES = 36, VERSION_OFFSET = 24, FILE_BYTES = 16, NAME_MAX_BYTES = 256 };
enum { HAS_PREVIOUS = 1, HAS_NEXT = 2, NAME_IS_UTF8 = 0x80 };

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "MSCF\0\0\0\0");
}

static bool is_certain(struct slice head) {
    return matches(head) && HAS_MAGIC(head, VERSION_OFFSET, "\3\1");
}

static int list_files(struct unpacker *unpacker, uint64_t position, uint16_t count) {
    for (uint16_t i = 0; i < count; i++) {
        input_seek(unpacker->input, position);
        struct cursor file =
            cursor_over(input_peek(unpacker->input, FILE_BYTES + NAME_MAX_BYTES + 1));
        cursor_bytes(&file, FILE_BYTES - sizeof(uint16_t));
        struct item item = {.is_unicode = cursor_u16(&file) & NAME_IS_UTF8, .lacks_mode = true};
        const uint8_t *end = file.failed ? NULL : memchr(file.data, 0, file.left);
        if (!end)
            return fault_set(unpacker->fault, FAULT_CORRUPT, "its table of files is damaged");
        struct slice name = {file.data, (size_t)(end - file.data)};
        catalog_add(&unpacker->catalog, item, name);
        position += FILE_BYTES + name.size + 1;
    }
    return 0;
}

static int list(struct unpacker *unpacker) {
    struct cursor header = input_view(unpacker->input, unpacker->start, HEADER_BYTES);
    cursor_bytes(&header, 8); /* the magic number */
    uint64_t size = cursor_u64(&header);
    uint32_t files_offset = cursor_u32(&header);
    cursor_bytes(&header, 8); /* the version, and the count of folders */
    uint16_t count = cursor_u16(&header), flags = cursor_u16(&header);
    if (flags & (HAS_PREVIOUS | HAS_NEXT))
        return fault_set(unpacker->fault, FAULT_OTHER, "it is one cabinet of several");
    if (header.failed || size > unpacker->end - unpacker->start || size < HEADER_BYTES)
        return fault_set(unpacker->fault, FAULT_CUT, "it is not as long as it says");
    unpacker->end = unpacker->start + size;
    return list_files(unpacker, unpacker->start + files_offset, count);
}

/* In some charsets a backslash's byte can be half of a character, so decoding comes first. */
static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    int error = unpacker_apply_item(unpacker, entry);
    if (!entry->is_unicode && unpacker->charset->name)
        entry_decode(entry, unpacker->charset);
    name_turn_slashes(&entry->path);
    return error;
}

const struct format format_cab = {.name = "cabinet",
                                  .matches = matches,
                                  .is_certain = is_certain,
                                  .support = archive_read_support_format_cab,
                                  .wants_utf8 = true,
                                  .list = list,
                                  .mend_entry = mend_entry,
                                  .check_end = unpacker_check_count};
