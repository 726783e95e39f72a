/* A full image, and an image on a full host. */
#include "meta/version/version.h"
#include "tests/support/files.h"
#include "tests/support/workload.h"

static struct workload fs;

static uint64_t available_bytes(void) {
    struct statvfs status;
    meta_statfs(fs.meta, &status);
    return status.f_bavail * status.f_frsize;
}

static const struct {
    uint64_t disk_mib, file_bytes, least_percent;
    bool growable, is_encrypted;
} cases[] = {{512, MIB, 80, false, false}, {512, 20000, 80, true, false},
             {64, 1000, 80, false, false}, {64, 4000, 80, true, false},
             {8, 300, 50, false, false},   {64, 20000, 80, true, true},
             {8, 1000, 50, false, true}};

/* How full a small disk gets depends on when merges happen, so those have no background thread. */
TEST_EACH(a_full_store_loses_nothing_and_deleting_makes_room_at_once, COUNT_OF(cases)) {
    uint64_t disk_bytes = cases[_i].disk_mib << 20, size = cases[_i].file_bytes;
    store_encrypt_if(cases[_i].is_encrypted);
    workload_start(&fs,
                   store_format(disk_bytes, cases[_i].growable, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = cases[_i].disk_mib < 512}, test_seed());
    uint64_t promised = available_bytes(), count = files_fill(fs.meta, 0, size);
    printf("full: %.1f%% of %ju MiB in files of %ju bytes\n",
           100.0 * (double)(count * size) / (double)disk_bytes, (uintmax_t)cases[_i].disk_mib,
           (uintmax_t)size);
    expect_that(count * size * 100, >=, disk_bytes * cases[_i].least_percent);
    expect_that(count * (size + 64), >=, promised * (cases[_i].least_percent + 5) / 100);
    expect_that(available_bytes(), <=, size + disk_bytes / 50);

    expect_ok(workload_close(&fs));
    workload_open(&fs);
    for (uint64_t i = 0; i < count; i += 2)
        expect_ok(meta_unlink(fs.meta, META_ROOT, file_name_of(i).text));
    uint64_t refilled = files_fill(fs.meta, count, size);
    expect_that(refilled, >=, count * 0.425);
    for (uint64_t i = 0; i < count + refilled; i++) {
        if (i % 2 || i >= count) {
            file_expect(fs.meta, i, size);
            expect_ok(meta_unlink(fs.meta, META_ROOT, file_name_of(i).text));
        }
    }
    expect_ok(meta_reap(fs.meta));
    store_compact(fs.db);
    expect_that(available_bytes(), >=, promised * 0.98);
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST_EACH(random_operations_at_the_brim_match_the_model, 4) {
    store_encrypt_if(_i / 2);
    workload_start(&fs, store_format(8 << 20, _i % 2, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = true}, test_seed());
    enum { BALLAST = 1 << 30 };
    uint64_t count = 0;
    while (available_bytes() > 300000) {
        expect_ok(silt_put(fs.db, text_key(BALLAST, file_name_of(count).text),
                           file_content_of(count, 9000), 9000));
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
        expect_ok(silt_delete(fs.db, text_key(BALLAST, file_name_of(count).text)));
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST_EACH(deleting_works_after_reopening_on_a_host_that_gives_nothing, 2) {
    store_encrypt_if(_i);
    workload_start(&fs, store_format(256 << 20, true, (struct silt_format_options){0}),
                   (struct silt_options){.foreground = true}, test_seed());
    for (uint64_t i = 0; i < 40; i++)
        expect_ok(file_put(fs.meta, i, MIB));
    store_compact(fs.db);
    expect_ok(workload_close(&fs));
    sim_disk_crowd_host(fs.disk);
    workload_open(&fs);
    for (uint64_t i = 0; i < 20; i++)
        expect_ok(meta_unlink(fs.meta, META_ROOT, file_name_of(i).text));
    expect_ok(file_put(fs.meta, 100, MIB));
    file_expect(fs.meta, 100, MIB);
    workload_finish(&fs);
}

/* Deleting under a snapshot frees nothing, and takes space of its own. */
static void fill_under_a_snapshot(uint64_t size, uint64_t *count) {
    files_start(&fs, 32 << 20, test_seed());
    *count = files_fill(fs.meta, 0, size);
    expect_ok(snapshot_create(fs.meta, "full"));
    int error = 0;
    for (uint64_t i = 0; !error && i < *count; i++)
        error = meta_unlink(fs.meta, META_ROOT, file_name_of(i).text);
    expect(error == 0 || error == -ENOSPC);
    expect_ok(workload_close(&fs));
    workload_open(&fs);
}

/* The last is for an encrypted store. */
static const uint64_t sizes[] = {200, 100000, 300000};

static uint64_t choose_size(int run) {
    store_encrypt_if(run == COUNT_OF(sizes) - 1);
    return sizes[run];
}

TEST_EACH(a_full_store_can_delete_its_snapshot_and_gets_the_space_back, COUNT_OF(sizes)) {
    uint64_t size = choose_size(_i), count;
    fill_under_a_snapshot(size, &count);
    expect_ok(snapshot_delete(fs.meta, "full"));
    for (uint64_t i = 0; i < count; i++) {
        int error = meta_unlink(fs.meta, META_ROOT, file_name_of(i).text);
        expect(error == 0 || error == -ENOENT);
    }
    expect_that(files_fill(fs.meta, count, size), >=, count * 0.85);
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST_EACH(a_full_store_can_roll_back, COUNT_OF(sizes)) {
    uint64_t size = choose_size(_i), count;
    fill_under_a_snapshot(size, &count);
    expect_ok(snapshot_rollback(fs.meta, "full"));
    for (uint64_t i = 0; i < count; i++)
        file_expect(fs.meta, i, size);
    expect_sound(fs.db);
    workload_finish(&fs);
}

TEST_EACH(rolling_back_frees_what_filled_the_store, COUNT_OF(sizes)) {
    uint64_t size = choose_size(_i);
    files_start(&fs, 32 << 20, test_seed());
    expect_ok(snapshot_create(fs.meta, "empty"));
    uint64_t count = files_fill(fs.meta, 0, size);
    expect_ok(snapshot_rollback(fs.meta, "empty"));
    expect_that(files_fill(fs.meta, 0, size), >=, count * 0.85);
    workload_finish(&fs);
}

/* A snapshot ends a log, and each new one is a large part of a small disk. */
TEST_EACH(many_snapshots_take_little_space, 2) {
    store_encrypt_if(_i);
    files_start(&fs, 32 << 20, test_seed());
    for (uint64_t i = 0; i < 300; i++) {
        expect_ok(file_put(fs.meta, i, 5000));
        expect_ok(snapshot_create(fs.meta, file_name_of(i).text));
    }
    store_compact(fs.db);
    expect_that(store_stats(fs.db).used_bytes, <, 4 << 20);
    expect_sound(fs.db);
    workload_finish(&fs);
}
