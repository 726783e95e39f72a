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

static int list(struct unpacker *unpacker) {
    if (!is_certain(input_peek(unpacker->input, SEVEN_ZIP_START_BYTES)))
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its first header is damaged");
    return seven_zip_list(unpacker->input, &unpacker->catalog, &unpacker->end);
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
