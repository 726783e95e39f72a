/* xar. Names and targets come from the table of contents, since libarchive composes accents. */
#include <expat.h>
#include <stdlib.h>
#include <zlib.h>

#include "tools/archive/formats/formats.h"

enum { HEADER_BYTES = 28, TABLE_MAX_BYTES = 1 << 30, DEFLATE_RATIO_MAX = 1032 };
enum { PATH_MAX_BYTES = 64 << 10 };

/* A <file>. Its name may come after the files inside it. */
struct node {
    uint64_t id, depth;
    size_t parent; /* an index plus one, as is `name` among the catalog of names */
    size_t name;
};

struct xar {
    struct catalog targets;

    /* While the table is parsed. */
    struct catalog names;
    struct buffer nodes, text;
    size_t current; /* an index plus one */
    uint64_t depth;
    bool is_base64;
    uint64_t offset, length, size; /* of the piece of the heap that is being described */
    uint64_t heap_bytes;
};

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "xar!\0");
}

static struct node *node_at(const struct xar *xar, size_t number) {
    return (struct node *)(void *)xar->nodes.data + number - 1;
}

static const char *attribute(const char **attributes, const char *name) {
    for (; attributes[0]; attributes += 2) {
        if (strcmp(attributes[0], name) == 0)
            return attributes[1];
    }
    return "";
}

static void on_start(void *context, const char *element, const char **attributes) {
    struct xar *xar = context;
    xar->depth++;
    xar->text.size = 0;
    xar->is_base64 = strcmp(attribute(attributes, "enctype"), "base64") == 0;
    if (strcmp(element, "file") != 0)
        return;
    struct node node = {.id = strtoull(attribute(attributes, "id"), NULL, 10),
                        .depth = xar->depth,
                        .parent = xar->current};
    buffer_put_bytes(&xar->nodes, &node, sizeof node);
    xar->current = xar->nodes.failed ? 0 : xar->nodes.size / sizeof node;
}

static void on_text(void *context, const char *text, int size) {
    buffer_put_bytes(&((struct xar *)context)->text, text, (size_t)size);
}

static void decode_base64(struct buffer *text) {
    static const char digits[64] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    size_t size = 0;
    uint32_t bits = 0, count = 0;
    for (size_t i = 0; i < text->size; i++) {
        const char *digit = memchr(digits, text->data[i], sizeof digits);
        if (!digit)
            continue;
        bits = bits << 6 | (uint32_t)(digit - digits);
        count += 6;
        if (count >= 8)
            text->data[size++] = (uint8_t)(bits >> (count -= 8));
    }
    text->size = size;
}

/* Data has a length in the heap besides its size, and a checksum or signature only a size. */
static void measure_heap(struct xar *xar, const char *element) {
    buffer_put_u8(&xar->text, 0);
    uint64_t number = strtoull(name_text(&xar->text), NULL, 10);
    if (strcmp(element, "offset") == 0)
        xar->offset = number;
    else if (strcmp(element, "length") == 0)
        xar->length = number;
    else if (strcmp(element, "size") == 0)
        xar->size = number;
    else if (strcmp(element, "data") == 0 || strcmp(element, "ea") == 0)
        xar->heap_bytes = max_u64(xar->heap_bytes, xar->offset + xar->length);
    else if (strcmp(element, "checksum") == 0 || strstr(element, "signature"))
        xar->heap_bytes = max_u64(xar->heap_bytes, xar->offset + xar->size);
}

static void on_end(void *context, const char *element) {
    struct xar *xar = context;
    struct node *node = xar->current ? node_at(xar, xar->current) : NULL;
    uint64_t depth = xar->depth--;
    if (xar->is_base64)
        decode_base64(&xar->text);
    if (node && depth == node->depth) {
        xar->current = node->parent;
    } else if (node && depth == node->depth + 1 && strcmp(element, "name") == 0) {
        catalog_add(&xar->names, (struct item){0}, buffer_slice(&xar->text));
        node->name = catalog_count(&xar->names);
    } else if (node && depth == node->depth + 1 && strcmp(element, "link") == 0) {
        catalog_add(&xar->targets, (struct item){.place = node->id}, buffer_slice(&xar->text));
    } else {
        measure_heap(xar, element);
    }
    xar->text.size = 0;
}

/* A parent comes before its children, so its path is in the catalog already. */
static bool add_paths(struct xar *xar, struct catalog *paths) {
    struct buffer *path = &xar->text;
    for (size_t i = 1; i <= xar->nodes.size / sizeof(struct node) && !catalog_has_failed(paths);
         i++) {
        const struct node *node = node_at(xar, i);
        name_set(path, node->parent ? catalog_name(paths, catalog_item(paths, node->parent - 1))
                                    : (struct slice){0});
        buffer_put_bytes(path, "/", path->size > 0);
        if (!node->name || path->size > PATH_MAX_BYTES)
            return false;
        struct slice name = catalog_name(&xar->names, catalog_item(&xar->names, node->name - 1));
        buffer_put_bytes(path, name.data, name.size);
        catalog_add(paths, (struct item){.place = node->id}, buffer_slice(path));
    }
    catalog_index(paths);
    catalog_index(&xar->targets);
    return true;
}

static bool parse_table(struct xar *xar, struct cursor packed, uint64_t plain_bytes) {
    if (packed.failed || plain_bytes > min_u64(TABLE_MAX_BYTES, packed.left * DEFLATE_RATIO_MAX))
        return false;
    XML_Parser parser = XML_ParserCreate(NULL);
    if (!parser)
        return false;
    XML_SetUserData(parser, xar);
    XML_SetElementHandler(parser, on_start, on_end);
    XML_SetCharacterDataHandler(parser, on_text);
    uint8_t *plain = XML_GetBuffer(parser, (int)plain_bytes);
    uLongf size = plain_bytes;
    bool is_good = plain && uncompress(plain, &size, packed.data, packed.left) == Z_OK &&
                   XML_ParseBuffer(parser, (int)size, true) == XML_STATUS_OK;
    XML_ParserFree(parser);
    return is_good;
}

/* After the heap, bsdtar writes the start of the table again, as long as a SHA-1. */
static size_t echo_bytes(struct input *input, uint64_t table_position, uint64_t position) {
    enum { ECHO_BYTES = 20 };
    struct cursor table = input_view(input, table_position, ECHO_BYTES);
    if (table.failed)
        return 0;
    uint8_t start[ECHO_BYTES];
    memcpy(start, table.data, ECHO_BYTES);
    struct cursor echo = input_view(input, position, ECHO_BYTES);
    return !echo.failed && memcmp(echo.data, start, ECHO_BYTES) == 0 ? ECHO_BYTES : 0;
}

/* The header's numbers are big-endian. */
static int list(struct unpacker *unpacker) {
    struct xar *xar = unpacker->state;
    struct cursor header = input_view(unpacker->input, unpacker->start, HEADER_BYTES);
    cursor_u32(&header); /* the magic number */
    uint64_t position = unpacker->start + __builtin_bswap16(cursor_u16(&header));
    cursor_u16(&header); /* the version */
    uint64_t packed_bytes = __builtin_bswap64(cursor_u64(&header));
    uint64_t plain_bytes = __builtin_bswap64(cursor_u64(&header));
    if (!parse_table(xar, input_view(unpacker->input, position, packed_bytes), plain_bytes) ||
        !add_paths(xar, &unpacker->catalog))
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its table of contents is damaged");
    if (xar->nodes.failed || xar->text.failed || catalog_has_failed(&xar->names) ||
        catalog_has_failed(&xar->targets))
        return fault_no_memory(unpacker->fault);
    uint64_t heap = position + packed_bytes;
    unpacker->end = heap + min_u64(xar->heap_bytes, unpacker->end - heap);
    unpacker->end += echo_bytes(unpacker->input, position, unpacker->end);
    return 0;
}

static void restore(struct catalog *catalog, struct buffer *name) {
    const struct item *item = catalog_match(catalog, buffer_slice(name), false);
    if (item)
        name_set(name, catalog_name(catalog, item));
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    entry->is_unicode = true;
    restore(&unpacker->catalog, &entry->path);
    if (!entry->is_hard_link)
        restore(&((struct xar *)unpacker->state)->targets, &entry->target);
    return 0;
}

static void release(void *state) {
    struct xar *xar = state;
    catalog_free(&xar->targets);
    catalog_free(&xar->names);
    buffer_free(&xar->nodes);
    buffer_free(&xar->text);
}

const struct format format_xar = {.name = "xar",
                                  .matches = matches,
                                  .support = archive_read_support_format_xar,
                                  .state_bytes = sizeof(struct xar),
                                  .wants_utf8 = true,
                                  .list = list,
                                  .mend_entry = mend_entry,
                                  .release = release};
