/* libsilt on a bucket, without the programs. */
#include <unistd.h>

#include "kv/silt.h"
#include "tests/support/shell.h"
#include "tests/support/store.h"

static char said[1024];

static void remember(void *context, const char *message) {
    (void)context;
    snprintf(said, sizeof said, "%s", message);
}

static int open_with_cache(const char *location, const char *cache, bool read_only,
                           struct silt **db) {
    struct silt_options options = {
        .read_only = read_only, .cache_directory = cache, .reporter = {.say = remember}};
    return silt_open(location, &options, db);
}

static void expect_value(struct silt *db, const char *name, const char *text) {
    struct silt_value value = {0};
    expect_ok(silt_get(db, text_key(1, name), &value));
    expect(value.size == strlen(text) && memcmp(value.data, text, value.size) == 0);
    free(value.data);
}

TEST(silt_open_gives_one_writer_and_readers_who_see_what_was_synced) {
    static const char location[] = "s3://tests/library";
    struct silt *writer, *reader, *other;
    expect_ok(setenv("SILTFS_CACHE_DIR", "format", true));
    expect_equal(open_with_cache(location, "writer", false, &writer), -EMEDIUMTYPE);
    expect_ok(silt_format(location, &(struct silt_format_options){0}));
    expect_equal(silt_format(location, &(struct silt_format_options){0}), -EEXIST);

    expect_ok(open_with_cache(location, "writer", false, &writer));
    expect_ok(silt_put(writer, text_key(1, "first"), "one", 3));
    expect_ok(silt_sync(writer));
    expect_equal(open_with_cache(location, "other", false, &other), -EBUSY);
    char host[256] = "";
    expect(gethostname(host, sizeof host - 1) == 0 && strstr(said, host));

    expect_ok(open_with_cache(location, "reader", true, &reader));
    expect_ok(silt_put(writer, text_key(1, "second"), "two", 3));
    expect_ok(silt_close(writer));
    expect_value(reader, "first", "one");
    expect_equal(silt_get(reader, text_key(1, "second"), NULL), -ENOENT);
    expect_equal(silt_put(reader, text_key(1, "third"), "", 0), -EROFS);
    expect_ok(silt_close(reader));

    expect_ok(open_with_cache(location, "other", false, &other));
    expect_value(other, "second", "two");
    expect_ok(silt_close(other));
}
