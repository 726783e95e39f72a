/* Callers that were compiled against an earlier or a later silt.h. */
#include <unistd.h>

#include "tests/support/store.h"

enum { LATER_BYTES = 16, LITTER = 0xa5 };

/* An earlier caller's struct stops short, and whatever follows it in memory is not to be used. */
TEST(fields_that_an_earlier_caller_lacks_get_their_defaults) {
    struct silt_format_options format;
    memset(&format, LITTER, sizeof format);
    format.capacity_bytes = 16 * MIB;
    expect_ok(silt_format_sized("image", &format, offsetof(struct silt_format_options, label)));

    struct silt_options options;
    memset(&options, LITTER, sizeof options);
    options.read_only = true;
    struct silt *db;
    expect_ok(silt_open_sized("image", &options, offsetof(struct silt_options, cache_bytes), &db));
    struct silt_stats stats = store_stats(db);
    expect(stats.capacity_bytes == 16 * MIB && stats.read_only);
    expect(stats.label[0] == '\0' && stats.compression == 1);
    expect_ok(silt_close(db));
}

TEST(a_later_caller_is_refused_only_if_it_sets_a_field_that_is_unknown) {
    static struct {
        struct silt_format_options known;
        uint8_t unknown[LATER_BYTES];
    } format = {.known.label = "later"};
    format.unknown[LATER_BYTES - 1] = 1;
    expect_equal(silt_format_sized("image", &format.known, sizeof format), -ENOTSUP);
    expect(access("image", F_OK) != 0);
    format.unknown[LATER_BYTES - 1] = 0;
    expect_ok(silt_format_sized("image", &format.known, sizeof format));

    static struct {
        struct silt_options known;
        uint8_t unknown[LATER_BYTES];
    } options = {.unknown = {1}};
    struct silt *db;
    expect_equal(silt_open_sized("image", &options.known, sizeof options, &db), -ENOTSUP);
    options.unknown[0] = 0;
    expect_ok(silt_open_sized("image", &options.known, sizeof options, &db));
    expect(strcmp(store_stats(db).label, "later") == 0);
    expect_ok(silt_close(db));
}

TEST(statistics_fill_just_the_size_that_the_caller_has) {
    struct silt *db;
    expect_ok(silt_format("image", &(struct silt_format_options){0}));
    expect_ok(silt_open("image", &(struct silt_options){0}, &db));
    struct {
        struct silt_stats known;
        uint8_t unknown[LATER_BYTES];
    } stats;
    memset(&stats, LITTER, sizeof stats);
    silt_stats_sized(db, &stats.known, offsetof(struct silt_stats, label));
    expect(stats.known.format_version == SILT_FORMAT_VERSION);
    expect_equal((uint8_t)stats.known.label[0], LITTER);
    silt_stats_sized(db, &stats.known, sizeof stats);
    expect(stats.known.used_bytes > 0 && stats.unknown[0] + stats.unknown[LATER_BYTES - 1] == 0);
    expect_ok(silt_close(db));
}
