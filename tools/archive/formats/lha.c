/* LHA. libarchive gives up on a name that it cannot decode. It is told that names are Latin-1,
 * which loses no byte, and they are turned back afterwards. */
#include "kv/base/hash.h"
#include "tools/archive/formats/formats.h"

enum { METHOD_OFFSET = 2, LEVEL_OFFSET = 20, LEVEL_MAX = 3 };
enum { LEVEL_2_BASE_BYTES = 24, LEVEL_3_BASE_BYTES = 28 };
enum { FIELD_UTF16_NAME = 0x44, FIELD_CODE_PAGE = 0x46, FIELD_MODE = 0x50 };

static bool matches(struct slice head) {
    return head.size > LEVEL_OFFSET && head.data[0] != 0 &&
           (HAS_MAGIC(head, METHOD_OFFSET, "-lh") || HAS_MAGIC(head, METHOD_OFFSET, "-lz")) &&
           HAS_MAGIC(head, METHOD_OFFSET + 4, "-") && head.data[LEVEL_OFFSET] <= LEVEL_MAX;
}

/* Headers before level 2 have a sum, and later ones a fixed byte. */
static bool is_certain(struct slice head) {
    if (!matches(head) || head.size < METHOD_OFFSET + (size_t)head.data[0])
        return false;
    uint8_t sum = 0;
    for (size_t i = 0; i < head.data[0]; i++)
        sum = (uint8_t)(sum + head.data[METHOD_OFFSET + i]);
    return head.data[LEVEL_OFFSET] < 2 ? sum == head.data[1] : head.data[LEVEL_OFFSET - 1] == ' ';
}

static void configure(struct unpacker *unpacker) {
    archive_read_set_format_option(unpacker->archive, "lha", "hdrcharset", "ISO-8859-1");
}

/* Each extra field is its size, a type and data. The size counts itself. */
static bool has_field(struct slice header, uint8_t first_type, uint8_t last_type) {
    uint8_t level = header.size > LEVEL_OFFSET ? header.data[LEVEL_OFFSET] : 0;
    if (level == 0)
        return false;
    struct cursor fields = cursor_over(header);
    size_t size_bytes = level == LEVEL_MAX ? sizeof(uint32_t) : sizeof(uint16_t);
    size_t base_bytes = level == LEVEL_MAX ? LEVEL_3_BASE_BYTES : LEVEL_2_BASE_BYTES;
    cursor_bytes(&fields, level == 1 ? header.data[0] : base_bytes);
    for (;;) {
        uint32_t size = level == LEVEL_MAX ? cursor_u32(&fields) : cursor_u16(&fields);
        struct slice field = cursor_bytes(&fields, size > size_bytes ? size - size_bytes : 0);
        if (field.size == 0)
            return false;
        if (field.data[0] >= first_type && field.data[0] <= last_type)
            return true;
    }
}

/* At level 0 the name and a CRC are followed by a letter for the system. */
static bool has_mode(struct slice header) {
    struct cursor rest = cursor_over(header);
    cursor_bytes(&rest, LEVEL_OFFSET);
    if (cursor_u8(&rest) != 0)
        return has_field(header, FIELD_MODE, FIELD_MODE);
    cursor_bytes(&rest, cursor_u8(&rest) + sizeof(uint16_t));
    return cursor_u8(&rest) == 'U';
}

static void utf8_to_latin1(struct buffer *name) {
    size_t size = 0;
    for (size_t i = 0; i < name->size; i++) {
        uint8_t byte = name->data[i];
        if (byte >= 0x80)
            byte = (uint8_t)(byte << 6 | (name->data[++i] & 0x3f));
        name->data[size++] = byte;
    }
    name->size = size;
    if (name->data)
        name->data[size] = 0;
}

/* In some charsets a backslash's byte can be half of a character, so decoding comes first. At level
 * 0 libarchive has turned them all already, and the name is taken from the header again. */
static void decode_names(const struct unpacker *unpacker, struct entry *entry) {
    struct cursor header = cursor_over(unpacker->header);
    cursor_bytes(&header, LEVEL_OFFSET);
    uint8_t level = cursor_u8(&header);
    utf8_to_latin1(&entry->path);
    utf8_to_latin1(&entry->target);
    if (level == 0 && entry->target.size == 0)
        name_set(&entry->path, cursor_bytes(&header, cursor_u8(&header)));
    if (unpacker->charset->name)
        entry_decode(entry, unpacker->charset);
    if (level == 0 || (level == 1 && !has_mode(unpacker->header)))
        name_turn_slashes(&entry->path);
}

/* libarchive composes a name that is declared to be Unicode, so two may come out as one. */
static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    struct number_map *seen = unpacker->state;
    struct slice path = buffer_slice(&entry->path);
    entry->is_unicode = true;
    if (!has_mode(unpacker->header))
        entry_assume_mode(entry);
    if (!has_field(unpacker->header, FIELD_UTF16_NAME, FIELD_CODE_PAGE)) {
        decode_names(unpacker, entry);
    } else if (!name_is_ascii(path) && archive_entry_filetype(entry->details) != AE_IFDIR) {
        if (number_map_get(seen, checksum(path, 0)))
            entry->obstacle = "libarchive cannot tell its name from an earlier one";
        number_map_set(seen, checksum(path, 0), 1);
    }
    return seen->failed ? fault_no_memory(unpacker->fault) : 0;
}

static int check_end(struct unpacker *unpacker) {
    if (input_peek(unpacker->input, 1).size == 0)
        return fault_set(unpacker->fault, FAULT_CUT, "its end marker is missing");
    return 0;
}

static void release(void *state) {
    number_map_free(state);
}

const struct format format_lha = {.name = "LHA",
                                  .matches = matches,
                                  .is_certain = is_certain,
                                  .support = archive_read_support_format_lha,
                                  .state_bytes = sizeof(struct number_map),
                                  .wants_utf8 = true,
                                  .configure = configure,
                                  .mend_entry = mend_entry,
                                  .check_end = check_end,
                                  .release = release};
