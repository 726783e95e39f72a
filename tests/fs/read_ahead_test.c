/* What is read ahead, and what is not. There is no mount, and the tests take the steps, so every
 * count is exact. A program is played by noting a miss for each file that was not preloaded. */
#include "fs/ahead/scout.h"
#include "fs/ahead/streams.h"
#include "tests/support/store.h"

enum { INODES_MAX = 30000, LEAD_BYTES = 2 * MIB };

static struct sim_disk *disk;
static struct silt *db;
static struct meta *meta;
static struct crew crew;
static struct trails trails;
static struct scout scout;
static struct streams streams;

static bool is_cached[INODES_MAX];
static int preloads, misses, rousings;
static uint8_t bytes[MIB];

static void count_rousing(void *context) {
    (void)context;
    rousings++;
}

static int preload(void *context, size_t thread, const struct node_handle *tree, uint64_t ino) {
    (void)context, (void)thread;
    expect_equal(node_table_raise_use(tree->meta->nodes, ino, NODE_PRELOADED), NODE_UNTOUCHED);
    is_cached[ino] = true;
    preloads++;
    return 0;
}

static void open_all(void) {
    struct silt_options options = {.foreground = true};
    db = store_open(disk, options);
    expect_ok(meta_open(db, &options, &meta));
    crew.rouse = count_rousing;
    expect_ok(tree_set_open(meta, NULL, &crew.trees));
    trails_init(&trails, crew, (struct preloader){preload, NULL});
    scout_init(&scout, crew, &trails, LEAD_BYTES);
    streams_init(&streams, crew, LEAD_BYTES);
}

static void close_all(void) {
    tree_set_close(crew.trees);
    meta_close(meta);
    expect_ok(silt_close(db));
}

static void start(void) {
    disk = store_format(256 * MIB, true, (struct silt_format_options){.seed = test_seed()});
    db = store_open(disk, (struct silt_options){.foreground = true});
    expect_ok(meta_format(db, 0, 0));
    expect_ok(silt_close(db));
    open_all();
}

static void start_cold(void) {
    store_compact(db);
    close_all();
    open_all();
}

static void finish(void) {
    close_all();
    sim_disk_free(disk);
}

static uint64_t make(uint64_t parent, int number, uint32_t mode) {
    char name[16];
    struct stat attributes;
    snprintf(name, sizeof name, "%d", number);
    expect_ok(meta_make(meta, parent, name, &(struct meta_new){.mode = mode | 0700}, &attributes));
    return attributes.st_ino;
}

static void make_directories(int count, int files, size_t size) {
    for (int i = 0; i < count; i++) {
        uint64_t directory = make(META_ROOT, i, S_IFDIR);
        for (int j = 0; j < files; j++)
            expect_ok(meta_write(meta, make(directory, j, S_IFREG), 0, bytes, size, 0));
    }
}

struct listing {
    int count;
    uint64_t inos[INODES_MAX];
};

static bool add_entry(void *context, const struct meta_entry *entry) {
    struct listing *listing = context;
    if (entry->referenced)
        listing->inos[listing->count++] = entry->attributes.st_ino;
    return true;
}

static void list(uint64_t directory, struct listing *listing) {
    expect_ok(meta_list(meta, directory, 0, true, add_entry, listing));
}

static struct listing directories, files;

static void list_everything(void) {
    list(META_ROOT, &directories);
    for (int i = 0; i < directories.count; i++)
        list(directories.inos[i], &files);
}

static void read_file(uint64_t ino) {
    if (is_cached[ino])
        return;
    struct node_handle file;
    struct silt_place place;
    expect(node_acquire(crew.trees, ino, &file) == 0 && prefetch_locate(meta, ino, &place));
    node_table_raise_use(meta->nodes, ino, NODE_READ);
    is_cached[ino] = true;
    misses++;
    scout_note(&scout, &file, place, trails_note(&trails, &file, place));
    node_release(&file);
    while (trails_step(&trails, 0) || scout_step(&scout))
        continue;
}

/* Otherwise its pages could reach a new inode, which would pass for untouched. */
TEST(a_file_stays_preloaded_if_the_kernel_forgets_it_meanwhile) {
    start();
    uint64_t ino = make(META_ROOT, 0, S_IFREG);
    expect(node_table_claim(meta->nodes, ino));
    meta_forget(meta, ino, 1);
    list(META_ROOT, &files);
    meta_forget(meta, ino, 1);
    expect(!node_table_claim(meta->nodes, ino));
    expect_equal(node_table_raise_use(meta->nodes, ino, NODE_READ), NODE_PRELOADED);
    expect_equal(node_table_use(meta->nodes, ino), NODE_PRELOADED);
    meta_forget(meta, ino, 1);
    expect_equal(node_table_use(meta->nodes, ino), NODE_UNKNOWN);
    finish();
}

TEST(a_directory_that_is_read_in_order_misses_about_once_a_window) {
    start();
    make_directories(1, 10000, 100);
    start_cold();
    list_everything();
    for (int i = 0; i < files.count; i++) {
        read_file(files.inos[i]);
        expect_that(preloads, <=, 1000 + 20 * i);
        expect_that(preloads, <=, i + 4096);
    }
    expect_that(misses, <=, 12);
    finish();
}

TEST(a_program_that_goes_back_to_an_earlier_part_is_followed_there) {
    start();
    make_directories(1, 10000, 100);
    start_cold();
    list_everything();
    for (int i = 0; i < files.count; i++)
        read_file(files.inos[(i + files.count / 2) % files.count]);
    expect_that(misses, <=, 24);
    finish();
}

TEST(files_that_the_kernel_has_not_listed_yet_are_preloaded_later) {
    start();
    make_directories(1, 1000, 100);
    start_cold();
    list_everything();
    for (int i = 50; i < files.count; i++)
        meta_forget(meta, files.inos[i], 1);
    for (int i = 0; i < 50; i++)
        read_file(files.inos[i]);
    expect_equal(preloads + misses, 50);
    files.count = 0;
    list(directories.inos[0], &files);
    for (int i = 50; i < files.count; i++)
        read_file(files.inos[i]);
    expect_that(misses, <=, 12);
    finish();
}

TEST(a_directory_that_is_read_in_another_order_is_swept) {
    start();
    make_directories(1, 2000, 100);
    start_cold();
    list_everything();
    for (uint64_t ino = directories.inos[0] + 1; ino <= directories.inos[0] + 2000; ino++)
        read_file(ino);
    expect_that(misses, <=, 2000 / 16 + 40);
    finish();
}

/* The last sample begins with two neighbours, as any may have by chance. */
TEST_EACH(reading_a_sample_at_random_costs_next_to_nothing, 3) {
    start();
    make_directories(_i ? 1 : 200, _i ? 25000 : 125, 1);
    start_cold();
    list_everything();
    for (int i = 0; _i == 2 && i < 2; i++)
        read_file(files.inos[files.count / 2 + i]);
    uint64_t random = test_seed();
    for (int i = 0; i < 1000; i++)
        read_file(files.inos[random_below(&random, files.count)]);
    expect_that(rousings, <=, 80);
    expect_that(preloads, <=, 1500);
    finish();
}

TEST(reading_one_file_of_each_directory_sets_off_nothing) {
    start();
    make_directories(50, 10, 100);
    start_cold();
    list_everything();
    for (int i = 0; i < files.count; i += 10)
        read_file(files.inos[i]);
    expect_equal(rousings, 0);
    finish();
}

static bool needs_device(uint64_t ino, uint64_t offset) {
    expect(meta_read(meta, ino, offset, bytes, 1) == 1); /* for the blocks that point to it */
    uint64_t before = store_stats(db).device_reads;
    expect(meta_read(meta, ino, offset, bytes, 1) == 1);
    return store_stats(db).device_reads > before;
}

TEST(the_next_directories_are_decompressed_but_only_as_far_as_the_lead) {
    enum { READ = 20, LEAD = LEAD_BYTES / (10 * 20000) }; /* directories */
    start();
    make_directories(60, 10, 20000);
    start_cold();
    list(META_ROOT, &directories);
    for (int i = 0; i < directories.count; i++) {
        files.count = 0;
        list(directories.inos[i], &files);
        test_context("directory %d", i);
        for (int j = 0; j < files.count; j++) {
            if (i >= 3 && i < READ + LEAD - 2)
                expect(!needs_device(files.inos[j], 0));
            if (i > READ + LEAD)
                expect(needs_device(files.inos[j], 0));
            if (i < READ)
                read_file(files.inos[j]);
        }
    }
    finish();
}

static void read_part(uint64_t ino, uint64_t offset, uint64_t size) {
    struct node_handle file;
    expect_ok(node_acquire(crew.trees, ino, &file));
    streams_note(&streams, &file, offset, size);
    node_release(&file);
    while (streams_step(&streams))
        continue;
}

TEST(a_large_file_is_decompressed_ahead_of_a_run_of_reads_and_not_of_scattered_ones) {
    enum { READ_BYTES = 128 * KIB, FILE_BYTES = 32 * MIB };
    start();
    uint64_t ino = make(META_ROOT, 0, S_IFREG);
    for (uint64_t offset = 0; offset < FILE_BYTES; offset += MIB)
        expect_ok(meta_write(meta, ino, offset, bytes, MIB, 0));
    start_cold();
    list(META_ROOT, &files);
    for (uint64_t i = 0; i < 32; i++)
        read_part(ino, i * 13 % 32 * MIB, READ_BYTES);
    expect_equal(rousings, 0);
    for (uint64_t offset = 0; offset < FILE_BYTES / 2; offset += READ_BYTES) {
        expect(offset < MIB || !needs_device(ino, offset));
        read_part(ino, offset, READ_BYTES);
    }
    expect(needs_device(ino, FILE_BYTES / 2 + LEAD_BYTES));
    finish();
}
