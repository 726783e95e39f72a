/* A follower with a cache that keeps everything until it is told otherwise, as the kernel does. */
#include "meta/base/number_map.h"
#include "meta/core/volume.h"
#include "meta/follow/news.h"
#include "tests/support/versions.h"

enum { CACHED_INODES = 4 * MODEL_NODES, UNKNOWN = -1 };

struct cached_inode {
    uint64_t ino; /* 0 for a free slot; it holds one reference */
    bool is_valid, is_reached;
    uint64_t digest;
    bool is_directory;
    int64_t entries[MODEL_NAMES]; /* an inode, 0 for a name that is absent, or UNKNOWN */
};

struct follower {
    struct silt *db;
    struct meta *meta;
    struct cached_inode inodes[CACHED_INODES];
    uint64_t loads, hits, moved_files, gone_files, sweeps;
};

static struct cached_inode *find(struct follower *follower, uint64_t ino) {
    for (int i = 0; i < CACHED_INODES; i++) {
        if (follower->inodes[i].ino == ino)
            return &follower->inodes[i];
    }
    return NULL;
}

/* Takes over a reference. */
static struct cached_inode *adopt(struct follower *follower, uint64_t ino) {
    struct cached_inode *inode = find(follower, ino);
    if (inode) {
        meta_forget(follower->meta, ino, 1);
        return inode;
    }
    inode = find(follower, 0);
    expect(inode);
    *inode = (struct cached_inode){.ino = ino};
    memset(inode->entries, UNKNOWN, sizeof inode->entries);
    return inode;
}

static bool inode_changed(void *follower, uint64_t ino, bool with_data) {
    struct cached_inode *inode = find(follower, ino);
    if (inode && with_data)
        inode->is_valid = false;
    return inode != NULL;
}

static void entry_changed(void *follower, uint64_t parent, const char *name) {
    struct cached_inode *directory = find(follower, parent);
    for (int i = 0; directory && i < MODEL_NAMES; i++) {
        if (strcmp(name, model_name(i)) == 0)
            directory->entries[i] = UNKNOWN;
    }
}

static int digest_inode(struct meta *meta, uint64_t ino, uint64_t *digest, bool *is_directory) {
    static uint8_t data[MODEL_FILE_MAX];
    struct stat status;
    int64_t size = meta_getattr(meta, ino, &status);
    if (size == 0 && S_ISREG(status.st_mode))
        size = meta_read(meta, ino, 0, data, sizeof data);
    if (size < 0)
        return (int)size;
    uint64_t facts[] = {model_digest_bytes(data, size),
                        status.st_mode,
                        status.st_nlink,
                        status.st_size,
                        status.st_uid,
                        status.st_ctim.tv_nsec,
                        status.st_mtim.tv_nsec};
    *digest = model_digest_bytes(facts, sizeof facts);
    *is_directory = S_ISDIR(status.st_mode);
    return 0;
}

static int load(struct follower *follower, struct cached_inode *inode) {
    follower->hits += inode->is_valid;
    follower->loads += !inode->is_valid;
    int error = inode->is_valid ? 0
                                : digest_inode(follower->meta, inode->ino, &inode->digest,
                                               &inode->is_directory);
    inode->is_valid = !error;
    return error;
}

static void expect_as_written(const struct cached_inode *inode, struct workload *writer) {
    uint64_t digest;
    bool is_directory;
    expect_ok(digest_inode(writer->meta, inode->ino, &digest, &is_directory));
    expect_equal(inode->digest, digest);
}

static uint64_t look_up(struct follower *follower, struct cached_inode *directory, int name) {
    if (directory->entries[name] != UNKNOWN)
        return directory->entries[name];
    struct stat status = {0};
    int error = meta_lookup(follower->meta, directory->ino, model_name(name), &status);
    expect(!error || error == -ENOENT);
    if (!error)
        adopt(follower, status.st_ino);
    if (error || !meta_may_have_other_names(follower->meta, status.st_ino))
        directory->entries[name] = (int64_t)status.st_ino;
    return status.st_ino;
}

static void compare(struct follower *follower, struct workload *writer,
                    const struct model_node *node) {
    struct cached_inode *inode = find(follower, node->ino);
    expect(inode);
    inode->is_reached = true;
    expect_ok(load(follower, inode));
    expect_as_written(inode, writer);
    for (int i = 0; inode->is_directory && i < MODEL_NAMES; i++) {
        expect_equal(look_up(follower, inode, i), node->entries[i] ? node->entries[i]->ino : 0);
        if (node->entries[i])
            compare(follower, writer, node->entries[i]);
    }
}

static bool has_name(const struct model *model, uint64_t ino) {
    for (int i = 0; i < MODEL_NODES; i++) {
        if (model->nodes[i].mode && model->nodes[i].ino == ino && model->nodes[i].nlink > 0)
            return true;
    }
    return false;
}

/* As programs would that have them open, before anyone has looked up their new names. */
static void use_by_number(struct follower *follower, struct workload *writer, bool was_swept) {
    for (int i = 0; i < CACHED_INODES; i++) {
        struct cached_inode *inode = &follower->inodes[i];
        if (!inode->ino || random_one_in(&writer->random, 2))
            continue;
        struct inode home = {0};
        bool is_lost = node_table_locate(follower->meta->nodes, inode->ino, &home) == 0 &&
                       home.home == HOME_LOST;
        int error = load(follower, inode);
        if (!has_name(&writer->model, inode->ino))
            expect_equal(error, -ESTALE);
        else if (!error)
            expect_as_written(inode, writer);
        else
            expect(error == -ESTALE && was_swept);
        follower->gone_files += error != 0;
        follower->moved_files += is_lost && !error;
    }
}

static void forget_unreached(struct follower *follower) {
    for (int i = 0; i < CACHED_INODES; i++) {
        struct cached_inode *inode = &follower->inodes[i];
        if (inode->ino && !inode->is_reached) {
            meta_forget(follower->meta, inode->ino, 1);
            inode->ino = 0;
        }
        inode->is_reached = false;
    }
}

/* Returns whether the news was sweeping. */
static bool follow(struct follower *follower) {
    const struct bulk_observer observer = {inode_changed, entry_changed, follower};
    struct news *news;
    int result = news_gather(follower->meta, SILT_LOOK_THOROUGHLY, true, &news);
    expect_that(result, >=, 0);
    if (result == 0)
        return false;
    expect_ok(news_complete(news));
    news_apply(news);
    news_tell(news, &observer);
    bool is_sweeping = news_is_sweeping(news);
    if (is_sweeping)
        expect_ok(news_tell_everything(follower->meta, &observer));
    news_free(news);
    follower->sweeps += is_sweeping;
    return is_sweeping;
}

/* The writer has no grace period, and the follower loses its copies, so no old state can be read.
 */
TEST_EACH(a_followers_cache_is_told_of_every_change_and_of_little_else, 4) {
    static struct workload writer;
    static struct follower follower;
    static struct versions versions;
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    workload_start_on(&writer, medium, store_tiny_options(), test_seed() + _i);
    expect_ok(meta_sync(writer.meta));
    follower.db = medium_open_elsewhere(medium);
    expect_ok(meta_open(follower.db, &(struct silt_options){.read_only = true}, &follower.meta));
    adopt(&follower, META_ROOT);
    for (int round = 0; round < 300 * test_scale(); round++) {
        test_context("round %d", round);
        for (uint64_t left = random_below(&writer.random, round % 8 ? 8 : 80); left > 0; left--)
            versions_step(&versions, &writer);
        if (random_one_in(&writer.random, 6))
            store_compact(writer.db);
        expect_ok(meta_sync(writer.meta));
        remove_tree("other/copies");
        uint64_t loads = follower.loads;
        bool is_swept = follow(&follower);
        use_by_number(&follower, &writer, is_swept);
        compare(&follower, &writer, &writer.model.nodes[0]);
        follower.loads = is_swept ? loads : follower.loads; /* a rollback changes everything */
        forget_unreached(&follower);
        expect_equal(meta_file_count(follower.meta), meta_file_count(writer.meta));
    }
    expect_that(follower.hits, >, 4 * follower.loads);
    expect(follower.moved_files > 0 && follower.gone_files > 0 && follower.sweeps > 0);
    expect_equal(store_stats(follower.db).bucket.puts + store_stats(follower.db).bucket.deletes, 0);
    meta_close(follower.meta);
    expect_ok(silt_close(follower.db));
    versions_finish(&versions);
    workload_finish(&writer);
}

/* ---- Removals in large directories ---- */

enum { DIRECTORIES = 3, FILES = 100 };

/* Both hosts hold a reference to each of its inodes. */
struct grove {
    struct meta *writer, *follower;
    uint64_t directories[DIRECTORIES], files[DIRECTORIES][FILES]; /* 0 for one that is absent */
    struct number_map told;
};

static const char *file_name(int file) {
    static char name[16];
    snprintf(name, sizeof name, "%d", file);
    return name;
}

static uint64_t make(struct meta *meta, uint64_t parent, const char *name, uint32_t type) {
    struct stat status;
    expect_ok(meta_make(meta, parent, name, &(struct meta_new){.mode = type | 0700}, &status));
    return status.st_ino;
}

static bool note_inode(void *grove, uint64_t ino, bool with_data) {
    if (with_data)
        bitmap_add(&((struct grove *)grove)->told, ino);
    return true;
}

static void ignore_entry(void *grove, uint64_t parent, const char *name) {
    (void)grove, (void)parent, (void)name;
}

/* Returns the number of lookups that it took to find the removals. */
static uint64_t follow_grove(struct grove *grove) {
    struct news *news;
    expect_ok(meta_sync(grove->writer));
    expect_equal(news_gather(grove->follower, SILT_LOOK_THOROUGHLY, true, &news), 1);
    uint64_t gets = store_stats(grove->follower->db).gets;
    expect_ok(news_complete(news));
    gets = store_stats(grove->follower->db).gets - gets;
    news_apply(news);
    number_map_free(&grove->told);
    news_tell(news, &(struct bulk_observer){note_inode, ignore_entry, grove});
    news_free(news);
    for (int i = 0; i < DIRECTORIES; i++) {
        struct stat status;
        expect_ok(meta_lookup(grove->follower, META_ROOT, file_name(i), &status));
        for (int file = 0; file < FILES; file++)
            expect_equal(
                meta_lookup(grove->follower, grove->directories[i], file_name(file), &status),
                grove->files[i][file] ? 0 : -ENOENT);
    }
    return gets;
}

/* Names come and go in equal numbers too, which leaves a directory's size as it was. */
TEST(files_are_looked_up_again_only_where_a_merge_has_dropped_a_removal) {
    static struct grove grove;
    static struct workload writer;
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    workload_start_on(&writer, medium,
                      (struct silt_options){.foreground = true, .grace_ms = 600000}, test_seed());
    grove.writer = writer.meta;
    expect_ok(meta_sync(grove.writer));
    struct silt *db = medium_open_elsewhere(medium);
    expect_ok(meta_open(db, &(struct silt_options){.read_only = true}, &grove.follower));
    for (int i = 0; i < DIRECTORIES; i++) {
        grove.directories[i] = make(grove.writer, META_ROOT, file_name(i), S_IFDIR);
        for (int file = 0; file < FILES; file += 1 + file % 2)
            grove.files[i][file] =
                make(grove.writer, grove.directories[i], file_name(file), S_IFREG);
    }
    store_compact(writer.db);
    follow_grove(&grove);
    int cheap_rounds = 0;
    for (int round = 0; round < 60 * test_scale(); round++) {
        test_context("round %d", round);
        uint64_t gone[4] = {0};
        for (int change = 0; change < COUNT_OF(gone); change++) {
            int i = round % DIRECTORIES, file = (int)random_below(&writer.random, FILES);
            uint64_t *ino = &grove.files[i][file];
            if (*ino)
                expect_ok(meta_unlink(grove.writer, grove.directories[i], file_name(file)));
            gone[change] = meta_is_referenced(grove.follower, *ino) ? *ino : 0;
            *ino = *ino && random_one_in(&writer.random, 2)
                       ? 0
                       : make(grove.writer, grove.directories[i], file_name(file), S_IFREG);
        }
        uint64_t merges = store_stats(writer.db).merges;
        if (random_one_in(&writer.random, 2))
            store_compact(writer.db);
        else
            expect_ok(silt_flush(writer.db));
        uint64_t gets = follow_grove(&grove);
        for (int change = 0; change < COUNT_OF(gone); change++)
            expect(!gone[change] || bitmap_has(&grove.told, gone[change]));
        if (merges == store_stats(writer.db).merges)
            expect_that(gets, <, 20);
        cheap_rounds += gets < 20;
    }
    expect_that(cheap_rounds, >, 10);
    number_map_free(&grove.told);
    meta_close(grove.follower);
    expect_ok(silt_close(db));
    workload_finish(&writer);
}
