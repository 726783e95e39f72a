/* A full image, and an image on a full host. */
#include "tests/support/workload.h"

static struct workload fs;

struct name {
    char text[32];
};

static struct name name_of(uint64_t number) {
    struct name name;
    snprintf(name.text, sizeof name.text, "file-%ju", (uintmax_t)number);
    return name;
}

static uint8_t *content_of(uint64_t number, size_t size) {
    static uint8_t bytes[MIB];
    random_fill(&number, bytes, size);
    return bytes;
}

/* Leaves no file behind if it fails. */
static int put_file(uint64_t number, size_t size) {
    struct stat status;
    int error = meta_make(fs.meta, META_ROOT, name_of(number).text,
                          &(struct meta_new){.mode = S_IFREG}, &status);
    if (error)
        return error;
    error = meta_write(fs.meta, status.st_ino, 0, content_of(number, size), size, 0);
    meta_forget(fs.meta, status.st_ino, 1);
    if (error)
        expect_ok(meta_unlink(fs.meta, META_ROOT, name_of(number).text));
    return error;
}

static void expect_file(uint64_t number, size_t size) {
    static uint8_t bytes[MIB];
    struct stat status;
    expect_ok(meta_lookup(fs.meta, META_ROOT, name_of(number).text, &status));
    expect_equal(meta_read(fs.meta, status.st_ino, 0, bytes, sizeof bytes), size);
    expect_ok(memcmp(bytes, content_of(number, size), size));
    meta_forget(fs.meta, status.st_ino, 1);
}

static uint64_t fill(uint64_t first, size_t size) {
    int error;
    uint64_t number = first;
    while ((error = put_file(number, size)) == 0)
        number++;
    expect_equal(error, -ENOSPC);
    return number - first;
}

static uint64_t available_bytes(void) {
    struct statvfs status;
    meta_statfs(fs.meta, &status);
    return status.f_bavail * status.f_frsize;
}

static const struct {
    uint64_t disk_mib, file_bytes, least_percent;
    bool growable;
} cases[] = {{512, MIB, 80, false},
             {512, 20000, 80, true},
             {64, 1000, 80, false},
             {64, 4000, 80, true},
             {8, 300, 50, false}};

/* How full a small disk gets depends on when merges happen, so those have no background thread. */
TEST_EACH(a_full_store_loses_nothing_and_deleting_makes_room_at_once, COUNT_OF(cases)) {
    uint64_t disk_bytes = cases[_i].disk_mib << 20, size = cases[_i].file_bytes;
    workload_start(&fs,
                   store_format(disk_bytes, cases[_i].growable, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = cases[_i].disk_mib < 512}, test_seed());
    uint64_t promised = available_bytes(), count = fill(0, size);
    printf("full: %.1f%% of %ju MiB in files of %ju bytes\n",
           100.0 * (double)(count * size) / (double)disk_bytes, (uintmax_t)cases[_i].disk_mib,
           (uintmax_t)size);
    expect_that(count * size * 100, >=, disk_bytes * cases[_i].least_percent);
    expect_that(count * (size + 64), >=, promised * (cases[_i].least_percent + 5) / 100);
    expect_that(available_bytes(), <=, size + disk_bytes / 50);

    expect_ok(workload_close(&fs));
    workload_open(&fs);
    for (uint64_t i = 0; i < count; i += 2)
        expect_ok(meta_unlink(fs.meta, META_ROOT, name_of(i).text));
    uint64_t refilled = fill(count, size);
    expect_that(refilled, >=, count * 0.425);
    for (uint64_t i = 0; i < count + refilled; i++) {
        if (i % 2 || i >= count) {
            expect_file(i, size);
            expect_ok(meta_unlink(fs.meta, META_ROOT, name_of(i).text));
        }
    }
    expect_ok(meta_reap(fs.meta));
    store_compact(fs.db);
    expect_that(available_bytes(), >=, promised * 0.98);
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST_EACH(random_operations_at_the_brim_match_the_model, 2) {
    workload_start(&fs, store_format(8 << 20, _i, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = true}, test_seed());
    enum { BALLAST = 1 << 30 };
    uint64_t count = 0;
    while (available_bytes() > 300000) {
        expect_ok(
            silt_put(fs.db, text_key(BALLAST, name_of(count).text), content_of(count, 9000), 9000));
        count++;
    }
    fs.tolerated_error = -ENOSPC;
    for (int step = 1; step <= 5000 * test_scale(); step++) {
        test_context("step %d", step);
        workload_step(&fs);
        if (step % 500 == 0) {
            expect_ok(workload_close(&fs));
            workload_open(&fs);
            workload_verify(&fs);
        }
    }
    expect_that(fs.tolerated_count, >, 10);
    while (count-- > 0)
        expect_ok(silt_delete(fs.db, text_key(BALLAST, name_of(count).text)));
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST(deleting_works_after_reopening_on_a_host_that_gives_nothing) {
    workload_start(&fs, store_format(256 << 20, true, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = true}, test_seed());
    for (uint64_t i = 0; i < 40; i++)
        expect_ok(put_file(i, MIB));
    store_compact(fs.db);
    expect_ok(workload_close(&fs));
    sim_disk_crowd_host(fs.disk);
    workload_open(&fs);
    for (uint64_t i = 0; i < 20; i++)
        expect_ok(meta_unlink(fs.meta, META_ROOT, name_of(i).text));
    expect_ok(put_file(100, MIB));
    expect_file(100, MIB);
    workload_finish(&fs);
}
