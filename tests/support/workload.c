/* Each operation works out from the model what must happen, tries it, and updates the model. */
#include "tests/support/workload.h"
#include "meta/bulk/bulk.h"
#include "meta/item/keys.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { CHUNK = 64 << 10 };

static uint8_t bytes[MODEL_FILE_MAX];

static uint64_t below(struct workload *w, uint64_t limit) {
    return random_below(&w->random, limit);
}

/* A node in use of the given type, or of any if that is 0. Null if there is none. */
static struct model_node *pick(struct workload *w, uint32_t type) {
    struct model_node *found = NULL;
    for (int i = 0, count = 0; i < MODEL_NODES; i++) {
        struct model_node *node = &w->model.nodes[i];
        if (node->mode && (!type || (node->mode & S_IFMT) == type) && below(w, ++count) == 0)
            found = node;
    }
    return found;
}

static struct model_node *free_node(struct workload *w) {
    for (int i = 0; i < MODEL_NODES; i++) {
        if (!w->model.nodes[i].mode)
            return &w->model.nodes[i];
    }
    return NULL;
}

/* Usually one that the directory has. */
static int pick_name(struct workload *w, const struct model_node *directory) {
    int name = (int)below(w, MODEL_NAMES);
    for (int tries = 0; tries < 8 && !directory->entries[name]; tries++)
        name = (int)below(w, MODEL_NAMES);
    return name;
}

/* Often at or beside the edge of a page or a chunk, or the end of the file. */
static uint64_t pick_offset(struct workload *w, const struct model_node *file) {
    uint64_t edges[] = {0, 4096, CHUNK * below(w, 3), file->data.size, file->data.size};
    uint64_t offset = edges[below(w, COUNT_OF(edges))];
    if (below(w, 2))
        offset = below(w, 2) ? offset + random_skewed(&w->random, 16)
                             : offset - min_u64(offset, random_skewed(&w->random, 16));
    return min_u64(offset, MODEL_FILE_MAX / 2);
}

/* Whether the model should now change. */
static bool happened(struct workload *w, int64_t result, int expected, const char *operation) {
    if (result < 0 && result != expected && w->device_failed)
        return expected == 0;
    if (result < 0 && result == w->tolerated_error) {
        w->tolerated_count++;
        return false;
    }
    if ((result < 0 ? result : 0) != expected)
        fail_test("%s gave %jd instead of %d", operation, (intmax_t)result, expected);
    return result >= 0;
}

static void attach(struct model_node *directory, int name, struct model_node *node) {
    expect(node);
    directory->entries[name] = node;
    directory->nlink += S_ISDIR(node->mode);
    node->parent = directory;
}

static struct model_node *detach(struct model_node *directory, int name) {
    struct model_node *node = directory->entries[name];
    expect(node);
    directory->entries[name] = NULL;
    directory->nlink -= S_ISDIR(node->mode);
    return node;
}

static void drop_link(struct model_node *node) {
    node->nlink = S_ISDIR(node->mode) ? 0 : node->nlink - 1;
}

/* Null `data` means zeros. */
static void overlay(struct model_node *file, uint64_t offset, const void *data, size_t size) {
    size_t old_size = file->data.size;
    if (offset + size > old_size) {
        file->data.size = offset + size;
        file->data.data = reallocarray(file->data.data, file->data.size, 1);
        expect(file->data.data);
        memset(file->data.data + old_size, 0, file->data.size - old_size);
    }
    if (size && data)
        memcpy(file->data.data + offset, data, size);
    else if (size)
        memset(file->data.data + offset, 0, size);
    file->data_digest = model_digest_bytes(file->data.data, file->data.size);
}

static int vacancy(const struct model_node *directory, int name) {
    if (directory->nlink == 0)
        return -ENOENT;
    return directory->entries[name] ? -EEXIST : 0;
}

static void do_make(struct workload *w) {
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO};
    struct model_node *directory = pick(w, S_IFDIR), *node = free_node(w);
    int name = (int)below(w, MODEL_NAMES);
    struct meta_new what = {.mode = types[below(w, COUNT_OF(types))] | 0777,
                            .uid = below(w, 3),
                            .target = model_name((int)below(w, MODEL_NAMES))};
    struct stat status = {0};
    if (!node || !happened(w, meta_make(w->meta, directory->ino, model_name(name), &what, &status),
                           vacancy(directory, name), "make"))
        return;
    *node = (struct model_node){.mode = what.mode,
                                .uid = what.uid,
                                .nlink = S_ISDIR(what.mode) ? 2 : 1,
                                .atime = MODEL_TIME_MAX,
                                .ino = status.st_ino};
    if (S_ISLNK(what.mode))
        overlay(node, 0, what.target, strlen(what.target));
    attach(directory, name, node);
}

static void do_link(struct workload *w) {
    struct model_node *directory = pick(w, S_IFDIR), *node = pick(w, 0);
    int name = (int)below(w, MODEL_NAMES), expected = vacancy(directory, name);
    if (!expected && (S_ISDIR(node->mode) || node->nlink == 0))
        expected = S_ISDIR(node->mode) ? -EPERM : -ENOENT;
    struct stat status;
    int result = meta_link(w->meta, node->ino, directory->ino, model_name(name), &status);
    if (result == 0)
        meta_forget(w->meta, node->ino, 1);
    if (happened(w, result, expected, "link")) {
        attach(directory, name, node);
        node->nlink++;
    }
}

static int removability(const struct model_node *node, bool as_directory) {
    if (!node)
        return -ENOENT;
    if (S_ISDIR(node->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return model_entry_count(node) ? -ENOTEMPTY : 0;
}

static void do_remove(struct workload *w) {
    struct model_node *directory = pick(w, S_IFDIR);
    int name = pick_name(w, directory);
    bool as_directory = below(w, 4) == 0;
    int result =
        (as_directory ? meta_rmdir : meta_unlink)(w->meta, directory->ino, model_name(name));
    if (happened(w, result, removability(directory->entries[name], as_directory), "remove"))
        drop_link(detach(directory, name));
}

static bool is_within(const struct model_node *directory, const struct model_node *ancestor) {
    while (directory && directory != ancestor)
        directory = directory->parent;
    return directory != NULL;
}

static void do_rename(struct workload *w) {
    static const uint32_t all_flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    struct model_node *from = pick(w, S_IFDIR), *to = below(w, 2) ? from : pick(w, S_IFDIR);
    int from_name = pick_name(w, from), to_name = (int)below(w, MODEL_NAMES), expected = 0;
    struct model_node *source = from->entries[from_name], *target = to->entries[to_name];
    uint32_t flags = all_flags[below(w, COUNT_OF(all_flags))];
    bool exchanges = flags == RENAME_EXCHANGE;
    if (!source || to->nlink == 0 || (exchanges && !target))
        expected = -ENOENT;
    else if (target && flags == RENAME_NOREPLACE)
        expected = -EEXIST;
    else if (source != target && (is_within(to, source) || (exchanges && is_within(from, target))))
        expected = -EINVAL;
    else if (source != target && target && !exchanges)
        expected = removability(target, S_ISDIR(source->mode));

    struct meta_rename request = {from->ino, model_name(from_name), to->ino, model_name(to_name),
                                  .flags = flags};
    if (!happened(w, meta_rename(w->meta, &request), expected, "rename") || source == target)
        return;
    detach(from, from_name);
    if (target && exchanges)
        attach(from, from_name, detach(to, to_name));
    else if (target)
        drop_link(detach(to, to_name));
    attach(to, to_name, source);
}

static void do_write(struct workload *w) {
    struct model_node *file = pick(w, S_IFREG);
    if (!file)
        return;
    uint64_t offset = pick_offset(w, file), size = 1 + random_skewed(&w->random, 17);
    random_content(&w->random, bytes, size);
    if (happened(w, meta_write(w->meta, file->ino, offset, bytes, size, 0), 0, "write"))
        overlay(file, offset, bytes, size);
}

static void do_truncate(struct workload *w) {
    struct model_node *file = pick(w, S_IFREG);
    if (!file)
        return;
    uint64_t size = pick_offset(w, file);
    struct stat wanted = {.st_size = (off_t)size};
    if (happened(w, meta_setattr(w->meta, file->ino, META_SET_SIZE, &wanted), 0, "truncate")) {
        file->data.size = min_u64(file->data.size, size);
        overlay(file, size, NULL, 0);
    }
}

static void do_fallocate(struct workload *w) {
    static const uint32_t modes[] = {0, FALLOC_FL_ZERO_RANGE,
                                     FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
                                     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE};
    struct model_node *file = pick(w, S_IFREG);
    if (!file)
        return;
    uint32_t mode = modes[below(w, COUNT_OF(modes))];
    uint64_t offset = pick_offset(w, file), end = offset + 1 + random_skewed(&w->random, 17);
    if (!happened(w, meta_fallocate(w->meta, file->ino, mode, offset, end - offset), 0,
                  "fallocate"))
        return;
    if (mode & FALLOC_FL_KEEP_SIZE)
        end = min_u64(end, file->data.size);
    offset = mode ? min_u64(offset, end) : end;
    overlay(file, offset, NULL, end - offset);
}

/* Whatever SEEK_DATA skips must be zeros. */
static void do_read(struct workload *w) {
    struct model_node *file = pick(w, S_IFREG);
    if (!file)
        return;
    uint64_t offset = pick_offset(w, file), size = random_skewed(&w->random, 18);
    uint64_t left = file->data.size - min_u64(offset, file->data.size);
    int64_t got = meta_read(w->meta, file->ino, offset, bytes, size);
    if (happened(w, got, 0, "read") && got >= 0) {
        expect_equal(got, min_u64(size, left));
        expect(got == 0 || memcmp(bytes, file->data.data + offset, got) == 0);
    }
    int64_t data = meta_seek(w->meta, file->ino, offset, SEEK_DATA);
    data = data == -ENXIO ? (int64_t)file->data.size : data;
    for (happened(w, data, 0, "seek"); (int64_t)offset < data; offset++)
        expect(file->data.data[offset] == 0);
}

static void do_setattr(struct workload *w) {
    struct model_node *node = pick(w, 0);
    struct stat wanted = {.st_mode = (node->mode & S_IFMT) | below(w, 01000),
                          .st_uid = random_next(&w->random),
                          .st_atim.tv_sec = (time_t)below(w, MODEL_TIME_MAX) - 1000};
    struct stat result = wanted;
    uint32_t fields = META_SET_MODE | META_SET_UID | META_SET_ATIME;
    if (happened(w, meta_setattr(w->meta, node->ino, fields, &result), 0, "setattr")) {
        node->mode = wanted.st_mode;
        node->uid = wanted.st_uid;
        node->atime = wanted.st_atim.tv_sec;
    }
}

static void do_xattr(struct workload *w) {
    struct model_node *node = pick(w, 0);
    int number = (int)below(w, MODEL_XATTRS);
    const char *name = model_xattr_name(number);
    uint64_t *digest = &node->xattr_digests[number], size = random_skewed(&w->random, 13);
    uint32_t flags = below(w, 3);
    int absent = *digest ? 0 : -ENODATA, present = *digest ? -EEXIST : 0;
    int expected = flags == XATTR_CREATE ? present : (flags == XATTR_REPLACE ? absent : 0);
    random_content(&w->random, bytes, size);
    if (below(w, 4) == 0) {
        if (happened(w, meta_removexattr(w->meta, node->ino, name), absent, "removexattr"))
            *digest = 0;
    } else if (happened(w, meta_setxattr(w->meta, node->ino, name, bytes, size, flags), expected,
                        "setxattr")) {
        *digest = model_digest_bytes(bytes, size);
    }
}

static void do_close_unlinked(struct workload *w) {
    for (int i = 0; i < MODEL_NODES; i++) {
        struct model_node *node = &w->model.nodes[i];
        if (node->mode && node->nlink == 0 && below(w, 2)) {
            meta_forget(w->meta, node->ino, 1);
            model_release_node(node);
        }
    }
}

static int count_item(void *count, const struct silt_item *item) {
    (void)item;
    ++*(int *)count;
    return 0;
}

/* The orphans, and the counters. */
static int count_system_items(struct workload *w) {
    int count = 0;
    silt_scan(w->db, SYSTEM_GROUP, 0, SILT_SCAN_KEYS, count_item, &count);
    return count;
}

static int reap(struct workload *w) {
    int before = count_system_items(w), result = meta_reap(w->meta);
    w->reapings += count_system_items(w) < before;
    return result;
}

static int compact(struct workload *w) {
    uint64_t before = store_stats(w->db).value_bytes;
    int result = 0;
    for (struct silt_progress progress = {0}; !result && !progress.finished;)
        result = silt_compact(w->db, &progress);
    w->collections += store_stats(w->db).value_bytes < before;
    return result;
}

static void do_upkeep(struct workload *w) {
    struct model_node *file = pick(w, S_IFREG);
    int result = file && below(w, 2) ? meta_settle(w->meta, file->ino) : reap(w);
    if (result == 0 && below(w, 12) == 0)
        result = compact(w);
    happened(w, result, 0, "upkeep");
}

static void do_sync(struct workload *w) {
    int result = meta_sync(w->meta);
    w->synced = happened(w, result, 0, "sync") && result == 0;
}

/* ---- Sharing ---- */

/* Whatever part of the range it takes must be a copy. */
static void do_share(struct workload *w) {
    struct model_node *from = pick(w, S_IFREG), *to = pick(w, S_IFREG);
    if (!from)
        return;
    uint64_t from_offset = CHUNK * (below(w, 4) / 2), to_offset = CHUNK * (below(w, 6) / 2);
    uint64_t size = below(w, 2) ? MODEL_FILE_MAX / 2 : pick_offset(w, from);
    int64_t result = meta_share((struct meta_range){w->meta, from->ino, from_offset},
                                (struct meta_range){w->meta, to->ino, to_offset}, size);
    if (result == -EOPNOTSUPP || !happened(w, result, 0, "share") || result <= 0)
        return;
    expect((uint64_t)result <= size && from_offset + result <= from->data.size);
    memcpy(bytes, from->data.data + from_offset, result);
    overlay(to, to_offset, bytes, result);
    w->shared_bytes += result;
}

/* A saved model's pointers are into the live one. */
static const struct model_node *entry_of(const struct workload *w, const struct model *model,
                                         const struct model_node *directory, int name) {
    const struct model_node *node = directory->entries[name];
    return node ? &model->nodes[node - w->model.nodes] : NULL;
}

static int count_names(const struct workload *w, const struct model *model,
                       const struct model_node *node) {
    int count = 1;
    for (int i = 0; i < MODEL_NAMES; i++)
        count += node->entries[i] ? count_names(w, model, entry_of(w, model, node, i)) : 0;
    return count;
}

static struct model_node *copy_node(struct workload *w, const struct model *model,
                                    const struct model_node *source, struct model_node **copies) {
    struct model_node **known = &copies[source - model->nodes];
    if (*known) {
        (*known)->nlink++;
        return *known;
    }
    struct model_node *copy = *known = free_node(w);
    *copy = (struct model_node){.mode = source->mode,
                                .uid = source->uid,
                                .nlink = S_ISDIR(source->mode) ? 2 : 1,
                                .atime = source->atime};
    memcpy(copy->xattr_digests, source->xattr_digests, sizeof copy->xattr_digests);
    overlay(copy, 0, source->data.data, source->data.size);
    for (int i = 0; i < MODEL_NAMES; i++) {
        if (source->entries[i])
            attach(copy, i, copy_node(w, model, entry_of(w, model, source, i), copies));
    }
    return copy;
}

/* Walks down from the root for a while, and takes a reference on where it ends. */
static const struct model_node *pick_source(struct workload *w, const struct model *model,
                                            struct meta *from, uint64_t *ino) {
    const struct model_node *node = &model->nodes[0];
    *ino = META_ROOT;
    for (int name; node->entries[name = pick_name(w, node)] && below(w, 5);) {
        struct stat status;
        expect_ok(meta_lookup(from, *ino, model_name(name), &status));
        meta_forget(from, *ino, 1);
        *ino = status.st_ino;
        node = entry_of(w, model, node, name);
    }
    return node;
}

void workload_clone(struct workload *w, const struct model *model, struct meta *from) {
    struct model_node *directory = pick(w, S_IFDIR);
    int name = (int)below(w, MODEL_NAMES), expected = vacancy(directory, name), spare = 0;
    struct clone_request request = {from, .parent = directory->ino, .name = model_name(name)};
    const struct model_node *source = pick_source(w, model, from, &request.source);
    if (!expected && is_within(directory, source))
        expected = -EINVAL;
    for (int i = 0; i < MODEL_NODES; i++)
        spare += !w->model.nodes[i].mode;
    if (count_names(w, model, source) <= spare) {
        struct sweeper *sweeper;
        struct clone_counts counts;
        expect_ok(sweeper_start(w->meta, (struct bulk_observer){0}, &sweeper));
        int result = clone_tree(w->meta, sweeper, &request, &counts);
        sweeper_stop(sweeper);
        if (happened(w, result, expected, "clone")) {
            attach(directory, name,
                   copy_node(w, model, source, (struct model_node *[MODEL_NODES]){0}));
            workload_take_hold(w);
            w->clones++;
        }
    }
    meta_forget(from, request.source, 1);
}

void sweep_trash(struct meta *meta) {
    struct sweeper *sweeper;
    expect_ok(sweeper_start(meta, (struct bulk_observer){0}, &sweeper));
    sweeper_finish(sweeper);
    sweeper_stop(sweeper);
}

static int stop_at_random(void *workload, const struct silt_packing *packing) {
    (void)packing;
    return below(workload, 30) ? 0 : -EINTR;
}

static int go_on(void *context) {
    (void)context;
    return 0;
}

static void do_pack(struct workload *w) {
    struct sweeper *sweeper;
    expect_ok(sweeper_start(w->meta, (struct bulk_observer){0}, &sweeper));
    happened(w, fold_patches(w->meta, sweeper, go_on, NULL), 0, "fold");
    sweeper_stop(sweeper);
    struct silt_packing packing = {.progress = below(w, 3) ? NULL : stop_at_random, .context = w};
    int result = silt_pack(w->db, &packing);
    if (result == 0 && below(w, 4) == 0)
        result = silt_shorten(w->db);
    w->packs += result != -EINTR && happened(w, result, 0, "pack");
}

static void do_sharing(struct workload *w) {
    uint64_t choice = below(w, 20);
    if (choice < 11)
        do_share(w);
    else if (choice < 19)
        workload_clone(w, &w->model, w->meta);
    else
        do_pack(w);
}

/* ---- Running ---- */

void workload_step(struct workload *w) {
    static const struct {
        void (*run)(struct workload *w);
        uint64_t percent;
    } operations[] = {{do_make, 14},   {do_link, 3},     {do_remove, 10},        {do_rename, 8},
                      {do_write, 27},  {do_truncate, 4}, {do_fallocate, 4},      {do_read, 8},
                      {do_setattr, 3}, {do_xattr, 6},    {do_close_unlinked, 4}, {do_upkeep, 4},
                      {do_sync, 5}};
    w->synced = false;
    if (w->shares && below(w, 6) == 0) {
        do_sharing(w);
        return;
    }
    size_t i = 0;
    for (uint64_t choice = below(w, 100); choice >= operations[i].percent; i++)
        choice -= operations[i].percent;
    operations[i].run(w);
}

static void reference_children(struct workload *w, struct model_node *directory) {
    for (int i = 0; i < MODEL_NAMES; i++) {
        struct model_node *node = directory->entries[i];
        struct stat status;
        if (node && !node->ino) {
            expect_ok(meta_lookup(w->meta, directory->ino, model_name(i), &status));
            node->ino = status.st_ino;
        }
        if (node)
            reference_children(w, node);
    }
}

void workload_take_hold(struct workload *w) {
    reference_children(w, &w->model.nodes[0]);
}

void workload_let_go(struct workload *w) {
    for (int i = 1; i < MODEL_NODES; i++) {
        if (w->model.nodes[i].ino)
            meta_forget(w->meta, w->model.nodes[i].ino, 1);
    }
    model_forget(&w->model);
}

void workload_open(struct workload *w) {
    w->db = medium_open((struct medium){w->disk, w->objects}, w->options);
    expect_ok(meta_open(w->db, &w->options, &w->meta));
    if (w->shares)
        sweep_trash(w->meta);
    workload_take_hold(w);
}

int workload_close(struct workload *w) {
    model_forget(&w->model);
    w->conversions += store_stats(w->db).conversions;
    w->merges += store_stats(w->db).merges;
    meta_close(w->meta);
    w->meta = NULL;
    return silt_close(w->db);
}

void workload_start(struct workload *w, struct sim_disk *disk, struct silt_options options,
                    uint64_t seed) {
    workload_start_on(w, (struct medium){.disk = disk}, options, seed);
}

void workload_start_on(struct workload *w, struct medium medium, struct silt_options options,
                       uint64_t seed) {
    *w = (struct workload){
        .random = seed, .disk = medium.disk, .objects = medium.objects, .options = options};
    model_init(&w->model);
    struct silt *db = medium_open(medium, options);
    expect_ok(meta_format(db, 0, 0));
    expect_ok(silt_close(db));
    workload_open(w);
}

void workload_finish(struct workload *w) {
    if (w->meta)
        expect_ok(workload_close(w));
    model_destroy(&w->model);
    medium_free((struct medium){w->disk, w->objects});
}

void workload_verify(struct workload *w) {
    uint64_t digest, files = 0;
    expect_ok(tree_digest(w->meta, &digest));
    expect_equal(digest, model_digest(&w->model));
    for (int i = 0; i < MODEL_NODES; i++)
        files += w->model.nodes[i].nlink > 0;
    expect_equal(meta_file_count(w->meta), files);
}

void expect_sound(struct silt *db) {
    struct check_result result;
    struct transcript findings = {0};
    expect_ok(
        check_run(db, &(struct check_options){.say = note_finding, .context = &findings}, &result));
    if (result.repairable || result.losses)
        fail_test("fsck found %ju and %ju problems: %s", (uintmax_t)result.repairable,
                  (uintmax_t)result.losses, findings.text);
}

void note_finding(void *transcript, const char *path, const char *message) {
    char line[1024];
    snprintf(line, sizeof line, "%.700s: %s", path, message);
    transcript_reporter(transcript).say(transcript, line);
}
