/* ISO 9660. Joliet names come from the directories, since libarchive composes accents. A disc whose
 * files are in UDF may have an ISO 9660 tree that holds only a note to say so. */
#include <strings.h>

#include "tools/archive/formats/formats.h"

enum { SECTOR_BYTES = 2048, FIRST_DESCRIPTOR = 16, DESCRIPTORS_MAX = 64 };
enum { TYPE_PRIMARY = 1, TYPE_SUPPLEMENTARY = 2, SIZE_OFFSET = 80, ESCAPE_OFFSET = 88 };
enum { ROOT_OFFSET = 156, IS_DIRECTORY = 2, HAS_MORE_EXTENTS = 0x80, PATH_MAX_BYTES = 4096 };

struct record {
    uint32_t sector, size;
    uint8_t flags;
    struct slice name;
};

struct iso {
    struct charset utf16;
    struct buffer path;      /* scratch, and then that of the latest file with data of its own */
    struct number_map sizes; /* of Joliet's directories, by sector */
};

static bool matches(struct slice head) {
    return HAS_MAGIC(head, FIRST_DESCRIPTOR * SECTOR_BYTES + 1, "CD001");
}

static struct cursor view_sector(struct unpacker *unpacker, uint64_t sector) {
    return input_view(unpacker->input, unpacker->start + sector * SECTOR_BYTES, SECTOR_BYTES);
}

/* Numbers are there twice, in both byte orders. */
static bool next_record(struct cursor *records, struct record *record) {
    if (records->left == 0)
        return false;
    struct cursor bytes = cursor_over(cursor_bytes(records, records->data[0]));
    cursor_u16(&bytes); /* its size, and that of extended attributes */
    record->sector = (uint32_t)cursor_u64(&bytes);
    record->size = (uint32_t)cursor_u64(&bytes);
    cursor_bytes(&bytes, 7); /* the time */
    record->flags = cursor_u8(&bytes);
    cursor_bytes(&bytes, 6); /* interleaving, and the volume */
    record->name = cursor_bytes(&bytes, cursor_u8(&bytes));
    return !bytes.failed;
}

static bool is_dot(const struct record *record) {
    return record->name.size == 0 || (record->name.size == 1 && record->name.data[0] <= 1);
}

/* Directories go in whatever their names, since the catalog is also the queue of the walk. */
static void add_record(struct unpacker *unpacker, size_t parent, const struct record *record) {
    struct iso *iso = unpacker->state;
    bool is_directory = record->flags & IS_DIRECTORY;
    struct slice stored = record->name;
    stored.size -= stored.size % 2;
    if (stored.size > 4 && HAS_MAGIC(stored, stored.size - 4, "\0;\0001"))
        stored.size -= 4;
    if (is_directory && number_map_get(&iso->sizes, record->sector))
        return;
    if (is_directory)
        number_map_set(&iso->sizes, record->sector, (uint64_t)record->size + 1);
    struct buffer name = {0};
    name_set(&name, stored);
    struct slice above = catalog_name(&unpacker->catalog, catalog_item(&unpacker->catalog, parent));
    if (charset_decode(&iso->utf16, &name) && above.size < PATH_MAX_BYTES) {
        name_set(&iso->path, above);
        buffer_put_bytes(&iso->path, "/", above.size > 0);
        buffer_put_bytes(&iso->path, name.data, name.size);
        struct item item = {.place = record->sector, .is_empty = is_directory || !record->size};
        if (is_directory || !name_is_ascii(buffer_slice(&iso->path)))
            catalog_add(&unpacker->catalog, item, buffer_slice(&iso->path));
    }
    iso->path.failed |= name.failed;
    buffer_free(&name);
}

static int list_joliet(struct unpacker *unpacker, struct record root) {
    struct iso *iso = unpacker->state;
    if (!charset_open(&iso->utf16, "UTF-16BE"))
        return fault_set(unpacker->fault, FAULT_OTHER, "iconv does not have UTF-16 here");
    number_map_set(&iso->sizes, root.sector, (uint64_t)root.size + 1);
    catalog_add(&unpacker->catalog, (struct item){.place = root.sector}, (struct slice){0});

    /* No sector belongs to two directories, which bounds the walk. */
    uint64_t sectors_left = (unpacker->input->end - unpacker->start) / SECTOR_BYTES;
    for (size_t i = 0; i < catalog_count(&unpacker->catalog); i++) {
        uint64_t first = catalog_item(&unpacker->catalog, i)->place;
        uint64_t size = number_map_get(&iso->sizes, first);
        if (size > 0)
            number_map_set(&iso->sizes, first, 1);
        for (uint64_t j = 0; j * SECTOR_BYTES + 1 < size && sectors_left > 0; j++, sectors_left--) {
            struct record record;
            for (struct cursor records = view_sector(unpacker, first + j);
                 next_record(&records, &record);) {
                if (!is_dot(&record) && !(record.flags & HAS_MORE_EXTENTS))
                    add_record(unpacker, i, &record);
            }
        }
    }
    catalog_index(&unpacker->catalog);
    return iso->path.failed || iso->sizes.failed ? fault_no_memory(unpacker->fault) : 0;
}

static bool has_only_a_note(struct unpacker *unpacker, struct record root) {
    static const char note[] = "README";
    struct record record;
    for (struct cursor records = view_sector(unpacker, root.sector);
         next_record(&records, &record);) {
        if (!is_dot(&record) &&
            (record.name.size < strlen(note) ||
             strncasecmp((const char *)record.name.data, note, strlen(note)) != 0))
            return false;
    }
    return true;
}

static struct record root_of(struct cursor descriptor) {
    struct record root = {0};
    cursor_bytes(&descriptor, ROOT_OFFSET);
    next_record(&descriptor, &root);
    return root;
}

static int list(struct unpacker *unpacker) {
    struct record primary = {0}, joliet = {0};
    uint64_t size = 0;
    bool has_udf = false;
    for (uint64_t i = 0; i < DESCRIPTORS_MAX; i++) {
        struct cursor descriptor = view_sector(unpacker, FIRST_DESCRIPTOR + i);
        struct slice bytes = {descriptor.data, descriptor.left};
        has_udf |= HAS_MAGIC(bytes, 1, "NSR0");
        if (!HAS_MAGIC(bytes, 1, "CD001") && !HAS_MAGIC(bytes, 1, "BEA01"))
            break;
        if (bytes.data[0] == TYPE_PRIMARY && !primary.sector) {
            primary = root_of(descriptor);
            size = (uint64_t)load_u32(bytes.data + SIZE_OFFSET) * SECTOR_BYTES;
        }
        if (bytes.data[0] == TYPE_SUPPLEMENTARY && HAS_MAGIC(bytes, ESCAPE_OFFSET, "%/") &&
            !joliet.sector)
            joliet = root_of(descriptor);
    }
    if (size <= FIRST_DESCRIPTOR * SECTOR_BYTES)
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its primary descriptor is damaged");
    if (has_udf && has_only_a_note(unpacker, primary))
        return fault_set(unpacker->fault, FAULT_OTHER,
                         "its files are in UDF; mount it, and import the directory");
    if (has_udf)
        unpacker->remark = "only its ISO 9660 tree is read; its UDF tree may hold more";
    unpacker->end = min_u64(unpacker->start + size, unpacker->end);
    return joliet.sector ? list_joliet(unpacker, joliet) : 0;
}

/* A hard link is to the entry before it. */
static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    struct iso *iso = unpacker->state;
    if (archive_format(unpacker->archive) == ARCHIVE_FORMAT_ISO9660_ROCKRIDGE)
        return 0;
    entry_assume_mode(entry);
    if (!iso->utf16.name)
        return 0;
    entry->is_unicode = true;
    bool is_empty = archive_entry_filetype(entry->details) == AE_IFDIR ||
                    (archive_entry_size(entry->details) == 0 && !entry->is_hard_link);
    const struct item *item =
        catalog_match(&unpacker->catalog, buffer_slice(&entry->path), is_empty);
    if (item)
        name_set(&entry->path, catalog_name(&unpacker->catalog, item));
    if (entry->is_hard_link)
        name_set(&entry->target, buffer_slice(&iso->path));
    else
        name_set(&iso->path, buffer_slice(&entry->path));
    return iso->path.failed ? fault_no_memory(unpacker->fault) : 0;
}

static void release(void *state) {
    struct iso *iso = state;
    charset_close(&iso->utf16);
    buffer_free(&iso->path);
    number_map_free(&iso->sizes);
}

const struct format format_iso = {.name = "ISO 9660",
                                  .matches = matches,
                                  .support = archive_read_support_format_iso9660,
                                  .state_bytes = sizeof(struct iso),
                                  .wants_utf8 = true,
                                  .has_holes = true, /* zisofs omits a file's last zeros */
                                  .list = list,
                                  .mend_entry = mend_entry,
                                  .release = release};
