/* Images whose checksums hold, but whose items disagree. */
#include "meta/item/inode.h"
#include "tests/support/workload.h"

/* In the order of making. */
enum {
    DIRECTORY = META_TRASH + 1,
    SUBDIRECTORY,
    LARGE,
    LINKED,
    SMALL,
    LARGE_BYTES = 3 * CHUNK_BYTES,
    CUT_BYTES = 5000
};

static struct workload fs;
static uint8_t bytes[LARGE_BYTES];

static void make(uint64_t parent, const char *name, uint32_t type, size_t size) {
    struct stat status;
    expect_ok(meta_make(fs.meta, parent, name, &(struct meta_new){.mode = type | 0755}, &status));
    expect_ok(size ? meta_write(fs.meta, status.st_ino, 0, bytes, size, 0) : 0);
}

static void build_tree(void) {
    random_fill(&fs.random, bytes, sizeof bytes);
    make(META_ROOT, "d", S_IFDIR, 0);
    make(DIRECTORY, "sub", S_IFDIR, 0);
    make(SUBDIRECTORY, "large", S_IFREG, LARGE_BYTES);
    make(DIRECTORY, "linked", S_IFREG, 10);
    make(SUBDIRECTORY, "small", S_IFREG, 20);
    expect_ok(meta_link(fs.meta, LINKED, META_ROOT, "again", &(struct stat){0}));
    expect_ok(meta_setxattr(fs.meta, SMALL, "user.big", bytes, 1000, 0));
    expect_ok(meta_setxattr(fs.meta, LARGE, "user.kept", bytes, 2000, 0));
}

static void put_bytes(struct silt_key key, struct buffer *value) {
    expect_ok(silt_put(fs.db, key, value->data, value->size));
    buffer_free(value);
}

#define EDIT(from, to, change)                                                                     \
    do {                                                                                           \
        struct silt_value value = {0};                                                             \
        struct inode inode = {0};                                                                  \
        struct buffer edited = {0};                                                                \
        expect_ok(silt_get(fs.db, from, &value));                                                  \
        expect(inode_decode((struct slice){value.data, value.size}, &inode));                      \
        change;                                                                                    \
        inode_encode(&inode, &edited);                                                             \
        put_bytes(to, &edited);                                                                    \
        free(value.data);                                                                          \
    } while (0)

static void drop(struct silt_key key) {
    expect_ok(silt_delete(fs.db, key));
}

static void put_counters(struct counters counters) {
    struct buffer value = {0};
    counters_encode(counters, &value);
    put_bytes(key_of_counters(), &value);
}

static void put_parent(uint64_t directory, uint64_t parent, const char *name) {
    struct buffer value = {0};
    struct place place = place_of(parent, slice_of_text(name));
    place_encode(&place, &value);
    put_bytes(key_of_parent(directory), &value);
}

static struct key_space space;

static void wrong_link_count(void) {
    EDIT(key_of_inode(LINKED), key_of_inode(LINKED), inode.nlink = 7);
}

static void wrong_entry_count(void) {
    EDIT(text_key(META_ROOT, "d"), text_key(META_ROOT, "d"), inode.size = 0);
}

static void wrong_parent(void) {
    put_parent(SUBDIRECTORY, META_ROOT, "elsewhere");
}

static void wrong_file_count(void) {
    put_counters((struct counters){100, 3});
}

static void low_next_number(void) {
    put_counters((struct counters){LARGE, 2});
}

static void no_counters(void) {
    drop(key_of_counters());
}

static void live_orphan(void) {
    expect_ok(silt_put(fs.db, key_of_orphan(LARGE, &space), "", 0));
}

static void stray_item(void) {
    expect_ok(silt_put(fs.db, text_key(LARGE, "/?"), "", 0));
}

static void shared_number(void) {
    EDIT(text_key(SUBDIRECTORY, "small"), text_key(SUBDIRECTORY, "small"),
         (inode.ino = DIRECTORY, inode.xattrs.size = 0));
    drop(key_of_xattr(SMALL, slice_of_text("user.big"), &space));
}

static void missing_chunk(void) {
    drop(key_of_chunk(LARGE, 0, SLOT_BASE, &space));
}

static void patch_large(size_t offset, size_t size) {
    struct meta *meta;
    struct stat status;
    expect(meta_open(fs.db, &fs.options, &meta) == 0 &&
           meta_lookup(meta, SUBDIRECTORY, "large", &status) == 0);
    expect_ok(meta_write(meta, LARGE, offset, bytes + offset, size, 0));
    meta_close(meta);
}

static void missing_base_under_patch(void) {
    patch_large(LARGE_BYTES - 5, 5);
    drop(key_of_chunk(LARGE, 2, SLOT_BASE, &space));
}

/* As when the base that a truncation wrote is lost, and the one before it survives. */
static void overlong_base_under_patch(void) {
    bytes[CUT_BYTES - 1] ^= 1;
    patch_large(CUT_BYTES - 5, 5);
    EDIT(text_key(SUBDIRECTORY, "large"), text_key(SUBDIRECTORY, "large"), inode.size = CUT_BYTES);
}

static void missing_bases_in_a_fresh_hole(void) {
    patch_large(5, 5);
    EDIT(text_key(SUBDIRECTORY, "large"), text_key(SUBDIRECTORY, "large"), inode.dead_end = 3);
    for (uint64_t index = 0; index < 3; index++)
        drop(key_of_chunk(LARGE, index, SLOT_BASE, &space));
    memset(bytes, 0, sizeof bytes);
}

static void missing_xattr(void) {
    drop(key_of_xattr(SMALL, slice_of_text("user.big"), &space));
}

static void missing_file_entry(void) {
    drop(text_key(SUBDIRECTORY, "large"));
}

static void missing_directory_entries(void) {
    drop(text_key(META_ROOT, "d"));
    drop(text_key(DIRECTORY, "sub"));
}

static void missing_links(void) {
    drop(text_key(META_ROOT, "again"));
    drop(text_key(DIRECTORY, "linked"));
}

static void missing_linked_inode(void) {
    drop(key_of_inode(LINKED));
}

static void missing_root(void) {
    drop(key_of_inode(META_ROOT));
}

static void detached_cycle(void) {
    EDIT(text_key(META_ROOT, "d"), text_key(SUBDIRECTORY, "loop"), (void)0);
    put_parent(DIRECTORY, SUBDIRECTORY, "loop");
    drop(text_key(META_ROOT, "d"));
}

/* Each gives a finding, and a path that must have the last byte of its size afterwards. */
static const struct {
    void (*spoil)(void);
    const char *finding;
    bool loses;
    const char *path;
    size_t size;
} cases[] = {
    {wrong_link_count, "link count is 7, not 2", false, "again", 10},
    {wrong_entry_count, "/d: it has 2 entries", false, "d/linked", 10},
    {wrong_parent, "/d/sub: its parent record", false, "d/sub/small", 20},
    {wrong_file_count, "there are 6 files", false, "again", 10},
    {low_next_number, "already in use", false, "again", 10},
    {no_counters, "counters are damaged", false, "again", 10},
    {live_orphan, "nothing uses", false, "d/sub/large", LARGE_BYTES},
    {stray_item, "/d/sub/large: it has an item", false, "d/sub/large", LARGE_BYTES},
    {shared_number, "also another file's", false, "d/sub/small", 20},
    {missing_chunk, "/d/sub/large: its data is damaged", true, "lost+found/#5", LARGE_BYTES},
    {missing_base_under_patch, "its data is damaged", true, "lost+found/#5", LARGE_BYTES},
    {overlong_base_under_patch, "its data is damaged", true, "lost+found/#5", CUT_BYTES},
    {missing_bases_in_a_fresh_hole, "its data is damaged", true, "lost+found/#5", LARGE_BYTES},
    {missing_xattr, "/d/sub/small: its attribute user.big", true, "d/sub/small", 20},
    {missing_file_entry, "<inode 5>: the file has lost its name", true, "lost+found/#5",
     LARGE_BYTES},
    {missing_directory_entries, "/d/sub: the directory has lost", true, "d/sub/large", LARGE_BYTES},
    {missing_links, "<inode 6>", true, "lost+found/#6", 10},
    {missing_linked_inode, "/again: its inode is lost", true, "d/sub/small", 20},
    {missing_root, "/: the directory has lost", true, "d/sub/small", 20},
    {detached_cycle, "belongs to another entry", true, "lost+found/#4/loop/linked", 10},
};

static void expect_last_byte(struct meta *meta, const char *path, size_t size) {
    char copy[64], *rest = copy;
    snprintf(copy, sizeof copy, "%s", path);
    struct stat status = {.st_ino = META_ROOT};
    for (const char *name; (name = strsep(&rest, "/"));)
        expect_ok(meta_lookup(meta, status.st_ino, name, &status));
    expect(size < LARGE_BYTES || meta_getxattr(meta, status.st_ino, "user.kept", NULL, 0) == 2000);
    uint8_t last[2];
    expect(meta_read(meta, status.st_ino, size - 1, last, 2) == 1 && last[0] == bytes[size - 1]);
}

TEST_EACH(each_inconsistency_is_named_and_repaired, COUNT_OF(cases)) {
    workload_start(&fs, store_format(16 << 20, true, (struct silt_format_options){0}),
                   store_tiny_options(), test_seed());
    build_tree();
    expect_sound(fs.db);
    meta_close(fs.meta);
    cases[_i].spoil();

    struct transcript findings = {0};
    struct check_options options = {.say = note_finding, .context = &findings};
    struct check_result found;
    expect_ok(check_run(fs.db, &options, &found));
    test_context("%.200s", findings.text);
    expect(strstr(findings.text, cases[_i].finding));
    expect_equal(found.losses > 0, cases[_i].loses);

    expect_ok(check_repair(fs.db, &options));
    expect_sound(fs.db);
    expect_ok(meta_open(fs.db, &fs.options, &fs.meta));
    expect_ok(meta_reap(fs.meta));
    expect_last_byte(fs.meta, cases[_i].path, cases[_i].size);
    workload_finish(&fs);
}
