/* Each format's least: the fields that a reader insists on, and its checksums. */
#include "tests/support/archives.h"

#include <utf8proc.h>
#include <zlib.h>

#include "tests/support/test.h"

enum { DOS_TIME = 0x50210000, DOS_ARCHIVE_BIT = 0x20 };

#define PUT_LITERAL(out, text) buffer_put_bytes(out, "" text, sizeof(text) - 1)

static void put_u16(struct buffer *out, size_t value) {
    buffer_put_u8(out, (uint8_t)value);
    buffer_put_u8(out, (uint8_t)(value >> 8));
}

static void put_text(struct buffer *out, const char *text) {
    buffer_put_bytes(out, text, strlen(text));
}

static void move_bytes(struct buffer *out, struct buffer *part) {
    buffer_put_bytes(out, part->data, part->size);
    buffer_free(part);
}

static uint32_t crc_of(const char *text) {
    return crc32(0, (const uint8_t *)text, strlen(text));
}

/* The sum is the XOR of the words, with the last bytes in the other order. */
static uint32_t cab_sum(struct slice bytes) {
    uint32_t sum = 0, tail = 0;
    struct cursor cursor = cursor_over(bytes);
    while (cursor.left >= sizeof sum)
        sum ^= cursor_u32(&cursor);
    while (cursor.left > 0)
        tail = tail << 8 | cursor_u8(&cursor);
    return sum ^ tail;
}

void write_cab(const struct text_file *files, struct buffer *out) {
    enum { TABLE_OFFSET = 44, BLOCK_HEADER_BYTES = 8, NAME_IS_UTF8 = 0x80 };
    struct buffer table = {0}, data = {0};
    size_t count = 0;
    for (const struct text_file *file = files; file->name; file++, count++) {
        buffer_put_u32(&table, strlen(file->text));
        buffer_put_u32(&table, data.size);
        put_u16(&table, 0); /* the folder */
        buffer_put_u32(&table, DOS_TIME >> 16);
        put_u16(&table, DOS_ARCHIVE_BIT | (file->is_utf8 ? NAME_IS_UTF8 : 0));
        buffer_put_bytes(&table, file->name, strlen(file->name) + 1);
        put_text(&data, file->text);
    }
    PUT_LITERAL(out, "MSCF\0\0\0\0");
    buffer_put_u64(out, TABLE_OFFSET + table.size + BLOCK_HEADER_BYTES + data.size);
    buffer_put_u64(out, TABLE_OFFSET);
    PUT_LITERAL(out, "\3\1\1\0"); /* the version, and one folder */
    put_u16(out, count);
    PUT_LITERAL(out, "\0\0\0\0\0\0"); /* flags, and its place in a set */
    buffer_put_u32(out, TABLE_OFFSET + table.size);
    buffer_put_u32(out, 1); /* one block, stored */
    move_bytes(out, &table);
    uint32_t sizes = data.size << 16 | data.size;
    buffer_put_u32(out, cab_sum(buffer_slice(&data)) ^ sizes);
    buffer_put_u32(out, sizes);
    move_bytes(out, &data);
}

static uint16_t lha_crc(const char *text) {
    uint16_t crc = 0;
    for (; *text; text++) {
        crc ^= (uint8_t)*text;
        for (int i = 0; i < 8; i++)
            crc = crc >> 1 ^ (crc & 1 ? 0xa001 : 0);
    }
    return crc;
}

/* Headers of level 1. */
void write_lha(const struct text_file *files, struct buffer *out) {
    static const char utf8_field[] =
        "\x46\xe9\xfd\0\0\0\0"; /* code page 65001, and no more fields */
    for (const struct text_file *file = files; file->name; file++) {
        size_t field_bytes = file->is_utf8 ? sizeof utf8_field - 1 : 0;
        struct buffer header = {0};
        put_text(&header, "-lh0-");
        buffer_put_u32(&header, field_bytes + strlen(file->text));
        buffer_put_u32(&header, strlen(file->text));
        buffer_put_u32(&header, DOS_TIME);
        PUT_LITERAL(&header, "\x20\1");
        buffer_put_string(&header, slice_of_text(file->name));
        put_u16(&header, lha_crc(file->text));
        buffer_put_u8(&header, 'M');
        put_u16(&header, field_bytes);
        uint8_t sum = 0;
        for (size_t i = 0; i < header.size; i++)
            sum += header.data[i];
        put_u16(out, sum << 8 | header.size);
        move_bytes(out, &header);
        buffer_put_bytes(out, utf8_field, field_bytes);
        put_text(out, file->text);
    }
    buffer_put_u8(out, 0);
}

static void put_rar4_block(struct buffer *out, uint8_t type, uint16_t flags, struct buffer *body) {
    struct buffer block = {0};
    buffer_put_u8(&block, type);
    put_u16(&block, flags);
    put_u16(&block, 7 + body->size);
    move_bytes(&block, body);
    put_u16(out, crc32(0, block.data, block.size));
    move_bytes(out, &block);
}

/* A Unicode name follows a plain one, as UTF-16 with a byte of flags before every four units. */
static void put_rar4_name(struct buffer *out, const struct text_file *file) {
    enum { FOUR_WHOLE_UNITS = 0xaa };
    put_text(out, file->name);
    if (!file->is_utf8)
        return;
    put_u16(out, 0); /* the plain name's end, and a common page */
    const uint8_t *rest = (const uint8_t *)file->name;
    for (int i = 0; *rest; i++) {
        int32_t unit;
        rest += utf8proc_iterate(rest, -1, &unit);
        if (i % 4 == 0)
            buffer_put_u8(out, FOUR_WHOLE_UNITS);
        put_u16(out, unit);
    }
}

void write_rar4(const struct text_file *files, struct buffer *out) {
    enum { MAIN = 0x73, FILE_BLOCK = 0x74, END = 0x7b, HAS_DATA = 0x8000, IS_UNICODE = 0x200 };
    struct buffer body = {0};
    PUT_LITERAL(out, "Rar!\x1a\x07\0");
    PUT_LITERAL(&body, "\0\0\0\0\0\0");
    put_rar4_block(out, MAIN, 0, &body);
    for (const struct text_file *file = files; file->name; file++) {
        buffer_put_u32(&body, strlen(file->text));
        buffer_put_u32(&body, strlen(file->text));
        buffer_put_u8(&body, 2); /* Windows */
        buffer_put_u32(&body, crc_of(file->text));
        buffer_put_u32(&body, DOS_TIME);
        PUT_LITERAL(&body, "\x14\x30"); /* version 2.0, stored */
        struct buffer name = {0};
        put_rar4_name(&name, file);
        put_u16(&body, name.size);
        buffer_put_u32(&body, DOS_ARCHIVE_BIT);
        move_bytes(&body, &name);
        put_rar4_block(out, FILE_BLOCK, HAS_DATA | (file->is_utf8 ? IS_UNICODE : 0), &body);
        put_text(out, file->text);
    }
    put_rar4_block(out, END, 0, &body);
}

static void put_rar5_block(struct buffer *out, struct buffer *body) {
    struct buffer block = {0};
    buffer_put_varint(&block, body->size);
    move_bytes(&block, body);
    buffer_put_u32(out, crc32(0, block.data, block.size));
    move_bytes(out, &block);
}

void write_rar5(const struct text_file *files, struct buffer *out) {
    struct buffer body = {0};
    PUT_LITERAL(out, "Rar!\x1a\x07\x01\0");
    PUT_LITERAL(&body, "\1\0\0"); /* the main block */
    put_rar5_block(out, &body);
    for (const struct text_file *file = files; file->name; file++) {
        PUT_LITERAL(&body, "\2\2"); /* a file, with data */
        buffer_put_varint(&body, strlen(file->text));
        buffer_put_u8(&body, 4); /* and with a CRC */
        buffer_put_varint(&body, strlen(file->text));
        buffer_put_u8(&body, DOS_ARCHIVE_BIT);
        buffer_put_u32(&body, crc_of(file->text));
        put_u16(&body, 0); /* stored, on Windows */
        buffer_put_string(&body, slice_of_text(file->name));
        put_rar5_block(out, &body);
        put_text(out, file->text);
    }
    PUT_LITERAL(&body, "\5\0\0"); /* the end */
    put_rar5_block(out, &body);
}

/* What a local header and a record of the directory have in common. */
static void put_zip_fields(struct buffer *out, const struct text_file *file) {
    put_u16(out, 10); /* the version needed */
    put_u16(out, file->is_utf8 ? 0x800 : 0);
    put_u16(out, 0); /* stored */
    buffer_put_u32(out, DOS_TIME);
    buffer_put_u32(out, crc_of(file->text));
    buffer_put_u32(out, strlen(file->text));
    buffer_put_u32(out, strlen(file->text));
    buffer_put_u32(out, strlen(file->name));
}

void write_zip(const struct text_file *files, struct buffer *out) {
    struct buffer directory = {0};
    size_t count = 0;
    for (const struct text_file *file = files; file->name; file++, count++) {
        PUT_LITERAL(&directory, "PK\1\2\x14\0");
        put_zip_fields(&directory, file);
        PUT_LITERAL(&directory, "\0\0\0\0\0\0"); /* no comment, the first disk, not text */
        buffer_put_u32(&directory, DOS_ARCHIVE_BIT);
        buffer_put_u32(&directory, out->size);
        put_text(&directory, file->name);
        PUT_LITERAL(out, "PK\3\4");
        put_zip_fields(out, file);
        put_text(out, file->name);
        put_text(out, file->text);
    }
    size_t offset = out->size, size = directory.size;
    move_bytes(out, &directory);
    PUT_LITERAL(out, "PK\5\6\0\0\0\0");
    put_u16(out, count);
    put_u16(out, count);
    buffer_put_u32(out, size);
    buffer_put_u32(out, offset);
    put_u16(out, 0);
}

void save_archive(const char *path, archive_writer *write, const struct text_file *files) {
    struct buffer bytes = {0};
    write(files, &bytes);
    FILE *file = fopen(path, "w");
    expect(file && fwrite(bytes.data, bytes.size, 1, file) == 1 && fclose(file) == 0);
    buffer_free(&bytes);
}
