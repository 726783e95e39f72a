/* Reading an INI file, a line at a time. */
#include "kv/s3/ini.h"

#include "kv/s3/text.h"

struct ini_reader ini_over(struct slice text) {
    text_skip(&text, "\xef\xbb\xbf");
    return (struct ini_reader){.rest = text};
}

/* The AWS CLI strips any Unicode space. These are the ones that keyboards and web pages give. */
static const char *const spaces[] = {" ",      "\t",     "\f",     "\u00a0", "\u2002",
                                     "\u2003", "\u2009", "\u202f", "\u3000"};

static bool drop_first_space(struct slice *text) {
    for (size_t i = 0; i < sizeof spaces / sizeof *spaces; i++) {
        if (text_skip(text, spaces[i]))
            return true;
    }
    return false;
}

static bool drop_last_space(struct slice *text) {
    for (size_t i = 0; i < sizeof spaces / sizeof *spaces; i++) {
        size_t size = strlen(spaces[i]);
        if (size <= text->size && memcmp(text->data + text->size - size, spaces[i], size) == 0) {
            text->size -= size;
            return true;
        }
    }
    return false;
}

/* Returns its width in characters, since a web page mixes spaces of different sizes in bytes. */
static size_t take_indent(struct slice *line) {
    size_t width = 0;
    while (drop_first_space(line))
        width++;
    return width;
}

static struct slice trim(struct slice text) {
    take_indent(&text);
    while (drop_last_space(&text))
        continue;
    return text;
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
    reader->section = trim((struct slice){line.data + 1, end - 1});
    reader->outer_key.size = 0;
    return end < line.size && reader->section.size > 0 ? INI_SECTION : INI_MALFORMED;
}

static bool split_setting(struct ini_reader *reader, struct slice line) {
    size_t sign = find_either(line, '=', ':');
    if (sign == 0 || sign == line.size)
        return false;
    reader->key = trim((struct slice){line.data, sign});
    reader->value = trim((struct slice){line.data + sign + 1, line.size - sign - 1});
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
        struct slice line = take_line(reader);
        size_t indent = take_indent(&line);
        if (line.size > 0 && line.data[0] != '#' && line.data[0] != ';')
            return read_line(reader, line, indent);
    }
    return INI_END;
}
