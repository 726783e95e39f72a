/* Without the passphrase, no stored byte shows what a file system holds. The same is done to a
 * plain one, to show that the search would find it. */
#include <ftw.h>

#include "kv/bucket/commit.h"
#include "kv/bucket/names.h"
#include "kv/image/superblock.h"
#include "tests/support/workload.h"

#define PASSPHRASE "marker-passphrase"

enum marker { NAME, INLINE, CHUNK, TARGET, XATTR_NAME, XATTR, SNAPSHOT, SECRET, MARKERS };

static const char *const words[SECRET] = {"marker-name",    "marker-inline",     "marker-chunk",
                                          "marker-target",  "user.marker-xattr", "marker-value",
                                          "marker-snapshot"};
static uint8_t hash_secret[HASH_KEY_BYTES];
static int found; /* a mask of markers */

static void search(struct slice bytes) {
    if (!bytes.data)
        return;
    for (int i = 0; i < MARKERS; i++) {
        struct slice word =
            i == SECRET ? (struct slice){hash_secret, sizeof hash_secret} : slice_of_text(words[i]);
        found |= (memmem(bytes.data, bytes.size, word.data, word.size) != NULL) << i;
    }
    expect(!memmem(bytes.data, bytes.size, PASSPHRASE, strlen(PASSPHRASE)));
}

static int search_file(const char *path, const struct stat *status, int type, struct FTW *place) {
    (void)place;
    if (type != FTW_F)
        return 0;
    uint8_t *bytes = malloc(status->st_size + 1);
    FILE *file = fopen(path, "r");
    expect(bytes && file);
    search((struct slice){bytes, fread(bytes, 1, status->st_size, file)});
    free(bytes);
    return fclose(file);
}

/* A commit is compressed whatever the store's setting is. */
static void search_object(const struct sim_object *object) {
    struct buffer bytes = {0};
    uint64_t number;
    buffer_put_bytes(&bytes, object->bytes.data, object->bytes.size);
    if (name_parse_commit(object->name, &number))
        expect_ok(commit_decode(&bytes, number, &(struct commit){0}));
    search(buffer_slice(&bytes));
    buffer_free(&bytes);
}

static void search_medium(struct medium medium) {
    if (medium.objects) {
        for (size_t i = 0; i < sim_objects_count(medium.objects); i++)
            search_object(sim_objects_at(medium.objects, i));
        expect_ok(nftw("cache", search_file, 8, FTW_PHYS));
        return;
    }
    struct device *device = sim_disk_device(medium.disk);
    struct buffer bytes = {0};
    expect(buffer_extend(&bytes, device->ops->geometry(device).size_bytes));
    expect_ok(device->ops->read(device, 0, bytes.data, bytes.size));
    search(buffer_slice(&bytes));
    buffer_free(&bytes);
}

static uint64_t make(struct meta *meta, const char *name, uint32_t type) {
    struct stat status;
    expect_ok(meta_make(meta, META_ROOT, name,
                        &(struct meta_new){.mode = type, .target = words[TARGET]}, &status));
    return status.st_ino;
}

static void write_markers(struct meta *meta) {
    static char chunk[64 * KIB];
    for (size_t at = 0; at < sizeof chunk; at += 64)
        memcpy(chunk + at, words[CHUNK], strlen(words[CHUNK]));
    uint64_t ino = make(meta, words[NAME], S_IFREG);
    expect_ok(meta_write(meta, ino, 0, words[INLINE], strlen(words[INLINE]), 0));
    expect_ok(meta_setxattr(meta, ino, words[XATTR_NAME], words[XATTR], strlen(words[XATTR]), 0));
    expect_ok(meta_write(meta, make(meta, "large", S_IFREG), 0, chunk, sizeof chunk, 0));
    make(meta, "link", S_IFLNK);
}

/* It follows from the seed, so a plain image has the same one. A small seed would be found
 * anywhere. */
static void learn_hash_secret(uint64_t seed) {
    struct sim_disk *disk = store_format(8 * MIB, true, (struct silt_format_options){.seed = seed});
    struct superblock superblock;
    expect_ok(superblock_read(sim_disk_device(disk), &(struct silt_reporter){0}, &superblock,
                              &(struct superblock_copies){0}));
    memcpy(hash_secret, superblock.root.key, sizeof hash_secret);
    sim_disk_free(disk);
}

TEST_EACH(only_a_plain_store_shows_what_it_holds, 4) {
    bool is_encrypted = _i % 2;
    struct silt_format_options format = {.compression = SILT_COMPRESS_NONE,
                                         .seed = hash_mix(test_seed() + 1) | 1,
                                         .passphrase_cost = {8, 1}};
    learn_hash_secret(format.seed);
    struct silt_options options = store_tiny_options();
    if (is_encrypted)
        options.passphrase = format.passphrase =
            (struct silt_passphrase){PASSPHRASE, strlen(PASSPHRASE)};
    struct medium medium = medium_format(_i / 2 ? ON_OBJECTS : ON_FILE, 8 * MIB, format);
    struct silt *db = medium_open(medium, options);
    struct meta *meta;
    expect(meta_format(db, 0, 0) == 0 && meta_open(db, &options, &meta) == 0);

    /* In the spool, in logs, in HashStores, and in SortedStores. */
    write_markers(meta);
    search_medium(medium);
    expect_ok(meta_sync(meta));
    search_medium(medium);
    expect_ok(silt_snapshot_create(db, words[SNAPSHOT]));
    expect_ok(silt_flush(db));
    search_medium(medium);
    store_compact(db);
    meta_close(meta);
    expect_ok(silt_close(db));
    search_medium(medium);
    expect_equal(found, is_encrypted ? 0 : (1 << MARKERS) - 1);
    medium_free(medium);
}
