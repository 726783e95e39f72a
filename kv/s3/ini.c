/* Reading an INI file, a line at a time. */
#include "kv/s3/ini.h"

#include "kv/s3/text.h"

struct ini_reader ini_over(struct slice text) {
    text_skip(&text, "\xef\xbb\xbf");
    return (struct ini_reader){.rest = text};
}

/* Where the first of either byte is, or else the size. */
static size_t find_either(struct slice text, uint8_t one, uint8_t other) {
    size_t at = 0;
    while (at < text.size && text.data[at] != one && text.data[at] != other)
        at++;
    return at;
}

static struct slice take_line(struct ini_reader *reader) {
    struct slice line = {reader->rest.data, find_either(reader->rest, '\r', '\n')};
    reader->rest = (struct slice){line.data + line.size, reader->rest.size - line.size};
    text_skip(&reader->rest, "\r");
    text_skip(&reader->rest, "\n");
    reader->line++;
    return line;
}

static enum ini_kind read_section(struct ini_reader *reader, struct slice line) {
    size_t end = find_either(line, ']', ']');
    reader->section = text_trim((struct slice){line.data + 1, end - 1});
    reader->outer_key.size = 0;
    return end < line.size && reader->section.size > 0 ? INI_SECTION : INI_MALFORMED;
}

static bool split_setting(struct ini_reader *reader, struct slice line) {
    size_t sign = find_either(line, '=', ':');
    if (sign == 0 || sign == line.size)
        return false;
    reader->key = text_trim((struct slice){line.data, sign});
    reader->value = text_trim((struct slice){line.data + sign + 1, line.size - sign - 1});
    return true;
}

static enum ini_kind read_line(struct ini_reader *reader, struct slice line, size_t indent) {
    if (memchr(line.data, '\0', line.size))
        return INI_MALFORMED;
    if (reader->outer_key.size > 0 && indent > reader->outer_indent) {
        reader->parent = reader->outer_key;
        if (reader->outer_has_value)
            return INI_CONTINUATION;
        return split_setting(reader, line) ? INI_SETTING : INI_MALFORMED;
    }
    reader->parent.size = 0;
    if (line.data[0] == '[')
        return read_section(reader, line);
    if (reader->section.size == 0 || !split_setting(reader, line))
        return INI_MALFORMED;
    reader->outer_key = reader->key;
    reader->outer_indent = indent;
    reader->outer_has_value = reader->value.size > 0;
    return INI_SETTING;
}

enum ini_kind ini_next(struct ini_reader *reader) {
    while (reader->rest.size > 0) {
        struct slice whole = take_line(reader);
        struct slice line = text_trim(whole);
        if (line.size > 0 && line.data[0] != '#' && line.data[0] != ';')
            return read_line(reader, line, (size_t)(line.data - whole.data));
    }
    return INI_END;
}
