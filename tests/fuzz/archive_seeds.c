/* A small archive in each format and under each compression, in the form that archive.c takes. */
#include <archive.h>
#include <archive_entry.h>
#include <locale.h>

#include "tests/fuzz/targets.h"
#include "tests/support/archives.h"
#include "tests/support/test.h"

#define DECOMPOSED "cafe\xcc\x81"

enum { SEED_MAX_BYTES = 8192 };

static const struct text_file files[] = {
    {"plain", "some text\n", false}, {DECOMPOSED, "more text\n", true}, {0}};

static const char xar_table[] =
    "<xar><toc><file id=\"1\"><name>" DECOMPOSED "</name><type>directory</type>"
    "<file id=\"2\"><name "
    "enctype=\"base64\">Y2Fmw6k=</name><type>file</type><data><length>4</length>"
    "<offset>0</offset><size>4</size></data></file></file><file id=\"3\"><name>link</name>"
    "<type>symlink</type><link type=\"file\">" DECOMPOSED "</link></file></toc></xar>";

static const struct recipe {
    const char *format, *filter, *options;
    bool is_flat; /* it takes only regular files */
} recipes[] = {{"pax", NULL, "", false},
               {"gnutar", NULL, "", false},
               {"newc", NULL, "", false},
               {"odc", NULL, "", false},
               {"bin", NULL, "", false},
               {"zip", NULL, "", false},
               {"zip", NULL, "zip64,compression=store", false},
               {"7zip", NULL, "", false},
               {"7zip", NULL, "compression=store", false},
               {"xar", NULL, "", false},
               {"iso9660", NULL, "!pad,!rockridge", false},
               {"iso9660", NULL, "!pad,!joliet", false},
               {"argnu", NULL, "", true},
               {"warc", NULL, "", true},
               {"zip", "gzip", "", false},
               {"newc", "bzip2", "", false},
               {"newc", "xz", "compression-level=0", false},
               {"newc", "lzip", "compression-level=0", false},
               {"newc", "lzma", "compression-level=0", false},
               {"newc", "zstd", "", false},
               {"newc", "lz4", "", false},
               {"newc", "compress", "", false},
               {"newc", "uuencode", "", false}};

static la_ssize_t collect(struct archive *archive, void *out, const void *data, size_t size) {
    (void)archive;
    buffer_put_bytes(out, data, size);
    return (la_ssize_t)size;
}

static void add_entry(struct archive *archive, const char *name, mode_t type, const char *text) {
    struct archive_entry *entry = archive_entry_new();
    size_t size = type == AE_IFREG ? strlen(text) : 0;
    archive_entry_set_pathname(entry, name);
    archive_entry_set_mode(entry, type | 0755);
    archive_entry_set_nlink(entry, 1);
    archive_entry_set_mtime(entry, 1000000000, 5);
    archive_entry_set_size(entry, (la_int64_t)size);
    archive_entry_set_symlink(entry, type == AE_IFLNK ? text : NULL);
    expect_that(archive_write_header(archive, entry), >=, ARCHIVE_WARN);
    expect(size == 0 || archive_write_data(archive, text, size) == (la_ssize_t)size);
    archive_entry_free(entry);
}

static void cook(const struct recipe *recipe, struct buffer *out) {
    struct archive *archive = archive_write_new();
    expect_ok(archive_write_set_format_by_name(archive, recipe->format));
    expect(!recipe->filter || archive_write_add_filter_by_name(archive, recipe->filter) == 0);
    expect_ok(archive_write_set_options(archive, recipe->options));
    expect_ok(archive_write_set_bytes_in_last_block(archive, 1));
    expect_ok(archive_write_open(archive, out, NULL, collect, NULL));
    for (const struct text_file *file = files; file->name; file++)
        add_entry(archive, file->name, AE_IFREG, file->text);
    if (!recipe->is_flat) {
        add_entry(archive, "folder", AE_IFDIR, "");
        add_entry(archive, "folder/link", AE_IFLNK, DECOMPOSED);
    }
    expect_ok(archive_write_free(archive));
}

/* Empties `bytes`. */
static void visit_seed(struct buffer *bytes, void (*visit)(struct slice input, void *context),
                       void *context) {
    struct buffer seed = {0};
    for (size_t i = 0; i < bytes->size; i++) {
        buffer_put_u8(&seed, bytes->data[i]);
        if (bytes->data[i] != 0)
            continue;
        uint8_t count = 0;
        for (; count < UINT8_MAX && i + 1 < bytes->size && bytes->data[i + 1] == 0; i++)
            count++;
        buffer_put_u8(&seed, count);
    }
    expect_that(seed.size, <=, SEED_MAX_BYTES);
    visit(buffer_slice(&seed), context);
    buffer_free(&seed);
    buffer_free(bytes);
}

void fuzz_archive_seeds(void (*visit)(struct slice input, void *context), void *context) {
    static archive_writer *const writers[] = {write_cab, write_lha, write_rar4, write_rar5,
                                              write_zip};
    expect(setlocale(LC_CTYPE, "C.UTF-8"));
    struct buffer bytes = {0};
    for (int i = 0; i < COUNT_OF(recipes); i++) {
        cook(&recipes[i], &bytes);
        visit_seed(&bytes, visit, context);
    }
    for (int i = 0; i < COUNT_OF(writers); i++) {
        writers[i](files, &bytes);
        visit_seed(&bytes, visit, context);
    }
    buffer_put_bytes(&bytes, xar_table, strlen(xar_table));
    visit_seed(&bytes, visit, context);
    buffer_put_bytes(&bytes, "MZ", 2);
    write_zip(files, &bytes);
    visit_seed(&bytes, visit, context);
}
