/* zip. libarchive takes names from the local headers and composes their accents, does not verify a
 * link's target, and without the directory guesses every mode. So the directory is read here, and
 * libarchive is fed a plain stream that is made from it: nameless regular files, each with the
 * directory's sizes and CRC. That leaves it to decompress and verify, and to parse times and ids.
 */
#include <inttypes.h>
#include <sys/stat.h>
#include <zlib.h>

#include "meta/base/text.h"
#include "tools/archive/formats/formats.h"
#include "tools/archive/formats/remains.h"
#include "tools/archive/formats/zip_directory.h"

enum { IS_ENCRYPTED = 1, HAS_SIZES_AFTER = 8, IS_UTF8 = 0x800, METHOD_OPTIONS = 6 };
enum { HOST_DOS = 0, HOST_UNIX = 3, HOST_OS2 = 6, HOST_NTFS = 10, HOST_NT = 11, HOST_VFAT = 14 };
enum { HOST_MACOS = 19, DOS_READ_ONLY = 1, DOS_DIRECTORY = 0x10, VERSION_NEEDED = 45 };
enum { FIELD_TIMES = 0x5455, FIELD_OLD_UNIX = 0x5855, FIELD_SHORT_IDS = 0x7855 };
enum { FIELD_IDS = 0x7875, FIELD_UNICODE_PATH = 0x7075, FIELD_MAX_BYTES = 64, FIELDS_MAX = 8 };
enum { TARGET_MAX_BYTES = 64 << 10 };

/* An item's place is that of its record in `records`. */
struct zip {
    struct zip_directory directory;
    uint64_t first_position; /* of any member */
    struct buffer records;
    struct charset dos_charset;

    size_t fed_count;
    struct buffer header;
    uint64_t data_position, data_end; /* what is still to be fed */
};

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "PK\3\4") || HAS_MAGIC(head, 0, "PK\5\6") ||
           HAS_MAGIC(head, 0, "PK00PK\3\4") || HAS_MAGIC(head, 0, "PK\7\10PK\3\4");
}

static bool is_certain(struct slice head) {
    if (!HAS_MAGIC(head, 0, "PK\3\4"))
        return false;
    struct cursor header = cursor_over(head);
    struct zip_record record = zip_record_decode_local(&header);
    return !header.failed && record.method <= UINT8_MAX && record.name.size > 0 &&
           !memchr(record.name.data, 0, record.name.size);
}

/* ---- Listing ---- */

static const char *obstacle_for(const struct zip_record *record) {
    enum {
        STORED = 0,
        DEFLATE = 8,
        DEFLATE64,
        BZIP2 = 12,
        LZMA = 14,
        ZSTD = 93,
        XZ = 95,
        PPMD = 98
    };
    uint16_t method = record->method;
    if (record->flags & IS_ENCRYPTED)
        return "it is encrypted";
    if (record->plain_bytes == 0 || method == STORED || method == DEFLATE || method == BZIP2 ||
        method == LZMA || method == ZSTD || method == XZ || method == PPMD)
        return NULL;
    return method == DEFLATE64 ? "libarchive cannot decompress Deflate64"
                               : "libarchive cannot decompress its method";
}

static int list_records(struct unpacker *unpacker, struct zip *zip) {
    uint64_t room = zip->directory.position - unpacker->start;
    for (struct cursor cursor = cursor_over(buffer_slice(&zip->records)); cursor.left > 0;) {
        size_t place = zip->records.size - cursor.left;
        if (HAS_MAGIC(buffer_slice(&zip->records), place, "PK\5\5")) /* a digital signature */
            break;
        struct zip_record record = zip_record_decode(&cursor);
        if (cursor.failed)
            return fault_set(unpacker->fault, FAULT_CORRUPT,
                             "its central directory is damaged at byte %" PRIu64,
                             zip->directory.position + place);
        if (room < ZIP_LOCAL_BYTES || record.packed_bytes > room - ZIP_LOCAL_BYTES)
            return fault_set(unpacker->fault, FAULT_CORRUPT, "its members overlap");
        zip->first_position = min_u64(zip->first_position, zip->directory.origin + record.offset);
        room -= ZIP_LOCAL_BYTES + record.packed_bytes;
        catalog_add(&unpacker->catalog,
                    (struct item){.place = place, .obstacle = obstacle_for(&record)},
                    (struct slice){0});
    }

    /* Some programs let the count wrap instead of using zip64. */
    if ((uint16_t)catalog_count(&unpacker->catalog) != (uint16_t)zip->directory.count &&
        zip->directory.count != UINT16_MAX && !catalog_has_failed(&unpacker->catalog))
        return fault_set(unpacker->fault, FAULT_CORRUPT,
                         "its central directory has %zu members, and should have %" PRIu64,
                         catalog_count(&unpacker->catalog), zip->directory.count);
    return 0;
}

/* The last directory may be that of a second zip, or of one that is stored in a cut one. */
static int find_directory(struct unpacker *unpacker, struct zip_directory *directory) {
    struct input *input = unpacker->input;
    bool starts_with_member = HAS_MAGIC(input_peek(input, 4), 0, "PK\3\4");
    bool is_found = zip_directory_find(input, unpacker->start, directory);
    if (is_found && directory->is_split)
        return fault_set(unpacker->fault, FAULT_OTHER,
                         "it is one part of a split zip; 'zip -s 0' joins them");
    if (starts_with_member && (!is_found || (int64_t)(directory->origin - unpacker->start) > 0))
        is_found = zip_directory_find_first(input, unpacker->start, directory);
    return is_found ? 0 : fault_set(unpacker->fault, FAULT_CUT, "its central directory is missing");
}

/* A zip is known by its end, which may be the end of a damaged archive that it is stored in. */
static int check_prefix(struct unpacker *unpacker, uint64_t end) {
    struct input *input = unpacker->input;
    input_seek(input, unpacker->start);
    struct slice head = input_peek(input, FORMAT_HEAD_BYTES);
    if (matches(head)) /* a marker, or members that have been struck from the directory */
        return 0;
    bool is_program = is_executable(head) || HAS_MAGIC(head, 0, "#!");
    uint32_t remains = remains_find(input, end);
    if (!is_program && remains)
        return fault_set(unpacker->fault, FAULT_CORRUPT,
                         "members of a damaged archive lie before the zip at byte %" PRIu64, end);
    if (is_program && remains & (REMAINS_OF_TAR | REMAINS_OF_ZIP))
        unpacker->remark = "the program before the zip holds other archives, which are left out";
    else if (!is_program)
        unpacker->remark = "ignored the bytes before the zip, which are of no known format";
    return 0;
}

static int list(struct unpacker *unpacker) {
    struct zip *zip = unpacker->state;
    struct zip_directory *directory = &zip->directory;
    int error = find_directory(unpacker, directory);
    if (error)
        return error;
    unpacker->end = directory->end;
    struct cursor records = input_view(unpacker->input, directory->position, directory->size);
    buffer_put_bytes(&zip->records, records.data, records.left);
    if (records.failed || zip->records.failed)
        return fault_no_memory(unpacker->fault);
    zip->first_position = directory->position;
    error = list_records(unpacker, zip);
    return error || zip->first_position <= unpacker->start
               ? error
               : check_prefix(unpacker, zip->first_position);
}

static struct zip_record record_of(const struct zip *zip, const struct item *item) {
    struct cursor cursor = cursor_over(buffer_slice(&zip->records));
    cursor_bytes(&cursor, item->place);
    return zip_record_decode(&cursor);
}

/* ---- Feeding ---- */

static bool is_same_name(struct slice a, struct slice b) {
    for (size_t i = 0; i < a.size && a.size == b.size; i++) {
        if ((a.data[i] == '\\' ? '/' : a.data[i]) != (b.data[i] == '\\' ? '/' : b.data[i]))
            return false;
    }
    return a.size == b.size;
}

/* Reads the local header, and finds the data. Returns what is damaged, or null. */
static const char *locate(struct unpacker *unpacker, const struct zip_record *record,
                          struct zip_record *local) {
    if (record->plain_bytes == 0 ? record->crc != 0 : record->packed_bytes == 0)
        return "its sizes are damaged";
    struct zip *zip = unpacker->state;
    uint64_t position = zip->directory.origin + record->offset;
    struct cursor header = input_view(unpacker->input, position, ZIP_LOCAL_BYTES);
    cursor_bytes(&header, ZIP_LOCAL_BYTES - 2 * sizeof(uint16_t));
    uint64_t size = ZIP_LOCAL_BYTES + cursor_u16(&header);
    size += cursor_u16(&header);
    header = input_view(unpacker->input, position, size);
    *local = zip_record_decode_local(&header);
    if (header.failed || position + size > zip->directory.position ||
        record->packed_bytes > zip->directory.position - position - size)
        return "its local header is damaged or missing";
    bool has_crc = !(local->flags & HAS_SIZES_AFTER) && local->crc != 0;
    if (!is_same_name(local->name, record->name) || (has_crc && local->crc != record->crc) ||
        (local->method != record->method && record->plain_bytes > 0))
        return "its local header and the central directory disagree";
    zip->data_position = position + size;
    zip->data_end = zip->data_position + (record->plain_bytes ? record->packed_bytes : 0);
    return NULL;
}

static void put_u16(struct buffer *out, uint16_t value) {
    buffer_put_u8(out, (uint8_t)value);
    buffer_put_u8(out, (uint8_t)(value >> 8));
}

static void put_times_and_ids(struct buffer *out, struct slice all) {
    struct cursor fields = cursor_over(all);
    uint16_t id;
    struct slice data;
    for (int count = 0; count < FIELDS_MAX && zip_field_next(&fields, &id, &data);) {
        if ((id == FIELD_TIMES || id == FIELD_OLD_UNIX || id == FIELD_SHORT_IDS ||
             id == FIELD_IDS) &&
            data.size > 0 && data.size <= FIELD_MAX_BYTES) {
            put_u16(out, id);
            put_u16(out, (uint16_t)data.size);
            buffer_put_bytes(out, data.data, data.size);
            count++;
        }
    }
}

static void put_header(struct buffer *out, const struct zip_record *record,
                       struct slice local_fields) {
    buffer_put_bytes(out, "PK\3\4", 4);
    put_u16(out, VERSION_NEEDED);
    put_u16(out, record->flags & METHOD_OPTIONS);
    put_u16(out, record->method);
    buffer_put_u32(out, record->dos_time);
    buffer_put_u32(out, record->crc);
    buffer_put_u64(out, UINT64_MAX); /* both sizes are in the zip64 field */
    buffer_put_u32(out, 0);          /* the sizes of the name and the fields, which are set below */
    buffer_put_u8(out, 'x');
    put_u16(out, ZIP_FIELD_ZIP64);
    put_u16(out, 2 * sizeof(uint64_t));
    buffer_put_u64(out, record->plain_bytes);
    buffer_put_u64(out, record->packed_bytes);
    put_times_and_ids(out, record->fields);
    put_times_and_ids(out, local_fields);
    if (!out->failed)
        store_u32(out->data + ZIP_LOCAL_BYTES - 4, 1 | (uint32_t)(out->size - ZIP_LOCAL_BYTES - 1)
                                                           << 16);
}

/* A member that is to be left out is fed as an empty one. */
static void begin_member(struct unpacker *unpacker, struct item *item) {
    struct zip *zip = unpacker->state;
    struct zip_record record = record_of(zip, item), local = {0};
    if (!item->obstacle)
        item->damage = locate(unpacker, &record, &local);
    if (item->obstacle || item->damage || record.plain_bytes == 0)
        record = (struct zip_record){.dos_time = record.dos_time, .fields = record.fields};
    put_header(&zip->header, &record, local.fields);
}

static struct slice feed(struct unpacker *unpacker) {
    static const uint8_t end[64] = "PK\5\6";
    struct zip *zip = unpacker->state;
    if (zip->data_position < zip->data_end) {
        input_seek(unpacker->input, zip->data_position);
        struct slice data = input_peek(unpacker->input, 1);
        data.size = min_u64(data.size, zip->data_end - zip->data_position);
        zip->data_position += data.size;
        return data;
    }
    size_t index = zip->fed_count++, count = catalog_count(&unpacker->catalog);
    if (index >= count)
        return (struct slice){end, index == count ? sizeof end : 0};
    zip->header.size = 0;
    begin_member(unpacker, catalog_item(&unpacker->catalog, index));
    return zip->header.failed ? (struct slice){0} : buffer_slice(&zip->header);
}

/* ---- Names, modes and links ---- */

/* Info-ZIP's second name counts only if the first has not been changed since. */
static bool find_unicode_name(const struct zip_record *record, struct slice *name) {
    uint16_t id;
    struct slice data;
    for (struct cursor fields = cursor_over(record->fields); zip_field_next(&fields, &id, &data);) {
        struct cursor field = cursor_over(data);
        if (id == FIELD_UNICODE_PATH && data.size > 0 && cursor_u8(&field) == 1 &&
            cursor_u32(&field) == crc32_z(0, record->name.data, record->name.size) &&
            !field.failed) {
            *name = field.left ? cursor_bytes(&field, field.left) : record->name;
            return true;
        }
    }
    return false;
}

static bool uses_code_page(uint8_t host) {
    return host == HOST_DOS || host == HOST_OS2 || host == HOST_NTFS || host == HOST_NT ||
           host == HOST_VFAT;
}

/* Many programs write UTF-8 without saying so, and text in a code page is hardly ever valid as
 * that. In some charsets a backslash's byte can be half of a character, so decoding comes first. */
static void set_path(struct unpacker *unpacker, const struct zip_record *record,
                     struct entry *entry) {
    struct zip *zip = unpacker->state;
    struct slice name = record->name;
    entry->is_unicode = (record->flags & IS_UTF8) || find_unicode_name(record, &name);
    name_set(&entry->path, name);
    if (!entry->is_unicode && unpacker->charset->name) {
        entry_decode(entry, unpacker->charset);
    } else if (!entry->is_unicode && uses_code_page(record->host) &&
               !text_is_utf8(name_text(&entry->path))) {
        if (zip->dos_charset.name || charset_open(&zip->dos_charset, "CP437"))
            entry_decode(entry, &zip->dos_charset);
        else
            entry->obstacle = "its name is in CP437, which iconv does not have here";
    }
    if (uses_code_page(record->host) && !strchr(name_text(&entry->path), '/'))
        name_turn_slashes(&entry->path);
}

/* Some programs give a Unix mode and name DOS as the host. unzip believes one that agrees with the
 * DOS attributes. */
static uint32_t stored_mode(const struct zip_record *record) {
    uint32_t mode = record->attributes >> 16,
             dos = uses_code_page(record->host) ? record->attributes : 0;
    uint32_t assumed = dos & DOS_DIRECTORY ? S_IFDIR | 0755 : dos & DOS_READ_ONLY ? 0444 : 0644;
    if (mode && (record->host == HOST_UNIX || record->host == HOST_MACOS))
        return mode;
    if (record->host == HOST_DOS && (mode & S_IRWXU) == (assumed & S_IRWXU))
        return (assumed & S_IFMT) | (mode & ACCESSPERMS);
    return assumed;
}

/* A pipe or device in a zip is a file with what was read from it. */
static uint32_t mode_of(const struct zip_record *record, bool ends_in_slash) {
    uint32_t mode = stored_mode(record);
    if (ends_in_slash && !S_ISDIR(mode))
        return S_IFDIR | (mode & ALLPERMS) | 0111;
    if (S_ISDIR(mode) && (ends_in_slash || record->plain_bytes == 0))
        return mode;
    return S_ISLNK(mode) && record->plain_bytes > 0 ? mode : S_IFREG | (mode & ALLPERMS);
}

static int read_target(struct unpacker *unpacker, struct entry *entry) {
    struct buffer target = {0};
    struct slice block;
    uint64_t offset;
    int result;
    while ((result = unpacker_read(unpacker, &block, &offset)) > 0)
        buffer_put_bytes(&target, block.data, block.size);
    name_set(&entry->target, buffer_slice(&target));
    entry->target.failed |= target.failed;
    buffer_free(&target);
    return result;
}

static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    int error = unpacker_apply_item(unpacker, entry);
    if (error)
        return error;
    struct zip_record record =
        record_of(unpacker->state, catalog_item(&unpacker->catalog, unpacker->entry_count - 1));
    if (!entry->obstacle && !entry->damage && S_ISLNK(mode_of(&record, false))) {
        if (record.plain_bytes > TARGET_MAX_BYTES)
            entry->obstacle = "its target is too long";
        else
            error = read_target(unpacker, entry);
    }
    set_path(unpacker, &record, entry);
    bool ends_in_slash = entry->path.size > 0 && entry->path.data[entry->path.size - 1] == '/';
    archive_entry_set_mode(entry->details, mode_of(&record, ends_in_slash));
    return error;
}

static void release(void *state) {
    struct zip *zip = state;
    buffer_free(&zip->records);
    buffer_free(&zip->header);
    charset_close(&zip->dos_charset);
}

const struct format format_zip = {.name = "zip",
                                  .matches = matches,
                                  .is_certain = is_certain,
                                  .support = archive_read_support_format_zip_streamable,
                                  .state_bytes = sizeof(struct zip),
                                  .list = list,
                                  .feed = feed,
                                  .mend_entry = mend_entry,
                                  .check_end = unpacker_check_count,
                                  .release = release};
