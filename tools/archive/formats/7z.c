/* 7-Zip. Names come from the header, since libarchive composes accents. It also finds that a link's
 * target is damaged, and then returns success. */
#include <zlib.h>

#include "tools/archive/formats/7z_header.h"
#include "tools/archive/formats/formats.h"

enum { CRC_OFFSET = 8, COVERED_OFFSET = 12 };

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "7z\xbc\xaf\x27\x1c");
}

static bool is_certain(struct slice head) {
    return matches(head) && head.size >= SEVEN_ZIP_START_BYTES &&
           crc32_z(0, head.data + COVERED_OFFSET, SEVEN_ZIP_START_BYTES - COVERED_OFFSET) ==
               load_u32(head.data + CRC_OFFSET);
}

static int add_names(struct unpacker *unpacker, struct slice names) {
    struct charset utf16 = {0};
    if (!charset_open(&utf16, "UTF-16LE"))
        return fault_set(unpacker->fault, FAULT_OTHER, "iconv does not have UTF-16 here");
    struct buffer name = {0};
    for (struct cursor cursor = cursor_over(names); cursor.left > 0;) {
        struct slice stored = {cursor.data, 0};
        while (cursor_u16(&cursor) != 0)
            stored.size += sizeof(uint16_t);
        name_set(&name, stored);
        struct item item = {.is_unicode = true};
        if (!charset_decode(&utf16, &name))
            item.obstacle = "its name is not UTF-16";
        if (item.obstacle)
            name_set_text(&name, "?");
        catalog_add(&unpacker->catalog, item, buffer_slice(&name));
    }
    int error = name.failed ? fault_no_memory(unpacker->fault) : 0;
    buffer_free(&name);
    charset_close(&utf16);
    return error;
}

static int list(struct unpacker *unpacker) {
    if (!is_certain(input_peek(unpacker->input, SEVEN_ZIP_START_BYTES)))
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its first header is damaged");
    struct buffer names = {0};
    int error = seven_zip_read_names(unpacker->input, &names, &unpacker->end);
    if (!error)
        error = add_names(unpacker, buffer_slice(&names));
    buffer_free(&names);
    return error;
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    int error = catalog_count(&unpacker->catalog) ? unpacker_apply_item(unpacker, entry) : 0;
    if (entry->path.size == 0 || catalog_count(&unpacker->catalog) == 0)
        entry->obstacle = "it has no name";
    if (archive_entry_filetype(entry->details) == AE_IFLNK && unpacker_has_complaint(unpacker))
        entry->damage = "its target is damaged";
    return error;
}

static int check_end(struct unpacker *unpacker) {
    return catalog_count(&unpacker->catalog) ? unpacker_check_count(unpacker) : 0;
}

const struct format format_7z = {.name = "7-Zip",
                                 .matches = matches,
                                 .is_certain = is_certain,
                                 .support = archive_read_support_format_7zip,
                                 .wants_utf8 = true,
                                 .list = list,
                                 .mend_entry = mend_entry,
                                 .check_end = check_end};
