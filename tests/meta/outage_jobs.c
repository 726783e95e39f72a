/* Digests leave out what comes from the clock, and are sums so that order does not count. */
#include "tests/meta/outage_jobs.h"

#include "meta/check/check.h"
#include "meta/item/keys.h"
#include "meta/search/query/query.h"
#include "meta/version/version.h"
#include "tests/support/pipe.h"
#include "tests/support/search_oracle.h"

enum { FILES = 12, CHUNK = 64 * KIB, LARGE_BYTES = CHUNK + 5000, XATTR_BYTES = 3000 };

static uint8_t large[LARGE_BYTES]; /* words, and then spaces */
static struct buffer stream;       /* from v1 to v2 */

static void put_texts(struct rig *rig, uint64_t *random, int first, int step) {
    for (int i = first; i < FILES; i += step) {
        char path[16];
        struct buffer text = {0};
        snprintf(path, sizeof path, "%s/f%d", i % 2 ? "d" : "d/e", i);
        buffer_put_bytes(&text, "common ", strlen("common "));
        oracle_make_text(random, 12, &text);
        rig_put_bytes(rig, path, buffer_slice(&text));
        buffer_free(&text);
    }
}

static void put_first_version(struct rig *rig, uint64_t *random) {
    static const char *const directories[] = {"d", "d/e", "old", "old/a", "old/a/b"};
    for (int i = 0; i < COUNT_OF(directories); i++)
        expect_ok(rig_make(rig, directories[i], S_IFDIR));
    put_texts(rig, random, 0, 1);
    rig_put(rig, "old/a/b/leaf", "common leaf");
    rig_put_bytes(rig, "large", (struct slice){large, sizeof large});
    rig_put_bytes(rig, "doomed", (struct slice){large, sizeof large});
    rig_put_bytes(rig, "linked", (struct slice){large, 6000});
    expect_ok(meta_setxattr(rig->meta, rig_find(rig, "linked"), "user.x", large, XATTR_BYTES, 0));
    expect_ok(rig_link(rig, "linked", "d/link"));
    expect_ok(rig_link(rig, "d/f1", "twin"));
}

struct rig job_build(void) {
    uint64_t random = test_seed();
    memset(large, ' ', sizeof large);
    random_fill(&random, large + 100, 16);
    for (int i = 100; i < 116; i++)
        large[i] = 'a' + large[i] % 26;
    memcpy(large + LARGE_BYTES - sizeof "common", "common", sizeof "common");
    large[LARGE_BYTES - 1] = '\n';

    struct rig rig = {.options = store_tiny_options(), .tuning = TINY_TUNING};
    rig.options.cache_bytes = 1;
    rig.options.block_bytes = 128;
    rig_start(&rig, 8 * MIB);
    put_first_version(&rig, &random);
    rig_catch_up(&rig, true);
    expect_ok(snapshot_create(rig.meta, "v1"));
    store_compact(rig.db);
    put_texts(&rig, &random, 1, 4);
    expect_ok(rig_write(&rig, "large", LARGE_BYTES, 10, slice_of_text("patch")));
    expect_ok(rig_rename(&rig, "d/e", "moved", 0));
    expect_ok(rig_remove_tree(&rig, "old"));
    expect_ok(rig_unlink(&rig, "doomed"));
    expect_ok(snapshot_create(rig.meta, "v2"));
    stream = pipe_send(rig.meta, "v1", "v2", (struct silt_place){0});
    rig_put(&rig, "late", "common late");
    expect_ok(silt_flush(rig.db));
    rig_put(&rig, "latest", "common latest");
    rig_close(&rig);
    return rig;
}

struct sim_disk *job_build_replica(const struct rig *origin) {
    struct rig rig = {.disk = sim_disk_copy(origin->disk), .options = origin->options};
    rig_open(&rig);
    expect_ok(snapshot_rollback(rig.meta, "v1"));
    expect_ok(silt_flush(rig.db));
    rig_close(&rig);
    return rig.disk;
}

/* ---- Jobs that read ---- */

static int add_member(void *digest, const struct member *member) {
    uint64_t numbers =
        hash_pair(hash_pair(member->kind, member->mode), hash_pair(member->size, member->offset));
    *(uint64_t *)digest +=
        checksum(member->path, checksum(member->data, checksum(member->xattrs, numbers)));
    return 0;
}

static void ignore_complaint(void *context, struct slice path, const char *reason) {
    (void)context, (void)path, (void)reason;
}

/* It would go on past damage, which an outage must not pass for. */
int job_export(struct rig *rig, uint64_t *digest) {
    struct export_request request = {add_member, (void *[]){digest}, 1, .goes_on = true,
                                     .complain = ignore_complaint};
    int error = export_tree(rig->meta, META_ROOT, "", &request);
    *digest += meta_file_count(rig->meta);
    return error;
}

static bool add_entry(void *digest, const struct meta_entry *entry) {
    const struct stat *status = &entry->attributes;
    *(uint64_t *)digest += checksum(slice_of_text(entry->name),
                                    hash_pair(status->st_ino, status->st_mode + status->st_nlink));
    return true;
}

int job_list(struct rig *rig, uint64_t *digest) {
    struct stat status;
    int error = list_members(rig->meta, META_ROOT, "", add_member, digest);
    if (!error)
        error = meta_lookup(rig->meta, META_ROOT, "d", &status);
    return error ? error : meta_list(rig->meta, status.st_ino, 0, true, add_entry, digest);
}

static int add_snapshot(void *digest, const struct silt_snapshot_info *info) {
    *(uint64_t *)digest += hash_pair(info->sequence, info->exclusive_bytes);
    return 0;
}

int job_measure(struct rig *rig, uint64_t *digest) {
    struct tree_usage usage;
    int error = usage_measure(rig->meta, META_ROOT, &(struct usage_request){0}, &usage);
    *digest = checksum((struct slice){(const uint8_t *)&usage, sizeof usage}, 0);
    return error ? error : silt_snapshot_list(rig->db, true, add_snapshot, digest);
}

static int add_difference(void *digest, const struct difference *difference) {
    *(uint64_t *)digest +=
        checksum(difference->path, checksum(difference->old_path, difference->kind));
    return 0;
}

static int add_bytes(void *digest, struct slice bytes) {
    *(uint64_t *)digest += checksum(bytes, 0);
    return 0;
}

static int compare_versions(struct rig *rig, bool sends, uint64_t *digest) {
    struct meta *older = NULL, *newer = NULL;
    int error = meta_open_snapshot(rig->meta, "v1", &older);
    if (!error)
        error = meta_open_snapshot(rig->meta, "v2", &newer);
    if (!error)
        error = sends ? send_stream(older, newer, (struct silt_place){0}, add_bytes, digest)
                      : diff_trees(older, newer, add_difference, digest);
    meta_close(older);
    meta_close(newer);
    return error;
}

int job_diff(struct rig *rig, uint64_t *digest) {
    return compare_versions(rig, false, digest);
}

int job_send(struct rig *rig, uint64_t *digest) {
    return compare_versions(rig, true, digest);
}

static bool add_scrubbed(void *digest, const struct scrub_item *item) {
    *(uint64_t *)digest += hash_pair(item->child, item->damaged);
    return true;
}

int job_scrub(struct rig *rig, uint64_t *digest) {
    int result = 0;
    for (uint64_t ino = META_ROOT; result == 0 && ino < 2 * FILES; ino++)
        result = scrub_inode(rig->db, ino, &(struct scrub_place){0}, add_scrubbed, digest);
    return result;
}

int job_check(struct rig *rig, uint64_t *digest) {
    struct check_result result;
    struct check_options options = {.say = note_finding, .context = &rig->transcript};
    int error = check_run(rig->db, &options, &result);
    *digest = hash_pair(result.files, hash_pair(result.repairable, result.losses));
    return error;
}

/* ---- Jobs that write ---- */

static int add_hit(void *digest, const struct search_hit *hit) {
    *(uint64_t *)digest += checksum(hit->path, checksum(hit->line, hit->line_number));
    return 0;
}

int job_search(struct rig *rig, uint64_t *digest) {
    static struct query query;
    expect(query_parse("common", &query, &(struct query_fault){0}));
    int result = search_catch_up(rig->search, silt_sequence(rig->db), false, UINT64_MAX);
    return result < 0 ? result
                      : search_run(rig->search,
                                   &(struct search_request){&query, META_ROOT, true, UINT64_MAX,
                                                            true, add_hit, digest});
}

/* A linked file that is as it was, a link that is there, a hole over data, and a new file. */
int job_import(struct rig *rig, uint64_t *digest) {
    struct stat linked;
    int error = meta_lookup(rig->meta, META_ROOT, "linked", &linked);
    struct importer *importer;
    if (!error)
        error = import_begin(rig->meta, META_ROOT,
                             &(struct import_options){.complain = ignore_complaint}, &importer);
    if (error)
        return error;
    struct buffer xattrs = {0};
    member_xattr_encode(slice_of_text("user.x"), (struct slice){large, XATTR_BYTES}, &xattrs);
    const struct member members[] = {
        {MEMBER_WHOLE, slice_of_text("linked"), S_IFREG, .size = 6000, .mtime = linked.st_mtim,
         .xattrs = buffer_slice(&xattrs), .data = {large, 6000}},
        {MEMBER_LINK, slice_of_text("twin"), .data = slice_of_text("d/f1")},
        {MEMBER_START, slice_of_text("large"), S_IFREG, .size = LARGE_BYTES},
        {MEMBER_PIECE, .offset = CHUNK, .data = slice_of_text("tail")},
        {.kind = MEMBER_END},
        {MEMBER_WHOLE, slice_of_text("d/new"), S_IFREG, .size = 3, .data = slice_of_text("new")}};
    for (int i = 0; !error && i < COUNT_OF(members); i++)
        error = import_member(importer, &members[i]);
    struct import_counts counts;
    error = import_end(importer, &counts);
    buffer_free(&xattrs);
    *digest = counts.skipped;
    return error;
}

static int count_item(void *count, const struct silt_item *item) {
    (void)item;
    ++*(uint64_t *)count;
    return 0;
}

/* The sweeper reports nothing, so a second call is what shows that it has kept its place. */
int job_free(struct rig *rig, uint64_t *digest) {
    sweeper_finish(rig->sweeper);
    sweeper_finish(rig->sweeper);
    int error = meta_reap(rig->meta);
    for (uint64_t group = 0; !error && group < 2 * FILES; group++)
        error = silt_scan(rig->db, group, 0, SILT_SCAN_KEYS, count_item, digest);
    return error;
}

/* It goes on where it stopped, once. */
int job_compact(struct rig *rig, uint64_t *digest) {
    struct silt_progress progress = {0};
    int error = 0;
    for (int failures = 0; !progress.finished && failures < 2; failures += error != 0)
        error = silt_compact(rig->db, &progress);
    *digest = store_stats(rig->db).hash.count + store_stats(rig->db).log.items;
    return error;
}

/* The stream renames a directory that is referenced meanwhile. */
int job_receive(struct rig *rig, uint64_t *digest) {
    static struct stat moved;
    int error = 0;
    if (store_stats(rig->db).snapshots == 1) {
        error = meta_lookup(rig->meta, META_ROOT, "d", &moved);
        if (!error)
            error = meta_lookup(rig->meta, moved.st_ino, "e", &moved);
        if (!error)
            error = pipe_receive(rig->meta, buffer_slice(&stream), NULL);
    }
    *digest = store_stats(rig->db).snapshots;
    return error ? error : meta_getattr(rig->meta, moved.st_ino, &(struct stat){0});
}

int job_roll_back(struct rig *rig, uint64_t *digest) {
    int error = store_stats(rig->db).snapshots == 1 ? 0 : snapshot_rollback(rig->meta, "v1");
    *digest = store_stats(rig->db).snapshots;
    return error;
}

int job_delete_snapshots(struct rig *rig, uint64_t *digest) {
    int error = store_stats(rig->db).snapshots == 2 ? snapshot_delete(rig->meta, "v2") : 0;
    if (!error && store_stats(rig->db).snapshots == 1)
        error = snapshot_delete(rig->meta, "v1");
    if (!error)
        error = meta_reap(rig->meta);
    return error ? error : job_free(rig, digest);
}

static int add_item(void *digest, const struct silt_item *item) {
    *(uint64_t *)digest += checksum((struct slice){item->key.name, item->key.name_size},
                                    hash_pair(item->value_size, item->error + item->is_stale));
    return 0;
}

/* With no walk before it, the merge alone decides which items are lost. */
int job_drop_damage(struct rig *rig, uint64_t *digest) {
    int error = 0;
    for (struct silt_progress progress = {0}; !error && !progress.finished;)
        error = silt_verify(rig->db, &progress, &(struct silt_findings){0});
    if (!error)
        error = silt_repair(rig->db, SILT_REPAIR_DROPPING);
    for (uint64_t group = 0; !error && group < 2 * FILES; group++)
        error = silt_scan(rig->db, group, 0, SILT_SCAN_SALVAGE, add_item, digest);
    return error;
}

int job_repair(struct rig *rig, uint64_t *digest) {
    int error = check_repair(rig->db, &(struct check_options){0});
    *digest = store_stats(rig->db).needs_check;
    return error;
}
