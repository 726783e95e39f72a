/* Building and verifying go by the same table. */
#include "tests/support/sample.h"

#include <fcntl.h>
#include <unistd.h>

#include "kv/engine/engine.h"
#include "kv/store/log/log_private.h"
#include "meta/item/inode.h"

enum { FAR = 5 * CHUNK_BYTES + 7, FILE_MAX = FAR + 1000 };

static const struct sample {
    const char *name;
    uint32_t mode;
    struct byte_range writes[4];
    size_t xattr_size; /* plus one, or 0 for none */
} samples[] = {
    {"directory", S_IFDIR | 02750, .xattr_size = 1},
    {"empty", S_IFREG | 0400, .xattr_size = 2000},
    {"inline", S_IFREG | 04755, {{0, 300}}, 20},
    {"\xff\n", S_IFREG | 0644, {{100, 10}}, 0},
    {"chunks", S_IFREG | 0644, {{0, 2 * CHUNK_BYTES + 100}}, 0},
    {"patched", S_IFREG | 0644, {{0, 9000}, {50, 20}, {FAR, 30}, {60, 500}}, 6000},
    {"cut", S_IFREG | 0644, {{0, CHUNK_BYTES}}, 0},
    {"linked", S_IFREG | 0600, {{0, 5}}, 0},
    {"symlink", S_IFLNK | 0777, .xattr_size = 0},
    {"fifo", S_IFIFO | 0644, .xattr_size = 0},
    {"socket", S_IFSOCK | 0644, .xattr_size = 0},
    {"character", S_IFCHR | 0600, .xattr_size = 0},
    {"block", S_IFBLK | 0600, .xattr_size = 0},
    {"in the log", S_IFREG | 0644, {{0, CHUNK_BYTES}}, 0},
};

static uint8_t bytes[FILE_MAX];

static const uint8_t *pattern(int seed, size_t size) {
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(seed + i % 61 + i / 4096);
    return bytes;
}

static struct stat attributes_of(int number) {
    bool is_device = S_ISCHR(samples[number].mode) || S_ISBLK(samples[number].mode);
    return (struct stat){.st_uid = 1000 + number,
                         .st_gid = UINT32_MAX - 1 - number,
                         .st_rdev = is_device ? 0x10301 : 0,
                         .st_atim = {-number * 1000000000LL, 999999999},
                         .st_mtim = {(int64_t)number << 33, number}};
}

static uint64_t make(struct meta *meta, uint64_t parent, const char *name, struct meta_new what) {
    struct stat status;
    expect_ok(meta_make(meta, parent, name, &what, &status));
    return status.st_ino;
}

static uint64_t make_sample(struct meta *meta, int number) {
    const struct sample *sample = &samples[number];
    struct stat wanted = attributes_of(number);
    uint64_t ino = make(
        meta, META_ROOT, sample->name,
        (struct meta_new){sample->mode, 0, wanted.st_uid, wanted.st_gid, wanted.st_rdev, "target"});
    for (int i = 0; i < COUNT_OF(sample->writes) && sample->writes[i].size; i++) {
        struct byte_range write = sample->writes[i];
        expect_ok(
            meta_write(meta, ino, write.offset, pattern(number + i, write.size), write.size, 0));
    }
    if (sample->xattr_size)
        expect_ok(meta_setxattr(meta, ino, "user.x", pattern(number, sample->xattr_size),
                                sample->xattr_size - 1, 0));
    expect_ok(meta_setattr(meta, ino, META_SET_ATIME | META_SET_MTIME, &wanted));
    return ino;
}

/* As if a truncation had been cut short. */
static void add_dead_chunk(struct silt *db) {
    struct silt_value value = {0};
    struct inode inode = {0};
    struct buffer edited = {0};
    struct key_space space;
    expect_ok(silt_get(db, text_key(META_ROOT, "cut"), &value));
    expect(inode_decode((struct slice){value.data, value.size}, &inode));
    inode.dead_first = inode.chunk_count++;
    inode.dead_end = 9;
    inode_encode(&inode, &edited);
    expect_ok(silt_put(db, text_key(META_ROOT, "cut"), edited.data, edited.size));
    expect_ok(silt_put(db, key_of_chunk(inode.ino, 3, SLOT_BASE, &space), "dead", 4));
    buffer_free(&edited);
    free(value.data);
}

static int note_write(void *offset, struct sim_event event) {
    if (event.operation == SIM_WRITE)
        *(uint64_t *)offset = event.offset;
    return 0;
}

/* Damages the file's newest record in the log. Conversion turns that into a RECORD_LOST, unless
 * the log has kept the record in memory. */
static void add_lost_file(struct sim_disk *disk, struct silt *db, struct meta *meta) {
    uint64_t ino = make(meta, META_ROOT, "lost", (struct meta_new){.mode = S_IFREG}), offset;
    sim_disk_set_hook(disk, note_write, &offset);
    expect_ok(meta_write(meta, ino, 0, "text", 4, 0));
    sim_disk_set_hook(disk, NULL, NULL);
    sim_disk_flip(disk, offset, 1);
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; i < view->log_count; i++) {
        free(view->logs[i]->unsealed_frames);
        view->logs[i]->unsealed_frames = NULL;
    }
}

static void add_many(struct meta *meta, uint64_t directory, int first, int end) {
    for (int i = first; i < end; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        make(meta, directory, name, (struct meta_new){.mode = S_IFLNK, .target = name});
    }
}

void sample_build(struct sim_disk *disk, int links) {
    struct transcript transcript = {0};
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    options.block_bytes = 256;
    options.unit_bytes = 4 << 10;
    options.index_bytes = 1; /* for a cluster */
    options.pile_percent = SILT_PILE_PERCENT_MAX;
    options.log_keys = 60;
    struct silt *db = store_open(disk, options);
    struct meta *meta;
    expect(meta_format(db, 1, 2) == 0 && meta_open(db, &options, &meta) == 0);
    uint64_t directory = make_sample(meta, 0);
    for (int i = 1; i + 1 < COUNT_OF(samples); i++) {
        uint64_t ino = make_sample(meta, i);
        if (strcmp(samples[i].name, "linked") == 0)
            expect_ok(meta_link(meta, ino, directory, "link", &(struct stat){0}));
    }
    add_dead_chunk(db);
    add_lost_file(disk, db, meta);
    add_many(meta, directory, 0, links * 9 / 10);
    uint64_t orphan = make(meta, META_ROOT, "orphan", (struct meta_new){.mode = S_IFREG});
    expect_ok(meta_write(meta, orphan, 0, pattern(0, 9000), 9000, 0));
    store_compact(db);
    db->options.unit_bytes = 32 << 10; /* so that a pile may stay */

    expect_ok(meta_unlink(meta, META_ROOT, "orphan"));
    add_many(meta, directory, links * 9 / 10, links);
    expect_ok(silt_flush(db));
    make_sample(meta, COUNT_OF(samples) - 1);
    expect_ok(meta_sync(meta));
    make(meta, META_ROOT, "gone", (struct meta_new){.mode = S_IFDIR});
    expect_ok(meta_rmdir(meta, META_ROOT, "gone"));
    struct stat times = attributes_of(0);
    expect_ok(meta_setattr(meta, directory, META_SET_ATIME | META_SET_MTIME, &times));
    meta_close(meta);
    expect_ok(silt_close(db));
}

static void verify_data(struct meta *meta, int number, const struct stat *status) {
    static uint8_t expected[FILE_MAX], found[FILE_MAX];
    uint64_t size = 0;
    memset(expected, 0, sizeof expected);
    for (int i = 0; i < COUNT_OF(samples[number].writes); i++) {
        struct byte_range write = samples[number].writes[i];
        memcpy(expected + write.offset, pattern(number + i, write.size), write.size);
        size = max_u64(size, write.offset + write.size);
    }
    expect_equal(status->st_size, size);
    expect_equal(meta_read(meta, status->st_ino, 0, found, sizeof found), size);
    expect_ok(memcmp(found, expected, size));
}

static struct stat verify_sample(struct meta *meta, int number) {
    const struct sample *sample = &samples[number];
    struct stat status, wanted = attributes_of(number);
    char found[8000];
    test_context("%s", sample->name);
    expect_ok(meta_lookup(meta, META_ROOT, sample->name, &status));
    expect(status.st_mode == sample->mode && status.st_uid == wanted.st_uid &&
           status.st_gid == wanted.st_gid && status.st_rdev == wanted.st_rdev);
    expect(!memcmp(&status.st_atim, &wanted.st_atim, sizeof wanted.st_atim) &&
           !memcmp(&status.st_mtim, &wanted.st_mtim, sizeof wanted.st_mtim));
    expect_equal(status.st_nlink, 1 + (S_ISDIR(sample->mode) || !strcmp(sample->name, "linked")));
    int64_t size = meta_getxattr(meta, status.st_ino, "user.x", found, sizeof found);
    expect_equal(size, sample->xattr_size ? (int64_t)sample->xattr_size - 1 : -ENODATA);
    expect(size <= 0 || memcmp(found, pattern(number, size), size) == 0);
    if (S_ISREG(sample->mode))
        verify_data(meta, number, &status);
    if (S_ISLNK(sample->mode))
        expect(meta_readlink(meta, status.st_ino, found) == 0 && strcmp(found, "target") == 0);
    return status;
}

static bool count_entry(void *context, const struct meta_entry *entry) {
    (void)entry;
    return ++*(int *)context;
}

static int count_entries(struct meta *meta, uint64_t directory) {
    int count = 0;
    expect_ok(meta_list(meta, directory, 0, false, count_entry, &count));
    return count - 2;
}

void sample_verify(struct meta *meta) {
    struct stat status;
    uint64_t directory = verify_sample(meta, 0).st_ino;
    expect_ok(meta_lookup(meta, directory, "link", &status));
    for (int i = 1; i < COUNT_OF(samples); i++)
        expect_equal(verify_sample(meta, i).st_ino == status.st_ino,
                     !strcmp(samples[i].name, "linked"));
    for (int i = 0; i < SAMPLE_LINKS; i++) {
        char name[16], target[META_SYMLINK_MAX + 1];
        snprintf(name, sizeof name, "%d", i);
        expect_ok(meta_lookup(meta, directory, name, &status));
        expect(meta_readlink(meta, status.st_ino, target) == 0 && strcmp(target, name) == 0);
    }
    expect_equal(count_entries(meta, directory), SAMPLE_LINKS + 1);
    int lost = meta_lookup(meta, META_ROOT, "lost", &status);
    expect(lost == -EIO || lost == -ENOENT);
    expect_equal(count_entries(meta, META_ROOT), COUNT_OF(samples) + (lost == -EIO));
}

void sample_save(struct sim_disk *disk, const char *path) {
    struct device *device = sim_disk_device(disk);
    uint64_t size = device->ops->geometry(device).size_bytes;
    uint8_t *bytes = malloc(size);
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    expect(device->ops->read(device, 0, bytes, size) == 0 &&
           write(fd, bytes, size) == (ssize_t)size);
    expect_ok(close(fd));
    free(bytes);
}
