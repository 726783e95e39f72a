/* One damaged spot at a time, in every kind of structure: before repair, during it and after it.
 * The stores are plain and encrypted. */
#include "kv/base/bits.h"
#include "kv/engine/engine.h"
#include "tests/support/workload.h"

enum phase { DAMAGED, REPAIRING, REPAIRED };

static struct workload workload;
static struct transcript transcript;

static struct {
    enum phase phase;
    struct meta *meta;
    int errors;
    bool was_whole[MODEL_NODES][MODEL_NAMES]; /* each entry, as it read before the repair */
} survey;

/* Whether a call gave its answer. The only other thing that it may give is EIO. */
static bool answered(int64_t result) {
    survey.errors += result == -EIO;
    expect(result != -EIO || survey.phase != REPAIRED);
    return result != -EIO;
}

static bool compare_data(const struct model_node *node, uint64_t ino) {
    static uint8_t bytes[MODEL_FILE_MAX];
    int64_t size = S_ISREG(node->mode) ? meta_read(survey.meta, ino, 0, bytes, sizeof bytes) : 0;
    if (S_ISLNK(node->mode) && (size = meta_readlink(survey.meta, ino, (char *)bytes)) == 0)
        size = (int64_t)strlen((char *)bytes);
    if (!answered(size))
        return false;
    expect_equal(size, node->data.size);
    expect(size == 0 || memcmp(bytes, node->data.data, size) == 0);
    return true;
}

static bool compare_xattrs(const struct model_node *node, uint64_t ino, bool may_be_gone) {
    static uint8_t bytes[META_XATTR_MAX];
    bool whole = true;
    for (int i = 0; i < MODEL_XATTRS; i++) {
        int64_t size = meta_getxattr(survey.meta, ino, model_xattr_name(i), bytes, sizeof bytes);
        if (!answered(size))
            whole = false;
        else if (size != -ENODATA || !may_be_gone)
            expect_equal(size < 0 ? size : (int64_t)model_digest_bytes(bytes, size),
                         node->xattr_digests[i] ? (int64_t)node->xattr_digests[i] : -ENODATA);
    }
    return whole;
}

static bool count_entry(void *context, const struct meta_entry *entry) {
    (void)entry;
    return ++*(int *)context;
}

static void compare_directory(const struct model_node *directory, uint64_t ino);

/* A repair may remove what was damaged. A directory's entry that was damaged may be rebuilt, or go
 * back to an older version, and one that was removed may come back. */
static bool compare_entry(const struct model_node *node, uint64_t parent, int name, bool excused) {
    struct stat status;
    int error = meta_lookup(survey.meta, parent, model_name(name), &status);
    if (!answered(error) || (error == -ENOENT && excused))
        return false;
    bool is_directory = !error && S_ISDIR(status.st_mode);
    if (is_directory && (node ? excused && status.st_ino != node->ino : survey.phase != DAMAGED)) {
        meta_forget(survey.meta, status.st_ino, 1);
        return false;
    }
    expect_equal(error, node ? 0 : -ENOENT);
    if (!node)
        return true;
    bool whole = compare_data(node, status.st_ino);
    if (!excused || !is_directory) {
        expect(status.st_mode == node->mode && status.st_uid == node->uid);
        whole &= compare_xattrs(node, status.st_ino, excused);
    }
    if (is_directory)
        compare_directory(node, status.st_ino);
    meta_forget(survey.meta, status.st_ino, 1);
    return whole;
}

static void compare_directory(const struct model_node *directory, uint64_t ino) {
    int listed = 0;
    if (answered(meta_list(survey.meta, ino, 0, false, count_entry, &listed)) &&
        survey.phase == DAMAGED)
        expect_equal(listed, 2 + model_entry_count(directory));
    for (int name = 0; name < MODEL_NAMES; name++) {
        bool *was_whole = &survey.was_whole[directory - workload.model.nodes][name];
        bool whole = compare_entry(directory->entries[name], ino, name,
                                   survey.phase != DAMAGED && !*was_whole);
        if (survey.phase == DAMAGED)
            *was_whole = whole;
        else
            expect(whole || !*was_whole || !directory->entries[name]);
    }
}

/* Returns how many problems fsck finds. */
static uint64_t inspect(struct sim_disk *disk, enum phase phase) {
    struct silt_options options = workload.options;
    options.read_only = true;
    struct silt *db;
    if (silt_open_device(sim_disk_device(disk), &options, &db) != 0)
        fail_test("it does not open: %s", transcript.text);
    expect_ok(meta_open(db, &options, &survey.meta));
    survey.phase = phase;
    survey.errors = 0;
    if (phase == DAMAGED)
        memset(survey.was_whole, 0, sizeof survey.was_whole);
    compare_directory(&workload.model.nodes[0], META_ROOT);
    meta_close(survey.meta);

    struct check_result found;
    expect_ok(check_run(db, &(struct check_options){.say = note_finding, .context = &transcript},
                        &found));
    expect(survey.errors == 0 || found.losses > 0 || found.repairable > 0);
    expect(phase != REPAIRED || !store_stats(db).needs_check);
    expect_ok(silt_close(db));
    return found.repairable + found.losses;
}

static void repair(struct sim_disk *disk) {
    struct silt *db = store_open(disk, workload.options);
    expect_ok(check_repair(db, &(struct check_options){0}));
    expect_ok(silt_close(db));
    sim_disk_set_hook(disk, NULL, NULL);
    expect_equal(inspect(disk, REPAIRED), 0);
}

static int interrupt_repair(void *disk, struct sim_event event) {
    if (event.operation == SIM_READ || !random_one_in(&workload.random, 60))
        return 0;
    struct sim_disk *left = sim_disk_after_power_loss(disk, &workload.random);
    inspect(left, REPAIRING);
    repair(left);
    sim_disk_free(left);
    return 0;
}

static int note_read(void *reads, struct sim_event event) {
    if (event.operation == SIM_READ) {
        numbers_add(reads, event.offset);
        numbers_add(reads, event.size);
    }
    return 0;
}

static bool has_cluster(void) {
    const struct view *view = manifest_view(workload.db->manifest);
    for (size_t i = 0; i < view_range_count(view); i++) {
        if (range_unclustered_count(view_range(view, i)) < range_pile(view_range(view, i), 0).count)
            return true;
    }
    return false;
}

/* Runs until there are logs, HashStores and SortedStores all at once, and lists what fsck reads. */
static void prepare(uint64_t seed, struct buffer *reads) {
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    options.index_bytes = seed % 2 * 300;
    options.sorted_filters = seed % 3 == 0;
    workload_start(&workload, store_format(12 << 20, true, (struct silt_format_options){0}),
                   options, seed);
    struct silt_stats stats = {0};
    for (int i = 0; i < 500 || stats.log.items < 8 || stats.hash.count < 2 || !stats.sorted.count ||
                    (options.index_bytes && !has_cluster());
         i++) {
        workload_step(&workload);
        stats = store_stats(workload.db);
    }
    expect_ok(workload_close(&workload));
    sim_disk_set_hook(workload.disk, note_read, reads);
    options.read_only = true;
    struct silt *db = store_open(workload.disk, options);
    expect_sound(db);
    expect_ok(silt_close(db));
}

static const char *const kinds[] = {"superblock at",  "of the manifest", "log record",
                                    "log witness",    "damaged block",   "damaged index",
                                    "damaged filter", "damaged value",   "damaged cluster"};

static void damage_and_repair(struct sim_disk *disk, int seen[]) {
    transcript = (struct transcript){0};
    uint64_t problems = inspect(disk, DAMAGED);
    expect((problems > 0) == (transcript.lines > 0));
    for (int i = 0; i < COUNT_OF(kinds); i++)
        seen[i] += strstr(transcript.text, kinds[i]) != NULL;
    if (problems == 0)
        return;
    if (!strstr(transcript.text, "block") && !strstr(transcript.text, "record") &&
        !strstr(transcript.text, "value"))
        expect_equal(survey.errors, 0);
    sim_disk_set_hook(disk, interrupt_repair, disk);
    repair(disk);
}

/* A bit, a sector or a page. */
static const uint64_t spot_sizes[] = {0, 512, 4096};

TEST_EACH(damage_gives_the_right_bytes_or_an_error_and_is_repaired, 2 * COUNT_OF(spot_sizes)) {
    store_encrypt_if(_i % 2);
    uint64_t spot_size = spot_sizes[_i / 2];
    uint64_t odds = spot_size ? 4 : 1 + _i % 2; /* that any but the first reads are damaged */
    int seen[COUNT_OF(kinds)] = {0};
    for (uint64_t seed = test_seed(); seed < test_seed() + 2U * test_scale(); seed++) {
        if (spot_size && seed % 2 != (uint64_t)(_i + _i / 2) % 2)
            continue; /* plain and encrypted share these, and swap from one size to the next */
        struct buffer reads = {0};
        prepare(seed, &reads);
        for (size_t i = 0; i < numbers_count(&reads); i += 2) {
            uint64_t offset = numbers_of(&reads)[i], size = numbers_of(&reads)[i + 1];
            offset += random_below(&workload.random,
                                   random_one_in(&workload.random, 2) ? size : min_u64(size, 32));
            if (i > 40 && odds > 1 && !random_one_in(&workload.random, odds))
                continue;
            test_context("workload %ju, offset %ju", (uintmax_t)seed, (uintmax_t)offset);
            struct sim_disk *disk = sim_disk_copy(workload.disk);
            if (spot_size)
                sim_disk_spoil(disk, offset - offset % spot_size, spot_size, &workload.random);
            else
                sim_disk_flip(disk, offset, 1 << random_below(&workload.random, 8));
            damage_and_repair(disk, seen);
            sim_disk_free(disk);
        }
        workload_finish(&workload);
        buffer_free(&reads);
    }
    for (int i = 0; i < COUNT_OF(kinds); i++) {
        test_context("%s", kinds[i]);
        expect(seen[i] > 0 || spot_size); /* a larger spot may hide one kind behind another */
    }
}

static uint64_t make_file(const char *name, size_t size) {
    static uint8_t bytes[1 << 17];
    struct stat status;
    random_fill(&workload.random, bytes, size);
    expect_ok(
        meta_make(workload.meta, META_ROOT, name, &(struct meta_new){.mode = S_IFREG}, &status));
    expect_ok(meta_write(workload.meta, status.st_ino, 0, bytes, size, 0));
    return status.st_ino;
}

static void start_with_files(int count, size_t size) {
    struct silt_options options = {
        .foreground = true, .cache_bytes = 1, .reporter = transcript_reporter(&transcript)};
    workload_start(&workload, store_format(16 << 20, false, (struct silt_format_options){0}),
                   options, test_seed());
    for (int i = 0; i < count; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        make_file(name, size);
    }
    store_compact(workload.db);
}

static const uint64_t spoiled_pages[] = {1, 2};

/* Its keys span the whole tree. With its filter gone too, every file is in doubt, but is kept. */
TEST_EACH(damage_to_a_small_hash_store_destroys_none_of_the_files_below_it, 4) {
    enum { FILES = 200 };
    store_encrypt_if(_i / 2);
    start_with_files(FILES, 100);
    make_file("new", 9000);
    expect_ok(silt_flush(workload.db));
    expect_ok(workload_close(&workload));
    workload_open(&workload);
    struct buffer reads = {0};
    sim_disk_set_hook(workload.disk, note_read, &reads);
    expect_ok(meta_lookup(workload.meta, META_ROOT, "new", &(struct stat){0}));
    sim_disk_set_hook(workload.disk, NULL, NULL);
    expect(store_stats(workload.db).hash.count == 1 && reads.size > 0);
    expect_ok(workload_close(&workload));
    sim_disk_spoil(workload.disk, numbers_of(&reads)[numbers_count(&reads) - 2],
                   spoiled_pages[_i % 2] * 4096, &workload.random);

    struct silt *db = store_open(workload.disk, workload.options);
    expect_ok(check_repair(db, &(struct check_options){0}));
    expect_ok(silt_close(db));
    workload_open(&workload);
    int in_root = 0;
    expect_ok(meta_list(workload.meta, META_ROOT, 0, false, count_entry, &in_root));
    expect_that(meta_file_count(workload.meta), >, FILES);
    expect(_i % 2 || in_root >= FILES + 2);
    buffer_free(&reads);
    workload_finish(&workload);
}

static int fail_reads_of(void *offset, struct sim_event event) {
    uint64_t bad = *(uint64_t *)offset;
    return event.operation == SIM_READ && bad - event.offset < event.size ? -EIO : 0;
}

/* In the value log, and in a LogStore. */
TEST_EACH(a_bad_sector_costs_one_file_and_stops_no_upkeep, 4) {
    store_encrypt_if(_i / 2);
    start_with_files(0, 0);
    uint64_t ino = make_file("victim", _i % 2 ? 1000 : 65536);
    make_file("garbage", 1 << 17);
    if (_i % 2 == 0)
        store_compact(workload.db);
    struct buffer reads = {0};
    uint8_t byte;
    sim_disk_set_hook(workload.disk, note_read, &reads);
    expect_equal(meta_read(workload.meta, ino, 0, &byte, 1), 1);
    uint64_t bad = numbers_of(&reads)[numbers_count(&reads) - 2];
    sim_disk_set_hook(workload.disk, fail_reads_of, &bad);
    expect_ok(meta_unlink(workload.meta, META_ROOT, "garbage"));
    meta_forget(workload.meta, ino + 1, 1);
    expect_ok(meta_reap(workload.meta));
    store_compact(workload.db);
    store_compact(workload.db);
    expect_equal(store_stats(workload.db).log.count, 0);
    make_file("later", 100);
    buffer_free(&reads);
    workload_finish(&workload);
}

static uint64_t make_directory(uint64_t parent, const char *name) {
    struct stat status;
    expect_ok(meta_make(workload.meta, parent, name, &(struct meta_new){.mode = S_IFDIR}, &status));
    return status.st_ino;
}

/* The block that has the old name's tombstone is lost, so the old entry shows again. The second
 * time, that block has the directory's parent record too. */
TEST_EACH(a_moved_directory_is_not_taken_back_to_its_old_place, 2) {
    start_with_files(0, 0);
    uint64_t moved = _i ? make_directory(META_ROOT, "old") : 0;
    uint64_t between = make_directory(META_ROOT, "between");
    uint64_t outer = make_directory(META_ROOT, "outer"), home = make_directory(outer, "home");
    moved = _i ? moved : make_directory(META_ROOT, "old");
    for (int i = 0; i < 3000; i++)
        make_directory(home, (char[]){'a' + i % 16, 'a' + i / 16 % 16, 'a' + i / 256, 0});
    store_compact(workload.db);
    expect_ok(meta_rename(workload.meta,
                          &(struct meta_rename){META_ROOT, "old", home, "new", .flags = 0}));
    for (int i = 0; i < 300; i++)
        make_directory(between, (char[]){'a' + i % 20, 'a' + i / 20, 0});
    expect_ok(silt_flush(workload.db));
    expect_ok(workload_close(&workload));
    workload_open(&workload);
    struct buffer reads = {0};
    struct stat status;
    sim_disk_set_hook(workload.disk, note_read, &reads);
    expect_equal(meta_lookup(workload.meta, META_ROOT, "old", &status), -ENOENT);
    sim_disk_set_hook(workload.disk, NULL, NULL);
    expect_ok(workload_close(&workload));
    sim_disk_flip(workload.disk, numbers_of(&reads)[numbers_count(&reads) - 2] + 20, 1);

    struct silt *db = store_open(workload.disk, workload.options);
    expect_ok(check_repair(db, &(struct check_options){0}));
    expect_sound(db);
    expect_ok(silt_close(db));
    workload_open(&workload);
    expect_equal(meta_lookup(workload.meta, META_ROOT, "old", &status), -ENOENT);
    expect_ok(meta_lookup(workload.meta, META_ROOT, "outer", &status));
    expect_ok(meta_lookup(workload.meta, outer, "home", &status));
    expect_ok(meta_lookup(workload.meta, home, "new", &status));
    expect_equal(status.st_ino, moved);
    buffer_free(&reads);
    workload_finish(&workload);
}
