/* The header is a series of tagged parts with no lengths, so those before the names must be parsed
 * to be passed. It is usually compressed, and then described by a small header of the same kind. */
#include "tools/archive/formats/7z_header.h"

#include <lzma.h>
#include <stdlib.h>
#include <zlib.h>

#include "tools/archive/unpack/name.h"

enum tag {
    TAG_END,
    TAG_HEADER,
    TAG_PROPERTIES,
    TAG_EXTRA_STREAMS,
    TAG_MAIN_STREAMS,
    TAG_FILES,
    TAG_PACKS,
    TAG_FOLDERS,
    TAG_SUBSTREAMS,
    TAG_SIZES,
    TAG_CRCS,
    TAG_FOLDER_LIST,
    TAG_FOLDER_SIZES,
    TAG_SUBSTREAM_COUNTS,
    TAG_NAMES = 17,
    TAG_ATTRIBUTES = 21,
    TAG_PACKED_HEADER = 23,
};

enum { CODER_ID_MASK = 0x0f, CODER_IS_COMPLEX = 0x10, CODER_HAS_OPTIONS = 0x20 };
enum { HEADER_MAX_BYTES = 1 << 30 };

/* A packed header has one of each. */
struct streams {
    uint64_t offset, packed_bytes, plain_bytes;
    struct slice coder, options;
    uint64_t folder_count;
    struct slice folder_has_crc; /* a set */
};

/* Leading ones in the first byte count the bytes that follow, and the rest of it is the top. */
static uint64_t number(struct cursor *cursor) {
    uint8_t first = cursor_u8(cursor);
    uint64_t value = 0;
    for (int i = 0; i < 8; i++) {
        uint8_t bit = (uint8_t)(0x80 >> i);
        if (!(first & bit))
            return value | (uint64_t)(first & (bit - 1)) << 8 * i;
        value |= (uint64_t)cursor_u8(cursor) << 8 * i;
    }
    return value;
}

static bool take(struct cursor *cursor, enum tag tag) {
    bool is_next = cursor->left > 0 && cursor->data[0] == tag;
    cursor_bytes(cursor, is_next);
    return is_next;
}

static uint64_t last_number(struct cursor *cursor, uint64_t count) {
    uint64_t value = 0;
    for (uint64_t i = 0; i < count && !cursor->failed; i++)
        value = number(cursor);
    return value;
}

/* `set` is a flag for "all", and failing that a bitmap. */
static bool is_in(struct slice set, uint64_t index) {
    return set.size > 0 && (set.data[0] || (1 + index / 8 < set.size &&
                                            set.data[1 + index / 8] & 0x80 >> index % 8));
}

static struct slice read_set(struct cursor *cursor, uint64_t count) {
    struct slice set = {cursor->data, cursor->left > 0};
    if (cursor_u8(cursor) == 0)
        set.size += cursor_bytes(cursor, divide_up(count, 8)).size;
    return set;
}

/* Returns the set of those that have one. */
static struct slice read_crcs(struct cursor *cursor, uint64_t count) {
    if (!take(cursor, TAG_CRCS))
        return (struct slice){0};
    struct slice set = read_set(cursor, count);
    for (uint64_t i = 0; i < count && !cursor->failed; i++)
        cursor_bytes(cursor, is_in(set, i) ? sizeof(uint32_t) : 0);
    return set;
}

/* Returns how many outputs its coders have. */
static uint64_t read_folder(struct cursor *cursor, struct streams *streams) {
    uint64_t inputs = 0, outputs = 0;
    for (uint64_t i = 0, count = number(cursor); i < count && !cursor->failed; i++) {
        uint8_t flags = cursor_u8(cursor);
        struct slice coder = cursor_bytes(cursor, flags & CODER_ID_MASK);
        inputs += flags & CODER_IS_COMPLEX ? number(cursor) : 1;
        outputs += flags & CODER_IS_COMPLEX ? number(cursor) : 1;
        streams->options = cursor_bytes(cursor, flags & CODER_HAS_OPTIONS ? number(cursor) : 0);
        streams->coder = count == 1 ? coder : (struct slice){0};
    }
    uint64_t bonds = outputs - 1, packs = inputs - bonds;
    last_number(cursor, 2 * bonds + (packs > 1 ? packs : 0));
    return outputs;
}

static void read_folders(struct cursor *cursor, struct streams *streams) {
    cursor_require(cursor, take(cursor, TAG_FOLDER_LIST));
    streams->folder_count = number(cursor);
    cursor_require(cursor, cursor_u8(cursor) == 0);
    uint64_t outputs = 0;
    for (uint64_t i = 0; i < streams->folder_count && !cursor->failed; i++)
        outputs += read_folder(cursor, streams);
    cursor_require(cursor, take(cursor, TAG_FOLDER_SIZES));
    streams->plain_bytes = last_number(cursor, outputs);
    streams->folder_has_crc = read_crcs(cursor, streams->folder_count);
    cursor_require(cursor, take(cursor, TAG_END));
}

/* A folder's last size is implied, and so is the CRC of its only substream. */
static void skip_substreams(struct cursor *cursor, const struct streams *streams) {
    bool has_counts = take(cursor, TAG_SUBSTREAM_COUNTS);
    uint64_t sizes = 0, crcs = 0;
    for (uint64_t i = 0; i < streams->folder_count && !cursor->failed; i++) {
        uint64_t count = has_counts ? number(cursor) : 1;
        sizes += count ? count - 1 : 0;
        crcs += count == 1 && is_in(streams->folder_has_crc, i) ? 0 : count;
    }
    if (take(cursor, TAG_SIZES))
        last_number(cursor, sizes);
    read_crcs(cursor, crcs);
    cursor_require(cursor, take(cursor, TAG_END));
}

static struct streams read_streams(struct cursor *cursor) {
    struct streams streams = {0};
    if (take(cursor, TAG_PACKS)) {
        streams.offset = number(cursor);
        uint64_t count = number(cursor);
        if (take(cursor, TAG_SIZES))
            streams.packed_bytes = last_number(cursor, count);
        read_crcs(cursor, count);
        cursor_require(cursor, take(cursor, TAG_END));
    }
    if (take(cursor, TAG_FOLDERS))
        read_folders(cursor, &streams);
    if (take(cursor, TAG_SUBSTREAMS))
        skip_substreams(cursor, &streams);
    cursor_require(cursor, take(cursor, TAG_END));
    return streams;
}

struct files {
    uint64_t count;
    struct slice names, attributes;
};

/* These tagged parts do have lengths. */
static void read_properties(struct cursor *cursor, struct files *files) {
    for (uint64_t tag; (tag = number(cursor)) != TAG_END;) {
        struct slice part = cursor_bytes(cursor, number(cursor));
        files->names = tag == TAG_NAMES ? part : files->names;
        files->attributes = tag == TAG_ATTRIBUTES ? part : files->attributes;
    }
}

static int fail(const struct input *input) {
    return fault_set(input->fault, FAULT_CORRUPT, "its header is damaged");
}

static struct slice next_name(struct cursor *names) {
    struct slice name = {names->data, 0};
    while (cursor_u16(names) != 0)
        name.size += sizeof(uint16_t);
    return name;
}

/* A zero before the names or the attributes says that they are here, and not in a stream. */
static int add_files(const struct input *input, const struct files *files,
                     struct catalog *catalog) {
    struct cursor names = cursor_over(files->names), attributes = cursor_over(files->attributes);
    struct slice has_attributes =
        attributes.left ? read_set(&attributes, files->count) : (struct slice){0};
    if ((names.left && !take(&names, TAG_END)) || (attributes.left && !take(&attributes, TAG_END)))
        return fail(input);
    struct charset utf16 = {0};
    if (!charset_open(&utf16, "UTF-16LE"))
        return fault_set(input->fault, FAULT_OTHER, "iconv does not have UTF-16 here");
    struct buffer name = {0};
    for (uint64_t i = 0; names.left > 0; i++) {
        uint32_t mode = is_in(has_attributes, i) ? cursor_u32(&attributes) >> 16 : 0;
        struct item item = {.is_unicode = true, .lacks_mode = mode == 0};
        name_set(&name, next_name(&names));
        if (!charset_decode(&utf16, &name)) {
            item.obstacle = "its name is not UTF-16";
            name_set_text(&name, "?");
        }
        catalog_add(catalog, item, buffer_slice(&name));
    }
    int error = name.failed ? fault_no_memory(input->fault) : 0;
    buffer_free(&name);
    charset_close(&utf16);
    return error;
}

static int read_header(const struct input *input, struct cursor header, struct catalog *catalog) {
    struct files files = {0};
    cursor_require(&header, take(&header, TAG_HEADER));
    if (take(&header, TAG_PROPERTIES))
        read_properties(&header, &(struct files){0});
    if (take(&header, TAG_EXTRA_STREAMS))
        read_streams(&header);
    if (take(&header, TAG_MAIN_STREAMS))
        read_streams(&header);
    if (take(&header, TAG_FILES)) {
        files.count = number(&header);
        read_properties(&header, &files);
    }
    return header.failed ? fail(input) : add_files(input, &files, catalog);
}

/* The stream need have no end mark: it is over when `plain` is full. */
static bool decompress(lzma_vli id, struct slice options, struct cursor packed,
                       struct buffer *plain, size_t size) {
    lzma_filter filters[] = {{.id = id}, {.id = LZMA_VLI_UNKNOWN}};
    lzma_stream stream = {.next_in = packed.data, .avail_in = packed.left};
    lzma_ret result = lzma_properties_decode(filters, NULL, options.data, options.size);
    if (result == LZMA_OK)
        result = lzma_raw_decoder(&stream, filters);
    while (result == LZMA_OK && plain->size < size && buffer_reserve(plain, INPUT_BLOCK_BYTES)) {
        stream.next_out = plain->data + plain->size;
        stream.avail_out = min_u64(size - plain->size, INPUT_BLOCK_BYTES);
        result = lzma_code(&stream, LZMA_RUN);
        plain->size = stream.total_out;
    }
    lzma_end(&stream);
    free(filters[0].options);
    return plain->size == size;
}

/* libarchive verifies the CRC of what this gives, when it reads the same bytes. */
static int unpack_header(struct input *input, uint64_t data_position, struct cursor description,
                         struct buffer *header) {
    struct streams streams = read_streams(&description);
    bool is_lzma = HAS_MAGIC(streams.coder, 0, "\3\1\1");
    if (description.failed || streams.plain_bytes > HEADER_MAX_BYTES)
        return fail(input);
    if (!is_lzma && !HAS_MAGIC(streams.coder, 0, "\x21"))
        return fault_set(input->fault, FAULT_OTHER,
                         "its header is encrypted, or compressed in an unusual way");
    struct buffer options = {0};
    buffer_put_bytes(&options, streams.options.data, streams.options.size);
    struct cursor packed = input_view(input, data_position + streams.offset, streams.packed_bytes);
    bool is_whole = decompress(is_lzma ? LZMA_FILTER_LZMA1 : LZMA_FILTER_LZMA2,
                               buffer_slice(&options), packed, header, streams.plain_bytes);
    buffer_free(&options);
    return is_whole ? 0 : fail(input);
}

int seven_zip_list(struct input *input, struct catalog *catalog, uint64_t *end) {
    uint64_t data_position = input->position + SEVEN_ZIP_START_BYTES;
    struct cursor start = input_view(input, input->position, SEVEN_ZIP_START_BYTES);
    cursor_bytes(&start, 12); /* the magic number, the version, and the CRC of the rest */
    uint64_t position = data_position + cursor_u64(&start), size = cursor_u64(&start);
    uint32_t crc = cursor_u32(&start);
    struct cursor header = input_view(input, position, size);
    if (start.failed || header.failed || position < data_position)
        return fault_set(input->fault, FAULT_CUT, "its header, which comes last, is missing");
    *end = position + size;
    if (size == 0)
        return 0;
    if (crc32_z(0, header.data, size) != crc)
        return fail(input);
    if (!take(&header, TAG_PACKED_HEADER))
        return read_header(input, header, catalog);
    struct buffer plain = {0};
    int error = unpack_header(input, data_position, header, &plain);
    if (!error)
        error = read_header(input, cursor_over(buffer_slice(&plain)), catalog);
    buffer_free(&plain);
    return error;
}
