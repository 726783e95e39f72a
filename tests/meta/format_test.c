/* A stored image of each format must keep opening, whole. */
#include "kv/engine/engine.h"
#include "tests/support/sample.h"
#include "tests/support/shell.h"

static void verify_image(bool read_only, int lost_error) {
    struct silt_options options = {.read_only = read_only, .foreground = true};
    struct silt *db;
    struct meta *meta;
    expect(silt_open("image", &options, &db) == 0 && meta_open(db, &options, &meta) == 0);
    struct silt_stats stats = store_stats(db);
    expect(stats.format_version == 1 && strcmp(stats.label, "sample") == 0);
    expect(!read_only ||
           (stats.log.count && stats.hash.count && stats.sorted.count > 1 && stats.value_segments));
    const struct view *view = manifest_view(db->manifest);
    bool has_cluster = false;
    for (size_t i = 0; i < view_range_count(view); i++)
        has_cluster |= table_summary(view_range(view, i)->tables[0])->cluster_bytes > 0;
    expect(has_cluster || !read_only);
    sample_verify(meta);
    expect_equal(meta_lookup(meta, META_ROOT, "lost", &(struct stat){0}), lost_error);
    meta_close(meta);
    expect_ok(silt_close(db));
}

static void expect_sample(void) {
    verify_image(true, -EIO);
    sh("siltfs compact image");
    verify_image(false, -EIO);
    expect(shell_status("fsck.siltfs -y image") == 1 &&
           strstr(shell_output(), "1 problem repaired"));
    verify_image(false, -ENOENT);
}

TEST(the_stored_image_of_format_1_opens_whole) {
    sh("zstd -qd \"$SOURCE/tests/meta/format-1.img.zst\" -o image; chmod u+w image");
    expect_sample();
}

/* SILTFS_SAVE_SAMPLE=PATH keeps the image, to be compressed and stored for a new format. */
TEST(a_new_sample_opens_whole) {
    struct sim_disk *disk =
        store_format(8 << 20, true, (struct silt_format_options){.label = "sample", .seed = 1});
    sample_build(disk, SAMPLE_LINKS);
    sample_save(disk, "image");
    const char *keep_as = getenv("SILTFS_SAVE_SAMPLE");
    if (keep_as)
        sample_save(disk, keep_as);
    sim_disk_free(disk);
    expect_sample();
}
