/* RAR 5. libarchive takes a cut or a bad number for the end, gives one volume as if it were all,
 * and may not notice that a file is encrypted or is a reference to another. So the headers are read
 * here as well. */
#include <inttypes.h>
#include <zlib.h>

#include "tools/archive/formats/formats.h"

enum { MAGIC_BYTES = 8, CRC_BYTES = 4, SIZE_MAX_BYTES = 3 };
enum { TYPE_MAIN = 1, TYPE_FILE, TYPE_SERVICE, TYPE_ENCRYPTION, TYPE_END };
enum { BLOCK_HAS_EXTRAS = 1, BLOCK_HAS_DATA = 2, MAIN_IS_VOLUME = 1 };
enum { FILE_HAS_TIME = 2, FILE_HAS_CRC = 4, EXTRA_ENCRYPTION = 1, EXTRA_LINK = 5 };
enum { LINK_UNIX = 1, LINK_WINDOWS = 2, LINK_HARD = 4 };

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "Rar!\x1a\x07\x01\0");
}

/* What follows a block's CRC and size, or a failed cursor. */
static struct cursor open_block(struct cursor *bytes) {
    uint32_t crc = cursor_u32(bytes);
    const uint8_t *covered = bytes->data;
    struct cursor block = cursor_over(cursor_bytes(bytes, cursor_varint(bytes)));
    cursor_require(&block,
                   !bytes->failed && crc32_z(0, covered, (size_t)(bytes->data - covered)) == crc);
    return block;
}

static bool is_certain(struct slice head) {
    struct cursor bytes = cursor_over(head);
    cursor_bytes(&bytes, MAGIC_BYTES);
    return matches(head) && !open_block(&bytes).failed;
}

/* libarchive would allocate whatever size the target claims. Returns whether it fits. */
static bool read_link(struct cursor extra, struct item *item) {
    uint64_t kind = cursor_varint(&extra);
    if (kind != LINK_UNIX && kind != LINK_WINDOWS && kind != LINK_HARD)
        item->obstacle = "libarchive cannot read a junction, or a reference to another file";
    item->has_crc = false;
    cursor_varint(&extra); /* flags */
    cursor_bytes(&extra, cursor_varint(&extra));
    return !extra.failed;
}

static void read_extras(struct cursor *extras, struct item *item) {
    while (extras->left > 0) {
        struct cursor extra = cursor_over(cursor_bytes(extras, cursor_varint(extras)));
        uint64_t type = cursor_varint(&extra);
        if (type == EXTRA_ENCRYPTION)
            item->obstacle = "it is encrypted";
        if (type == EXTRA_LINK)
            cursor_require(extras, read_link(extra, item));
    }
}

static void add_file(struct unpacker *unpacker, struct cursor *block, uint64_t extra_bytes) {
    uint64_t flags = cursor_varint(block);
    cursor_varint(block); /* the size */
    cursor_varint(block); /* attributes */
    cursor_bytes(block, flags & FILE_HAS_TIME ? sizeof(uint32_t) : 0);
    struct item item = {.is_unicode = true, .has_crc = flags & FILE_HAS_CRC};
    item.crc = item.has_crc ? cursor_u32(block) : 0;
    cursor_varint(block); /* the method */
    cursor_varint(block); /* the host */
    struct slice name = cursor_bytes(block, cursor_varint(block));
    cursor_bytes(block, block->left - extra_bytes);
    read_extras(block, &item);
    catalog_add(&unpacker->catalog, item, name);
}

/* Leaves the input just past the block's header. */
static struct cursor read_block(struct input *input, uint64_t position) {
    input_seek(input, position);
    struct cursor bytes = cursor_over(input_peek(input, CRC_BYTES + SIZE_MAX_BYTES));
    cursor_bytes(&bytes, CRC_BYTES);
    uint64_t size = cursor_bounded(&bytes, 1 << 7 * SIZE_MAX_BYTES);
    bytes = cursor_over(input_peek(input, CRC_BYTES + SIZE_MAX_BYTES + size));
    size_t held = bytes.left;
    struct cursor block = open_block(&bytes);
    input_skip(input, held - bytes.left);
    return block;
}

static int list(struct unpacker *unpacker) {
    struct input *input = unpacker->input;
    uint64_t position = unpacker->start + MAGIC_BYTES;
    for (uint64_t type = 0; type != TYPE_END;) {
        struct cursor block = read_block(input, position);
        type = cursor_varint(&block);
        uint64_t flags = cursor_varint(&block);
        uint64_t extra_bytes = flags & BLOCK_HAS_EXTRAS ? cursor_varint(&block) : 0;
        uint64_t data_bytes = flags & BLOCK_HAS_DATA ? cursor_varint(&block) : 0;
        if (type == TYPE_ENCRYPTION)
            return fault_set(unpacker->fault, FAULT_OTHER, "it is encrypted");
        if (type == TYPE_MAIN && (cursor_varint(&block) & MAIN_IS_VOLUME))
            return fault_set(unpacker->fault, FAULT_OTHER, "it is one volume of several");
        if (type == TYPE_FILE)
            add_file(unpacker, &block, extra_bytes);
        if (block.failed || data_bytes > input->end - input->position)
            return fault_set(unpacker->fault, FAULT_CUT,
                             "the block at byte %" PRIu64 " is damaged or missing", position);
        position = input->position + data_bytes;
    }
    unpacker->end = position;
    return 0;
}

/* libarchive keeps these names as they are stored, beside the composed ones. To an old version of a
 * file it adds the number. */
static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    int error = unpacker_apply_item(unpacker, entry);
    const char *path = archive_entry_pathname_utf8(entry->details);
    const char *link = archive_entry_hardlink_utf8(entry->details);
    if (path && strncmp(path, name_text(&entry->path), entry->path.size) == 0)
        name_set_text(&entry->path, path);
    entry->is_hard_link = link != NULL;
    name_set_text(&entry->target, link ? link : archive_entry_symlink_utf8(entry->details));
    if (link)
        archive_entry_set_size(entry->details, 0);
    return error;
}

const struct format format_rar5 = {.name = "RAR",
                                   .matches = matches,
                                   .is_certain = is_certain,
                                   .support = archive_read_support_format_rar5,
                                   .wants_utf8 = true,
                                   .list = list,
                                   .mend_entry = mend_entry,
                                   .check_end = unpacker_check_count};
