/* RAR before version 5. libarchive does not verify a stored file or a link's target, composes
 * accents, and gives one volume as if it were all. So the headers are read here as well. */
#include <inttypes.h>
#include <zlib.h>

#include "tools/archive/formats/formats.h"

enum { BLOCK_BYTES = 7, TYPE_MAIN = 0x73, TYPE_FILE = 0x74, TYPE_SERVICE = 0x7a, TYPE_END = 0x7b };
enum { BLOCK_HAS_DATA = 0x8000, MAIN_IS_VOLUME = 1, MAIN_IS_ENCRYPTED = 0x80 };
enum { FILE_IS_ENCRYPTED = 4, FILE_IS_LARGE = 0x100, FILE_IS_UNICODE = 0x200 };

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "Rar!\x1a\x07\0");
}

static bool is_certain(struct slice head) {
    return matches(head) && head.size > BLOCK_BYTES + 2 && head.data[BLOCK_BYTES + 2] == TYPE_MAIN;
}

static void put_unit(struct buffer *out, uint8_t low, uint8_t high) {
    buffer_put_u8(out, low);
    buffer_put_u8(out, high);
}

/* A run repeats the plain name's bytes, perhaps shifted into the common page. */
static void expand_run(struct cursor *code, struct slice plain, uint8_t page, struct buffer *out) {
    uint8_t length = cursor_u8(code), shift = length & 0x80 ? cursor_u8(code) : 0;
    for (int i = 0; i < (length & 0x7f) + 2 && out->size / 2 < plain.size && !out->failed; i++)
        put_unit(out, (uint8_t)(plain.data[out->size / 2] + shift), length & 0x80 ? page : 0);
}

/* Gives UTF-16LE. After the common page, each byte of flags says how the next four are coded. */
static void expand_name(struct slice plain, struct cursor code, struct buffer *out) {
    enum { LOW_ONLY, IN_PAGE, WHOLE, RUN };
    uint8_t page = cursor_u8(&code), flags = 0;
    for (uint32_t i = 0; code.left > 0; i++) {
        flags = (uint8_t)(i % 4 == 0 ? cursor_u8(&code) : flags << 2);
        if (code.left == 0)
            break;
        if (flags >> 6 == RUN) {
            expand_run(&code, plain, page, out);
            continue;
        }
        uint8_t low = cursor_u8(&code), high = flags >> 6 == IN_PAGE ? page : 0;
        put_unit(out, low, flags >> 6 == WHOLE ? cursor_u8(&code) : high);
    }
}

/* A Unicode name is UTF-8, or else a plain name, a zero, and a code that builds on it. */
static void add_file(struct unpacker *unpacker, struct item item, struct slice stored) {
    struct buffer name = {0};
    struct charset utf16 = {0};
    struct slice plain = {stored.data, strnlen((const char *)stored.data, stored.size)};
    if (item.is_unicode && plain.size < stored.size) {
        struct cursor code = cursor_over(stored);
        cursor_bytes(&code, plain.size + 1);
        expand_name(plain, code, &name);
        if (!charset_open(&utf16, "UTF-16LE") || !charset_decode(&utf16, &name))
            item.obstacle = "its name is not UTF-16";
    }
    catalog_add(&unpacker->catalog, item,
                utf16.name && !item.obstacle ? buffer_slice(&name) : plain);
    unpacker->catalog.names.failed |= name.failed;
    charset_close(&utf16);
    buffer_free(&name);
}

/* Returns the size of the data that follows. */
static uint64_t read_file(struct unpacker *unpacker, struct cursor *header, uint8_t type,
                          uint16_t flags) {
    uint64_t data_bytes = cursor_u32(header);
    cursor_bytes(header, 5); /* the plain size, and the host */
    struct item item = {.crc = cursor_u32(header),
                        .has_crc = true,
                        .is_unicode = flags & FILE_IS_UNICODE,
                        .obstacle = flags & FILE_IS_ENCRYPTED ? "it is encrypted" : NULL};
    cursor_bytes(header, 6); /* the time, version and method */
    uint16_t name_bytes = cursor_u16(header);
    cursor_u32(header); /* attributes */
    if (flags & FILE_IS_LARGE)
        data_bytes |= cursor_u64(header) << 32;
    struct slice name = cursor_bytes(header, name_bytes);
    if (type == TYPE_FILE && !header->failed)
        add_file(unpacker, item, name);
    return data_bytes;
}

/* Old archives have no end block. */
static int list(struct unpacker *unpacker) {
    struct input *input = unpacker->input;
    uint64_t position = unpacker->start;
    uint8_t type = 0;
    while (type != TYPE_END && position < input->end) {
        struct cursor header = input_view(input, position, BLOCK_BYTES);
        cursor_u16(&header); /* the CRC, which libarchive verifies */
        type = cursor_u8(&header);
        uint16_t flags = cursor_u16(&header), size = cursor_u16(&header);
        if (type == TYPE_MAIN && (flags & (MAIN_IS_VOLUME | MAIN_IS_ENCRYPTED)))
            return fault_set(unpacker->fault, FAULT_OTHER, "it is %s",
                             flags & MAIN_IS_VOLUME ? "one volume of several" : "encrypted");
        header = input_view(input, position, size);
        cursor_bytes(&header, BLOCK_BYTES);
        uint64_t data_bytes = 0;
        if (type == TYPE_FILE || type == TYPE_SERVICE)
            data_bytes = read_file(unpacker, &header, type, flags);
        else if (flags & BLOCK_HAS_DATA)
            data_bytes = cursor_u32(&header);
        if (header.failed || data_bytes > input->end - position - size)
            return fault_set(unpacker->fault, FAULT_CUT,
                             "the block at byte %" PRIu64 " is not whole", position);
        position += size + data_bytes;
    }
    if (type != TYPE_END)
        unpacker->remark = "it has no end marker, so it is either very old or cut short";
    unpacker->end = position;
    return 0;
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    int error = unpacker_apply_item(unpacker, entry);
    if (archive_entry_filetype(entry->details) == AE_IFLNK && !entry->obstacle &&
        crc32_z(0, entry->target.data, entry->target.size) != unpacker->stored_sum)
        entry->damage = "its target is damaged";
    if (!entry->is_unicode && unpacker->charset->name)
        entry_decode(entry, unpacker->charset);
    name_turn_slashes(&entry->path);
    return error;
}

const struct format format_rar4 = {.name = "RAR",
                                   .matches = matches,
                                   .is_certain = is_certain,
                                   .support = archive_read_support_format_rar,
                                   .wants_utf8 = true,
                                   .list = list,
                                   .mend_entry = mend_entry,
                                   .check_end = unpacker_check_count};
