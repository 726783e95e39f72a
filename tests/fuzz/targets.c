/* The first byte of an input picks a region of the target's kind, and the rest replaces its bytes.
 */
#include "tests/fuzz/targets.h"

#include "kv/engine/engine.h"
#include "kv/image/extents.h"
#include "kv/image/image.h"
#include "kv/store/log/log_private.h"
#include "kv/store/table/table_private.h"
#include "tests/fuzz/exercise.h"
#include "tests/support/copies.h"
#include "tests/support/sample.h"

enum target { SUPERBLOCK, MANIFEST, LOG, BLOCKS, INDEX, VALUES, ITEMS, SHARING, TARGETS };
enum { REGIONS_MAX = 64, REGION_BYTES = 3000 };

const char *const fuzz_targets[] = {"superblock", "manifest", "log",     "blocks",   "index",
                                    "values",     "items",    "sharing", "decoders", "query",
                                    "postings",   "stream",   "archive", "s3_reply", "s3_settings",
                                    "commit",     "envelope", NULL};

static struct {
    struct sim_disk *disk;
    struct extent regions[REGIONS_MAX];
    int region_count;
} bases[TARGETS];

/* The linker routes the product's checks here. Each structure is sealed afresh as it is read,
 * unless its seal is zero, which keeps unwritten space invalid and lets an input ask for a failure.
 */
bool __real_checksum_is_sealed(struct slice bytes, uint64_t salt);

bool __wrap_checksum_is_sealed(struct slice bytes, uint64_t salt) {
    if (bytes.size >= CHECKSUM_BYTES && load_u64(bytes.data) != 0)
        checksum_seal((uint8_t *)bytes.data, bytes.size, salt);
    return __real_checksum_is_sealed(bytes, salt);
}

/* A value's checksum is in its pointer, so there it is the sum that is made to fit: for the values
 * target, all bytes have the same one. */
static bool sums_are_constant;

uint64_t __real_checksum(struct slice bytes, uint64_t salt);

uint64_t __wrap_checksum(struct slice bytes, uint64_t salt) {
    return sums_are_constant ? 1 : __real_checksum(bytes, salt);
}

static int note_first_read(void *region, struct sim_event event) {
    if (((struct extent *)region)->size == 0)
        *(struct extent *)region = (struct extent){event.offset, event.size};
    return 0;
}

static void add_stored_region(enum target target, const struct storage_segment *segment,
                              uint64_t offset, uint64_t end) {
    uint8_t bytes[REGION_BYTES];
    if (end == offset || bases[target].region_count == REGIONS_MAX)
        return;
    sim_disk_set_hook(bases[target].disk, note_first_read,
                      &bases[target].regions[bases[target].region_count++]);
    expect_ok(
        segment->storage->ops->read(segment, offset, bytes, min_u64(end - offset, sizeof bytes)));
    sim_disk_set_hook(bases[target].disk, NULL, NULL);
}

static void add_region(enum target target, const struct segment *segment, uint64_t offset,
                       uint64_t end) {
    add_stored_region(target, segment_stored(segment), offset, end);
}

static void find_table_regions(enum target target, const struct table *table) {
    uint64_t data_bytes = table->summary.data_bytes;
    if (target == INDEX)
        add_region(target, table->segment, table_part_range(table, TABLE_INDEX).offset,
                   segment_size(table->segment));
    for (uint64_t offset = 0; target == BLOCKS && offset < data_bytes; offset += REGION_BYTES)
        add_region(target, table->segment, offset, data_bytes);
}

/* The manifest's sharing, a dictionary, and a forwarding. */
static void find_sharing_regions(struct silt *db) {
    const struct view *view = manifest_view(db->manifest);
    add_stored_region(SHARING, image_manifest(image_of(db->storage)), 0, REGION_BYTES);
    const struct segment *forwarding = forwarding_segment(view->forwarding);
    add_region(SHARING, forwarding, 0, segment_size(forwarding));
    struct segment *dictionary = dictionary_retain_segment(
        segment_dictionary(view_value(view, view_value_count(view) - 1)->segment));
    add_region(SHARING, dictionary, 0, REGION_BYTES);
    segment_release(dictionary);
}

/* It leaves a move under way. */
static void add_copies(struct sim_disk *disk) {
    enum { GROUP = 1000, COUNT = 12 };
    static struct transcript ignored;
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&ignored);
    struct silt *db = store_open(disk, options);
    copies_put(db, GROUP, COUNT);
    copies_share(db, GROUP + 1, GROUP, COUNT);
    expect_ok(silt_pack(db, &(struct silt_packing){0}));
    copies_delete(db, GROUP, 1, 2, COUNT);
    copies_delete(db, GROUP + 1, 1, 2, COUNT);
    for (struct silt_progress progress = {0}; !manifest_view(db->manifest)->forwarding;)
        expect(silt_compact(db, &progress) == 0 && !progress.finished);
    expect_ok(silt_close(db));
}

static void find_regions(enum target target, struct silt *db) {
    const struct view *view = manifest_view(db->manifest);
    if (target == SUPERBLOCK || target == ITEMS)
        bases[target].regions[bases[target].region_count++] =
            (struct extent){0, SUPERBLOCK_BYTES - CHECKSUM_BYTES};
    if (target == SHARING)
        find_sharing_regions(db);
    if (target == MANIFEST)
        add_stored_region(target, image_manifest(image_of(db->storage)), 0, 600);
    for (size_t i = 0; target == LOG && i < view->log_count; i++) {
        add_region(target, view->logs[i]->segment, 0, view->logs[i]->witnesses_end);
        add_region(target, view->logs[i]->segment, view->logs[i]->shape.witness_bytes,
                   view->logs[i]->frames_end);
    }
    for (size_t i = 0; target == VALUES && i < view_value_count(view); i++)
        add_region(target, view_value(view, i)->segment, 0,
                   segment_size(view_value(view, i)->segment));
    for (size_t i = 0; i < view_range_count(view); i++) {
        for (size_t j = 0; j < view_range(view, i)->table_count; j++)
            find_table_regions(target, view_range(view, i)->tables[j]);
    }
}

/* Blocks are left uncompressed, or every change would only be one for zstd to refuse. */
static enum target prepare(const char *name) {
    enum target target = 0;
    while (fuzz_targets[target] && strcmp(fuzz_targets[target], name) != 0)
        target++;
    expect(target < TARGETS);
    sums_are_constant = target == VALUES;
    if (bases[target].disk)
        return target;
    struct silt_format_options format = {.seed = 1,
                                         .compression = target == BLOCKS ? SILT_COMPRESS_NONE : 0};
    bases[target].disk = store_format(8 << 20, false, format);
    sample_build(bases[target].disk, target == MANIFEST || target == INDEX ? SAMPLE_LINKS : 60);
    if (target == SHARING)
        add_copies(bases[target].disk);
    struct silt *db = store_open(bases[target].disk, (struct silt_options){.read_only = true});
    find_regions(target, db);
    expect_ok(silt_close(db));
    return target;
}

static void overlay(struct device *device, enum target target, struct slice input) {
    struct cursor cursor = cursor_over(input);
    struct extent region = bases[target].regions[cursor_u8(&cursor) % bases[target].region_count];
    struct slice bytes = cursor_bytes(&cursor, min_u64(cursor.left, region.size));
    if (bytes.size)
        device->ops->write(device, region.offset, bytes.data, bytes.size);
    if (target != SUPERBLOCK)
        return;
    uint8_t superblock[SUPERBLOCK_BYTES];
    device->ops->read(device, 0, superblock, sizeof superblock);
    store_u64(superblock + region.size, checksum((struct slice){superblock, region.size}, 0));
    device->ops->write(device, 0, superblock, sizeof superblock);
}

/* Each is a group, a name and a value. A value of one zero byte deletes. */
static void store_items(struct sim_disk *disk, struct slice input) {
    static struct transcript ignored;
    struct silt *db = store_open(
        disk, (struct silt_options){
                  .foreground = true, .cache_bytes = 1, .reporter = transcript_reporter(&ignored)});
    for (struct cursor cursor = cursor_over(input); cursor.left > 0;) {
        uint64_t group = cursor_varint(&cursor);
        struct slice name = cursor_string(&cursor, 300), value = cursor_string(&cursor, 5000);
        struct silt_key key = {group, name.data, name.size};
        if (!cursor.failed)
            expect_ok(value.size == 1 && !value.data[0]
                          ? silt_delete(db, key)
                          : silt_put(db, key, value.data, value.size));
    }
    expect_ok(silt_close(db));
}

/* The targets that need no image. One with no seeds of its own takes those of "index". */
static const struct direct_target {
    const char *name;
    void (*run)(struct slice input);
    void (*seeds)(void (*visit)(struct slice input, void *context), void *context);
} direct_targets[] = {{"decoders", fuzz_decoders, NULL},
                      {"query", fuzz_query, fuzz_query_seeds},
                      {"postings", fuzz_postings, fuzz_postings_seeds},
                      {"stream", fuzz_stream, fuzz_stream_seeds},
                      {"archive", fuzz_archive, fuzz_archive_seeds},
                      {"s3_reply", fuzz_s3_reply, fuzz_s3_reply_seeds},
                      {"s3_settings", fuzz_s3_settings, fuzz_s3_settings_seeds},
                      {"commit", fuzz_commit, fuzz_commit_seeds},
                      {"envelope", fuzz_envelope, fuzz_envelope_seeds}};

static const struct direct_target *find_direct(const char *name) {
    for (int i = 0; i < COUNT_OF(direct_targets); i++) {
        if (strcmp(direct_targets[i].name, name) == 0)
            return &direct_targets[i];
    }
    return NULL;
}

void fuzz_run(const char *name, struct slice input) {
    const struct direct_target *direct = find_direct(name);
    if (direct) {
        direct->run(input);
        return;
    }
    enum target target = prepare(name);
    struct sim_disk *disk = sim_disk_copy(bases[target].disk);
    if (target == ITEMS)
        store_items(disk, input);
    else
        overlay(sim_disk_device(disk), target, input);
    exercise(disk);
    sim_disk_free(disk);
}

static int add_item(void *seed, const struct silt_item *item) {
    if (!item->error && item->value_size < 400 && ((struct buffer *)seed)->size < 800) {
        buffer_put_varint(seed, item->key.group);
        buffer_put_string(seed, (struct slice){item->key.name, item->key.name_size});
        buffer_put_string(seed, (struct slice){item->value, item->value_size});
    }
    return 0;
}

void fuzz_seeds(const char *name, void (*visit)(struct slice input, void *context), void *context) {
    const struct direct_target *direct = find_direct(name);
    if (direct && direct->seeds) {
        direct->seeds(visit, context);
        return;
    }
    enum target target = prepare(direct ? "index" : name);
    struct device *device = sim_disk_device(bases[target].disk);
    struct transcript ignored = {0};
    struct silt *db = store_open(
        bases[target].disk,
        (struct silt_options){.read_only = true, .reporter = transcript_reporter(&ignored)});
    for (int i = 0; i < (target == ITEMS ? 12 : bases[target].region_count); i++) {
        struct buffer seed = {0};
        if (target == ITEMS) {
            expect_ok(silt_scan(db, i, 0, SILT_SCAN_VALUES, add_item, &seed));
        } else {
            struct extent region = bases[target].regions[i];
            size_t size = target == SUPERBLOCK ? 128 : region.size;
            buffer_put_u8(&seed, i);
            device->ops->read(device, region.offset, buffer_extend(&seed, size), size);
        }
        visit(buffer_slice(&seed), context);
        buffer_free(&seed);
    }
    expect_ok(silt_close(db));
}
