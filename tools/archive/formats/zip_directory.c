/* Finding the directory and decoding its records, zip64 included. */
#include "tools/archive/formats/zip_directory.h"

enum { END_BYTES = 22, LOCATOR_BYTES = 20, END64_BYTES = 56 };

/* The longest comment, and as much again for padding or a signature. */
enum { TAIL_BYTES = 2 * (END_BYTES + UINT16_MAX) };

static bool take_magic(struct cursor *cursor, const char *magic) {
    return cursor_require(cursor, slice_has(cursor_bytes(cursor, 4), 0, magic, 4));
}

static bool has_magic_at(struct input *input, uint64_t position, const char *magic) {
    struct cursor cursor = input_view(input, position, 4);
    return take_magic(&cursor, magic);
}

/* The locator's offset is wrong if something has been put before the archive, so the usual place
 * is tried first. Moves `position` back to the zip64 record. */
static bool read_end64(struct input *input, uint64_t start, uint64_t *position,
                       struct zip_directory *directory, uint64_t *offset) {
    struct cursor locator = input_view(input, *position - LOCATOR_BYTES, LOCATOR_BYTES);
    cursor_bytes(&locator, 8);
    uint64_t stated = start + cursor_u64(&locator);
    *position -= LOCATOR_BYTES + END64_BYTES;
    if (!has_magic_at(input, *position, "PK\6\6"))
        *position = stated;
    struct cursor end = input_view(input, *position, END64_BYTES);
    take_magic(&end, "PK\6\6");
    cursor_bytes(&end, 12); /* its size, and versions */
    directory->is_split = cursor_u64(&end) != 0;
    cursor_u64(&end); /* the count on this disk */
    directory->count = cursor_u64(&end);
    directory->size = cursor_u64(&end);
    *offset = cursor_u64(&end);
    return !end.failed && *position >= start;
}

static bool read_end(struct input *input, uint64_t start, uint64_t position,
                     struct zip_directory *directory) {
    struct cursor end = input_view(input, position, END_BYTES);
    if (!take_magic(&end, "PK\5\6"))
        return false;
    directory->is_split = cursor_u32(&end) != 0;
    cursor_u16(&end); /* the count on this disk */
    directory->count = cursor_u16(&end);
    directory->size = cursor_u32(&end);
    uint64_t offset = cursor_u32(&end);
    directory->end = min_u64(position + END_BYTES + cursor_u16(&end), input->end);
    if (position - start >= LOCATOR_BYTES + END64_BYTES &&
        has_magic_at(input, position - LOCATOR_BYTES, "PK\6\7") &&
        !read_end64(input, start, &position, directory, &offset))
        return false;
    if (directory->is_split)
        return directory->end == input->end;
    if (directory->size > position - start)
        return false;
    if (directory->size == 0) {
        directory->position = directory->origin = position;
        return position == start && directory->count == 0;
    }

    /* Something may lie before the archive, or between the directory and its end. */
    directory->position = position - directory->size;
    if (!has_magic_at(input, directory->position, "PK\1\2") && offset < directory->position - start)
        directory->position = start + offset;
    directory->origin = directory->position - offset;
    return has_magic_at(input, directory->position, "PK\1\2");
}

bool zip_directory_find(struct input *input, uint64_t start, struct zip_directory *directory) {
    uint64_t size = min_u64(input->end - start, TAIL_BYTES), first = input->end - size;
    while (size >= END_BYTES) {
        struct cursor tail = input_view(input, first, size);
        const uint8_t *found = tail.failed ? NULL : memrchr(tail.data, 'P', size - END_BYTES + 1);
        if (!found)
            return false;
        size_t offset = (size_t)(found - tail.data);
        if (read_end(input, start, first + offset, directory))
            return true;
        size = offset + END_BYTES - 1;
    }
    return false;
}

bool zip_directory_find_first(struct input *input, uint64_t start,
                              struct zip_directory *directory) {
    for (uint64_t position = start; input->end - position >= END_BYTES;) {
        input_seek(input, position);
        struct slice bytes = input_peek(input, END_BYTES);
        if (bytes.size < END_BYTES)
            return false;
        const uint8_t *found = memmem(bytes.data, bytes.size, "PK\5\6", 4);
        position += found ? (size_t)(found - bytes.data) : bytes.size - 4;
        if (found && read_end(input, start, position, directory) && !directory->is_split &&
            directory->origin == start)
            return true;
        position++;
    }
    return false;
}

bool zip_field_next(struct cursor *fields, uint16_t *id, struct slice *data) {
    *id = cursor_u16(fields);
    *data = cursor_bytes(fields, cursor_u16(fields));
    return !fields->failed;
}

/* A number that is too large for its place is in an extra field. */
static bool widen(struct zip_record *record) {
    uint64_t *const numbers[] = {&record->plain_bytes, &record->packed_bytes, &record->offset};
    uint16_t id;
    struct slice data;
    for (struct cursor fields = cursor_over(record->fields); zip_field_next(&fields, &id, &data);) {
        if (id != ZIP_FIELD_ZIP64)
            continue;
        struct cursor wide = cursor_over(data);
        for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
            *numbers[i] = *numbers[i] == UINT32_MAX ? cursor_u64(&wide) : *numbers[i];
        return !wide.failed;
    }
    return true;
}

static void decode_shared(struct cursor *cursor, struct zip_record *record) {
    cursor_u16(cursor); /* the version needed */
    record->flags = cursor_u16(cursor);
    record->method = cursor_u16(cursor);
    record->dos_time = cursor_u32(cursor);
    record->crc = cursor_u32(cursor);
    record->packed_bytes = cursor_u32(cursor);
    record->plain_bytes = cursor_u32(cursor);
    record->name.size = cursor_u16(cursor);
    record->fields.size = cursor_u16(cursor);
}

struct zip_record zip_record_decode(struct cursor *directory) {
    struct zip_record record = {0};
    take_magic(directory, "PK\1\2");
    record.host = (uint8_t)(cursor_u16(directory) >> 8);
    decode_shared(directory, &record);
    uint16_t comment_bytes = cursor_u16(directory);
    cursor_u32(directory); /* the disk, and whether it is text */
    record.attributes = cursor_u32(directory);
    record.offset = cursor_u32(directory);
    record.name = cursor_bytes(directory, record.name.size);
    record.fields = cursor_bytes(directory, record.fields.size);
    cursor_bytes(directory, comment_bytes);
    cursor_require(directory, widen(&record) && record.plain_bytes <= INT64_MAX);
    return record;
}

struct zip_record zip_record_decode_local(struct cursor *header) {
    struct zip_record record = {0};
    take_magic(header, "PK\3\4");
    decode_shared(header, &record);
    record.name = cursor_bytes(header, record.name.size);
    record.fields = cursor_bytes(header, record.fields.size);
    return record;
}
