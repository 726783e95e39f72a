/* tar. libarchive takes a missing or lone end block for the end, ignores global pax headers, and
 * passes off the tail of a file from an earlier volume as the whole. */
#include <inttypes.h>
#include <stdlib.h>

#include "meta/base/text.h"
#include "meta/item/keys.h"
#include "tools/archive/formats/formats.h"

enum { SIZE_OFFSET = 124, SIZE_BYTES = 12, SUM_OFFSET = 148, SUM_BYTES = 8, TYPE_OFFSET = 156 };
enum { NS_PER_SECOND = 1000000000 };

enum key { KEY_UID, KEY_GID, KEY_MTIME, KEYS };
static const char *const keys[KEYS] = {"uid", "gid", "mtime"};

/* What pax headers say of those keys. An id is in `tv_sec`. */
struct settings {
    bool is_set[KEYS];
    struct timespec values[KEYS];
};

static uint64_t octal(const uint8_t *field, size_t size) {
    uint64_t value = 0;
    size_t i = 0;
    while (i < size && field[i] == ' ')
        i++;
    for (; i < size && field[i] >= '0' && field[i] <= '7'; i++)
        value = value * 8 + field[i] - '0';
    return value;
}

/* Some old programs summed signed bytes. */
bool tar_has_header(struct slice head) {
    uint64_t stored = head.size < TAR_BLOCK_BYTES ? 0 : octal(head.data + SUM_OFFSET, SUM_BYTES);
    uint64_t sum = 0, high_bytes = 0;
    for (size_t i = 0; stored && i < TAR_BLOCK_BYTES; i++) {
        uint8_t byte = i >= SUM_OFFSET && i < SUM_OFFSET + SUM_BYTES ? ' ' : head.data[i];
        sum += byte;
        high_bytes += byte >> 7;
    }
    return stored && (stored == sum || stored == sum - 256 * high_bytes);
}

static bool matches(struct slice head) {
    return tar_has_header(head) || HAS_MAGIC(head, TAR_MAGIC_OFFSET, "ustar");
}

/* A record is its own length in decimal, a space, KEY=VALUE and a newline. */
static bool next_record(struct cursor *records, struct slice *key, struct slice *value) {
    size_t size = 0, digits = 0;
    for (; digits < min_u64(records->left, 10) && (uint8_t)(records->data[digits] - '0') < 10;
         digits++)
        size = size * 10 + records->data[digits] - '0';
    struct slice record = cursor_bytes(records, size);
    const uint8_t *equals = record.size > digits + 2 ? memchr(record.data, '=', size) : NULL;
    if (!equals || record.data[digits] != ' ' || record.data[size - 1] != '\n')
        return false;
    *key = (struct slice){record.data + digits + 1, (size_t)(equals - record.data) - digits - 1};
    *value = (struct slice){equals + 1, size - digits - key->size - 3};
    return true;
}

/* The value is followed by a newline, which ends the number. */
static struct timespec parse_number(struct slice value) {
    char *rest;
    struct timespec number = {.tv_sec = strtoll((const char *)value.data, &rest, 10)};
    int64_t unit = *rest == '.' ? NS_PER_SECOND / 10 : 0;
    for (; unit > 0 && rest[1] >= '0' && rest[1] <= '9'; unit /= 10, rest++)
        number.tv_nsec += (rest[1] - '0') * unit;
    if (value.data[0] == '-' && number.tv_nsec > 0 && number.tv_sec > INT64_MIN)
        number = (struct timespec){number.tv_sec - 1, NS_PER_SECOND - number.tv_nsec};
    return number;
}

static bool is_number(struct slice value) {
    size_t sign_bytes = value.size > 0 && value.data[0] == '-';
    return value.size > sign_bytes && (uint8_t)(value.data[sign_bytes] - '0') < 10;
}

static bool is_key(struct slice key, const char *name) {
    return slice_equal(key, slice_of_text(name));
}

static int read_pax(const struct unpacker *unpacker, struct slice body, bool is_global,
                    struct settings *settings) {
    for (struct cursor records = cursor_over(body); records.left > 0 && records.data[0] != 0;) {
        struct slice key, value;
        if (!next_record(&records, &key, &value))
            return fault_set(unpacker->fault, FAULT_CORRUPT,
                             "the pax header at byte %" PRIu64 " is malformed",
                             unpacker->header_position);
        if (is_key(key, "GNU.volume.offset"))
            return fault_set(unpacker->fault, FAULT_OTHER, "it continues an earlier volume");
        if (is_global && (is_key(key, "path") || is_key(key, "linkpath") || is_key(key, "size")))
            return fault_set(unpacker->fault, FAULT_OTHER,
                             "a global pax header sets every member's %.*s", (int)key.size,
                             key.data);
        for (size_t i = 0; i < KEYS; i++) {
            if (is_key(key, keys[i]) && (settings->is_set[i] = is_number(value)))
                settings->values[i] = parse_number(value);
        }
    }
    return 0;
}

/* Goes through the extra headers that come before a member's own, and that one. */
static int read_headers(const struct unpacker *unpacker, struct settings *own) {
    struct cursor blocks = cursor_over(unpacker->header);
    int error = 0;
    for (struct slice block; !error && (block = cursor_bytes(&blocks, TAR_BLOCK_BYTES)).size;) {
        uint8_t type = block.data[TYPE_OFFSET];
        if (type == 'M')
            return fault_set(unpacker->fault, FAULT_OTHER, "it continues an earlier volume");
        if (type == 0 || !strchr("gxXAKLV", type))
            break;
        struct slice body = cursor_bytes(&blocks, octal(block.data + SIZE_OFFSET, SIZE_BYTES));
        cursor_bytes(&blocks, -body.size % TAR_BLOCK_BYTES);
        if (strchr("gxX", type))
            error = read_pax(unpacker, body, type == 'g', type == 'g' ? unpacker->state : own);
    }
    return error;
}

static void apply(const struct settings *settings, struct archive_entry *details) {
    const struct timespec *values = settings->values;
    if (settings->is_set[KEY_UID])
        archive_entry_set_uid(details, values[KEY_UID].tv_sec);
    if (settings->is_set[KEY_GID])
        archive_entry_set_gid(details, values[KEY_GID].tv_sec);
    if (settings->is_set[KEY_MTIME])
        archive_entry_set_mtime(details, values[KEY_MTIME].tv_sec, values[KEY_MTIME].tv_nsec);
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    struct settings own = {0};
    int error = read_headers(unpacker, &own);
    apply(unpacker->state, entry->details);
    apply(&own, entry->details);

    /* libarchive overlooks this old mark of a directory if it has warned of the name. */
    if (archive_entry_filetype(entry->details) == AE_IFREG && entry->path.size > 0 &&
        entry->path.data[entry->path.size - 1] == '/')
        archive_entry_set_filetype(entry->details, AE_IFDIR);

    /* pax promises UTF-8, but tar puts in it whatever bytes it cannot convert. */
    entry->is_unicode = unpacker->charset->name &&
                        archive_format(unpacker->archive) == ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE &&
                        text_is_utf8(name_text(&entry->path)) &&
                        text_is_utf8(name_text(&entry->target));
    return error;
}

static bool ends_in_zeros(struct slice header, size_t size) {
    return header.size >= size &&
           slice_is_zero((struct slice){header.data + header.size - size, size});
}

/* One block of zeros is a header that has been wiped, if there is room for an end marker later. */
static int check_end(struct unpacker *unpacker) {
    if (ends_in_zeros(unpacker->header, 2 * TAR_BLOCK_BYTES))
        return 0;
    if (!ends_in_zeros(unpacker->header, TAR_BLOCK_BYTES))
        return fault_set(unpacker->fault, FAULT_CUT, "its end marker is missing");
    uint64_t position = unpacker->input->position - TAR_BLOCK_BYTES;
    if (input_peek(unpacker->input, 2 * TAR_BLOCK_BYTES).size < 2 * TAR_BLOCK_BYTES)
        return 0;
    return fault_set(unpacker->fault, FAULT_CORRUPT,
                     "there are zeros in place of the header at byte %" PRIu64, position);
}

const struct format format_tar = {.name = "tar",
                                  .matches = matches,
                                  .support = archive_read_support_format_tar,
                                  .state_bytes = sizeof(struct settings),
                                  .has_owners = true,
                                  .has_holes = true,
                                  .mend_entry = mend_entry,
                                  .check_end = check_end};
