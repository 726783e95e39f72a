/* A stored encrypted image must keep opening, whole, and fsck must be able to repair it. */
#include <fcntl.h>
#include <unistd.h>

#include "kv/crypt/passphrase.h"
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "kv/store/table/table_private.h"
#include "tests/support/sample.h"
#include "tests/support/shell.h"

static const struct silt_passphrase passphrases[] = {{"first", 5}, {"second\0\xff", 8}};
static struct transcript said;

static struct silt *open_image(bool read_only, int slot) {
    struct silt *db;
    expect_ok(silt_open("image",
                        &(struct silt_options){.read_only = read_only,
                                               .foreground = true,
                                               .reporter = transcript_reporter(&said),
                                               .passphrase = passphrases[slot]},
                        &db));
    return db;
}

static void verify_and_close(struct silt *db, int lost_error) {
    struct meta *meta;
    expect_ok(meta_open(db, &db->options, &meta));
    sample_verify(meta);
    expect_equal(meta_lookup(meta, META_ROOT, "lost", &(struct stat){0}), lost_error);
    meta_close(meta);
    expect_ok(silt_close(db));
}

static struct table *table_with_cluster(struct silt *db) {
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; i < view_range_count(view); i++) {
        if (table_summary(view_range(view, i)->tables[0])->cluster_bytes > 0)
            return view_range(view, i)->tables[0];
    }
    fail_test("no table has a cluster");
}

static struct check_result check(void) {
    struct silt *db = open_image(true, 0);
    struct check_result result;
    expect_ok(
        check_run(db, &(struct check_options){.say = note_finding, .context = &said}, &result));
    expect_ok(silt_close(db));
    return result;
}

static void repair(void) {
    struct silt *db = open_image(false, 0);
    expect_ok(check_repair(db, &(struct check_options){.say = note_finding, .context = &said}));
    expect_ok(silt_close(db));
    db = open_image(true, 1);
    expect_sound(db);
    expect(!store_stats(db).needs_check);
    expect_ok(silt_close(db));
}

static void expect_sample(void) {
    for (int slot = 0; slot < COUNT_OF(passphrases); slot++) {
        struct silt *db = open_image(true, slot);
        struct silt_stats stats = store_stats(db);
        expect(stats.is_encrypted && stats.format_version == 1 && !strcmp(stats.label, "sample"));
        expect(stats.log.items && stats.hash.count && stats.sorted.count > 1 &&
               stats.value_segments && table_with_cluster(db));
        expect_equal(silt_passphrase_find(db, passphrases[slot]), slot);
        store_expect_whole(db);
        verify_and_close(db, -EIO);
    }
    struct silt *db = open_image(false, 1);
    store_compact(db);
    verify_and_close(db, -EIO);
    expect_equal(check().losses, 1);
    repair();
    verify_and_close(open_image(false, 0), -ENOENT);
}

static void unpack_stored_image(void) {
    test_enter_memory();
    sh("zstd -qd \"$SOURCE/tests/meta/encrypted-1.img.zst\" -o image; chmod u+w image");
}

TEST(the_stored_encrypted_image_of_format_1_opens_whole) {
    unpack_stored_image();
    expect_sample();
}

TEST(the_stored_encrypted_image_gets_a_uuid_when_it_is_written_to) {
    struct silt_identity before, after;
    unpack_stored_image();
    expect_ok(silt_identify("image", &(struct silt_reporter){0}, &before));
    struct silt *db = open_image(false, 0);
    expect_ok(silt_set_label(db, before.label));
    expect_ok(silt_close(db));
    expect_ok(silt_identify("image", &(struct silt_reporter){0}, &after));
    expect(slice_is_zero((struct slice){before.uuid, SILT_UUID_BYTES}) && before.is_encrypted);
    expect(!slice_is_zero((struct slice){after.uuid, SILT_UUID_BYTES}));
    expect_sample();
}

/* SILTFS_SAVE_SAMPLE=PATH keeps the image, to be compressed and stored for a new format. */
TEST(a_new_encrypted_sample_opens_whole) {
    expect(unsetenv(KEY_FILE_VARIABLE) == 0 &&
           setenv(PASSPHRASE_VARIABLE, passphrases[0].data, true) == 0);
    struct sim_disk *disk = store_format(
        8 * MIB, true,
        (struct silt_format_options){
            .label = "sample", .seed = 1, .passphrase = passphrases[0], .passphrase_cost = {8, 1}});
    sample_build(disk, SAMPLE_LINKS);
    struct silt *db = store_open(disk, store_tiny_options());
    expect_equal(silt_passphrase_add(db, passphrases[1], (struct silt_passphrase_cost){16, 2}), 1);
    expect_ok(silt_close(db));
    const char *keep_as = getenv("SILTFS_SAVE_SAMPLE");
    if (keep_as)
        sample_save(disk, keep_as);
    test_enter_memory();
    sample_save(disk, "image");
    sim_disk_free(disk);
    expect_sample();
}

static void flip(uint64_t offset) {
    uint8_t byte;
    int fd = open("image", O_RDWR);
    expect_equal(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= 1;
    expect(pwrite(fd, &byte, 1, (off_t)offset) == 1 && close(fd) == 0);
}

/* The file "lost" is one loss already. */
TEST_EACH(fsck_finds_and_repairs_damage_in_an_encrypted_image, 6) {
    enum { SUPERBLOCK, MANIFEST, WITNESS, INDEX, BLOCK, VALUE };
    unpack_stored_image();
    struct check_result before = check();
    struct silt *db = open_image(true, 0);
    const struct view *view = manifest_view(db->manifest);
    const struct table *table = range_sorted_store(view_range(view, view_range_count(view) - 1));
    uint64_t table_start = image_segment_start(segment_stored(table_segment(table)));
    const uint64_t offsets[] = {
        [SUPERBLOCK] = 200,
        [MANIFEST] = image_segment_start(image_manifest(image_of(db->storage))) + 20,
        [WITNESS] = image_segment_start(segment_stored(log_store_segment(view->logs[0]))),
        [INDEX] = table_start + table_part_range(table, TABLE_INDEX).offset,
        [BLOCK] = table_start,
        [VALUE] = image_segment_start(segment_stored(log_store_values(view->logs[0])))};
    expect_ok(silt_close(db));
    flip(offsets[_i]);

    struct check_result after = check();
    if (_i < BLOCK)
        expect(after.repairable > before.repairable && after.losses == before.losses);
    else
        expect_that(after.losses, >, before.losses);
    repair();
    if (_i < BLOCK)
        verify_and_close(open_image(true, 0), -ENOENT);
}
