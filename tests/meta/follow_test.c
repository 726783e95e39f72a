/* A follower with a cache that keeps everything until it is told otherwise, as the kernel does. */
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
        use_by_number(&follower, &writer, follow(&follower));
        compare(&follower, &writer, &writer.model.nodes[0]);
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
