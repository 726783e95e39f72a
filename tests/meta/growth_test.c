/* The work of each walk, in a tree that is deep or has many links or attributes. A cost that grew
 * with the square would be hundreds of times the bounds here. */
#include "meta/bulk/bulk.h"
#include "meta/item/keys.h"
#include "meta/version/version.h"
#include "tests/support/files.h"
#include "tests/support/pipe.h"

enum { DEPTH = 3000, LINKS = 20000, XATTRS = 3000 };

static struct workload fs;

static uint64_t gets_since_last(void) {
    static uint64_t last;
    uint64_t before = last;
    last = store_stats(fs.db).gets;
    return last - before;
}

static uint64_t make(uint64_t parent, const char *name, uint32_t type) {
    struct stat status;
    expect_ok(meta_make(fs.meta, parent, name, &(struct meta_new){.mode = type}, &status));
    return status.st_ino;
}

/* chain[0] is the root. Each directory but the last has the next as "d". */
static uint64_t chain[DEPTH + 1] = {META_ROOT};

static void start_with_chain(void) {
    files_start(&fs, 64 << 20, test_seed());
    expect_ok(snapshot_create(fs.meta, "empty"));
    for (int i = 0; i < DEPTH; i++)
        chain[i + 1] = make(chain[i], "d", S_IFDIR);
    expect_ok(snapshot_create(fs.meta, "deep"));
    gets_since_last();
}

static int add_path_size(void *total, const struct difference *difference) {
    *(uint64_t *)total += difference->path.size;
    return 0;
}

static uint64_t path_bytes_since(const char *snapshot) {
    struct meta *older, *newer;
    expect_ok(meta_open_snapshot(fs.meta, snapshot, &older));
    expect_ok(meta_open_snapshot(fs.meta, NULL, &newer));
    uint64_t total = 0;
    expect_ok(diff_trees(older, newer, add_path_size, &total));
    meta_close(older);
    meta_close(newer);
    return total;
}

TEST(diff_reads_each_directory_of_a_chain_a_few_times) {
    start_with_chain();
    expect_equal(path_bytes_since("empty"), DEPTH * DEPTH);
    expect_that(gets_since_last(), <, 10 * DEPTH);

    for (int i = 0; i <= DEPTH; i++)
        expect_ok(meta_setattr(fs.meta, chain[i], META_SET_MTIME, &(struct stat){0}));
    gets_since_last();
    expect_equal(path_bytes_since("deep"), 0);
    expect_that(gets_since_last(), <, 10 * DEPTH);
    workload_finish(&fs);
}

TEST(a_receive_reads_each_directory_of_a_chain_a_few_times) {
    static struct workload replica;
    start_with_chain();
    files_start(&replica, 64 << 20, test_seed() + 2);
    struct buffer stream = pipe_send(fs.meta, NULL, "deep", (struct silt_place){0});
    expect_that(gets_since_last(), <, 10 * DEPTH);
    expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    expect_that(store_stats(replica.db).gets, <, 10 * DEPTH);
    expect_equal(meta_file_count(replica.meta), 1 + DEPTH);
    buffer_free(&stream);
    workload_finish(&replica);
    workload_finish(&fs);
}

TEST(checking_and_sweeping_read_each_directory_of_a_chain_a_few_times) {
    start_with_chain();
    expect_sound(fs.db);
    expect_that(gets_since_last(), <, 20 * DEPTH);
    struct sweeper *sweeper;
    expect_ok(sweeper_start(fs.meta, (struct bulk_observer){0}, &sweeper));
    expect_ok(sweeper_remove(sweeper, META_ROOT, "d", chain[1]));
    expect(sweeper_finish(sweeper));
    expect_that(gets_since_last(), <, 40 * DEPTH);
    expect_equal(meta_file_count(fs.meta), 1);
    sweeper_stop(sweeper);
    workload_finish(&fs);
}

static int move(uint64_t from, const char *name, uint64_t to) {
    return meta_rename(fs.meta, &(struct meta_rename){from, name, to, "moved", .flags = 0});
}

TEST(moving_a_directory_costs_its_distance_and_not_its_depth) {
    start_with_chain();
    make(chain[DEPTH - 30], "moved", S_IFDIR);
    gets_since_last();
    expect_ok(move(chain[DEPTH - 30], "moved", chain[DEPTH]));
    expect_ok(move(chain[DEPTH], "moved", chain[DEPTH - 60]));
    expect_that(gets_since_last(), <, 500);
    for (int distance = 1; distance < DEPTH; distance *= 3)
        expect_equal(move(chain[DEPTH - distance], "d", chain[DEPTH]), -EINVAL);
    workload_finish(&fs);
}

static void reject_complaint(void *context, struct slice path, const char *reason) {
    (void)context;
    fail_test("%.*s: %s", (int)path.size, path.data, reason);
}

static struct importer *begin_import(void) {
    struct importer *importer;
    expect_ok(import_begin(fs.meta, META_ROOT,
                           &(struct import_options){.complain = reject_complaint}, &importer));
    return importer;
}

static struct stat status_of(const char *name) {
    struct stat status;
    expect_ok(meta_lookup(fs.meta, META_ROOT, name, &status));
    return status;
}

TEST(an_imported_link_is_one_batch_and_a_few_reads) {
    files_start(&fs, 64 << 20, test_seed());
    expect_ok(file_put(fs.meta, 0, 1));
    struct file_name first = file_name_of(0);
    struct silt_stats before = store_stats(fs.db);
    struct importer *importer = begin_import();
    for (int i = 1; i <= LINKS; i++)
        expect_ok(import_member(importer, &(struct member){
                                              .kind = MEMBER_LINK,
                                              .path = slice_of_text(file_name_of(i).text),
                                              .data = slice_of_text(first.text),
                                          }));
    expect_ok(import_end(importer, &(struct import_counts){0}));
    expect_that(store_stats(fs.db).sequence - before.sequence, <=, LINKS);
    expect_that(store_stats(fs.db).gets - before.gets, <, 6 * LINKS);
    expect_equal(status_of(first.text).st_nlink, 1 + LINKS);
    expect_sound(fs.db);
    workload_finish(&fs);
}

static struct file_name xattr_name_of(int number) {
    struct file_name name;
    snprintf(name.text, sizeof name.text, "user.%d", number);
    return name;
}

/* Attribute n is given twice, and ends up with n % `modulus` bytes. Returns 1 if it had those. */
static uint64_t import_xattrs(int first, int end, int modulus) {
    struct buffer xattrs = {0};
    for (int i = first; i < end; i++) {
        struct file_name name = xattr_name_of(i);
        member_xattr_encode(slice_of_text(name.text), slice_of_text("overridden"), &xattrs);
        member_xattr_encode(slice_of_text(name.text),
                            (struct slice){file_content_of(i, modulus), i % modulus}, &xattrs);
    }
    struct importer *importer = begin_import();
    expect_ok(import_member(importer, &(struct member){.path = slice_of_text("file"),
                                                       .mode = S_IFREG,
                                                       .xattrs = buffer_slice(&xattrs)}));
    struct import_counts counts;
    expect_ok(import_end(importer, &counts));
    buffer_free(&xattrs);
    return counts.unchanged;
}

static void expect_xattrs(int first, int end, int modulus) {
    uint64_t ino = status_of("file").st_ino;
    uint8_t value[512];
    for (int i = 0; i < XATTRS; i += 7) {
        int64_t size = meta_getxattr(fs.meta, ino, xattr_name_of(i).text, value, sizeof value);
        expect_equal(size, i < first || i >= end ? -ENODATA : i % modulus);
        expect(size < 0 || memcmp(value, file_content_of(i, modulus), size) == 0);
    }
    expect_sound(fs.db);
}

TEST(an_import_makes_thousands_of_attributes_those_of_the_member) {
    files_start(&fs, 64 << 20, test_seed());
    expect_equal(import_xattrs(0, XATTRS - 500, 400), 0);
    expect_xattrs(0, XATTRS - 500, 400);
    expect_equal(import_xattrs(100, XATTRS, 300), 0);
    expect_xattrs(100, XATTRS, 300);
    expect_equal(import_xattrs(100, XATTRS, 300), 1);
    workload_finish(&fs);
}
