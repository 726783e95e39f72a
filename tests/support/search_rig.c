/* Opening the layers, and the file operations that the search tests need. */
#include "tests/support/search_rig.h"

#include <limits.h>

#include "meta/item/keys.h"
#include "meta/search/query/query.h"

enum { HITS_MAX = 64, HIT_BYTES = 32 };

void rig_start(struct rig *rig, uint64_t disk_bytes) {
    rig->disk = store_format(disk_bytes, true, (struct silt_format_options){0});
    struct silt *db = store_open(rig->disk, rig->options);
    expect_ok(meta_format(db, 0, 0));
    expect_ok(silt_close(db));
    rig_open(rig);
    expect_ok(search_turn_on(rig->search));
}

void rig_finish(struct rig *rig) {
    rig_close(rig);
    struct silt *db = store_open(rig->disk, (struct silt_options){.read_only = true});
    expect_sound(db);
    expect_ok(silt_close(db));
    sim_disk_free(rig->disk);
}

void rig_open(struct rig *rig) {
    struct silt_options options = rig->options;
    options.reporter = transcript_reporter(&rig->transcript);
    rig->db = store_open(rig->disk, options);
    expect_ok(meta_open(rig->db, &options, &rig->meta));
    expect_ok(sweeper_start(rig->meta, (struct bulk_observer){0}, &rig->sweeper));
    expect_ok(search_open(rig->meta, rig->tuning, &rig->search));
}

void rig_close(struct rig *rig) {
    search_close(rig->search);
    sweeper_stop(rig->sweeper);
    meta_close(rig->meta);
    expect_ok(silt_close(rig->db));
}

void rig_reopen(struct rig *rig) {
    rig_close(rig);
    rig_open(rig);
}

int rig_try_to_catch_up(struct rig *rig, bool rests) {
    return search_catch_up(rig->search, silt_sequence(rig->db), rests, UINT64_MAX);
}

void rig_catch_up(struct rig *rig, bool rests) {
    expect_equal(rig_try_to_catch_up(rig, rests), 1);
}

struct search_status rig_status(struct rig *rig) {
    struct search_status status;
    expect_ok(search_status(rig->search, true, &status));
    return status;
}

static int count_item(void *count, const struct silt_item *item) {
    (void)item;
    ++*(uint64_t *)count;
    return 0;
}

uint64_t rig_count_items(struct rig *rig, uint64_t group, uint64_t end_group) {
    uint64_t count = 0;
    for (; group < end_group; group++)
        expect_ok(silt_scan(rig->db, group, 0, SILT_SCAN_KEYS, count_item, &count));
    return count;
}

/* ---- Files ---- */

uint64_t rig_find_parent(struct rig *rig, const char *path, const char **name) {
    const char *slash = strrchr(path, '/');
    char directory[PATH_MAX];
    snprintf(directory, sizeof directory, "%.*s", slash ? (int)(slash - path) : 0, path);
    *name = slash ? slash + 1 : path;
    return rig_find(rig, directory);
}

uint64_t rig_find(struct rig *rig, const char *path) {
    if (!*path)
        return META_ROOT;
    const char *name;
    struct stat status;
    uint64_t parent = rig_find_parent(rig, path, &name);
    return parent && meta_lookup(rig->meta, parent, name, &status) == 0 ? status.st_ino : 0;
}

int rig_make(struct rig *rig, const char *path, uint32_t type) {
    const char *name;
    struct stat status;
    uint64_t parent = rig_find_parent(rig, path, &name);
    return parent ? meta_make(rig->meta, parent, name, &(struct meta_new){.mode = type}, &status)
                  : -ENOENT;
}

/* The access time tells versions apart in the programs whose clock stands still. */
int rig_write(struct rig *rig, const char *path, uint64_t size, uint64_t offset,
              struct slice bytes) {
    int error = rig_make(rig, path, S_IFREG);
    if (error && error != -EEXIST)
        return error;
    uint64_t ino = rig_find(rig, path);
    struct stat status = {.st_size = (off_t)size, .st_atim.tv_sec = (time_t)silt_sequence(rig->db)};
    error = meta_setattr(rig->meta, ino, META_SET_SIZE | META_SET_ATIME, &status);
    return error ? error : meta_write(rig->meta, ino, offset, bytes.data, bytes.size, 0);
}

int rig_rename(struct rig *rig, const char *from, const char *to, uint32_t flags) {
    struct meta_rename request = {.flags = flags};
    request.from_parent = rig_find_parent(rig, from, &request.from_name);
    request.to_parent = rig_find_parent(rig, to, &request.to_name);
    return request.from_parent && request.to_parent ? meta_rename(rig->meta, &request) : -ENOENT;
}

int rig_link(struct rig *rig, const char *from, const char *to) {
    const char *name;
    struct stat status;
    uint64_t ino = rig_find(rig, from), parent = rig_find_parent(rig, to, &name);
    return ino && parent ? meta_link(rig->meta, ino, parent, name, &status) : -ENOENT;
}

int rig_unlink(struct rig *rig, const char *path) {
    const char *name;
    uint64_t parent = rig_find_parent(rig, path, &name);
    return parent ? meta_unlink(rig->meta, parent, name) : -ENOENT;
}

int rig_remove_tree(struct rig *rig, const char *path) {
    const char *name;
    uint64_t ino = rig_find(rig, path), parent = rig_find_parent(rig, path, &name);
    return ino ? sweeper_remove(rig->sweeper, parent, name, ino) : -ENOENT;
}

void rig_put_bytes(struct rig *rig, const char *path, struct slice bytes) {
    expect_ok(rig_write(rig, path, 0, 0, bytes));
}

void rig_put(struct rig *rig, const char *path, const char *text) {
    rig_put_bytes(rig, path, slice_of_text(text));
}

/* ---- Asking ---- */

int rig_search(struct rig *rig, const char *query, const char *target,
               struct search_request request) {
    struct query parsed;
    struct query_fault fault;
    struct stat status;
    if (!query_parse(query, &parsed, &fault))
        fail_test("%s: %s", query, fault.reason);
    request.query = &parsed;
    request.target = rig_find(rig, target);
    expect_ok(meta_getattr(rig->meta, request.target, &status));
    request.is_directory = S_ISDIR(status.st_mode);
    request.limit = UINT64_MAX;
    return search_run(rig->search, &request);
}

struct hit_list {
    size_t count;
    char paths[HITS_MAX][HIT_BYTES];
};

static int add_hit(void *context, const struct search_hit *hit) {
    struct hit_list *list = context;
    expect(list->count < HITS_MAX && hit->path.size < HIT_BYTES);
    memcpy(list->paths[list->count++], hit->path.data, hit->path.size);
    return 0;
}

static int compare_paths(const void *a, const void *b) {
    return strcmp(a, b);
}

const char *rig_hits(struct rig *rig, const char *query) {
    static char text[HITS_MAX * HIT_BYTES];
    struct hit_list list = {0};
    expect_ok(
        rig_search(rig, query, "", (struct search_request){.visit = add_hit, .context = &list}));
    qsort(list.paths, list.count, HIT_BYTES, compare_paths);
    char *end = stpcpy(text, "");
    for (size_t i = 0; i < list.count; i++)
        end = stpcpy(stpcpy(end, i ? " " : ""), list.paths[i]);
    return text;
}
