/* Reads the tree, changes it, and repairs it. A repair that claims success must leave it readable.
 */
#include "tests/fuzz/exercise.h"

#include <fcntl.h>
#include <unistd.h>

#include "meta/bulk/bulk.h"
#include "tests/support/workload.h"

enum { DEPTH_MAX = 3, ENTRIES_MAX = 24, VISITS_MAX = 80 };

struct tour {
    struct meta *meta;
    bool changes;
    int visits;
    int errors;
};

struct listing {
    int count;
    char names[ENTRIES_MAX][META_NAME_MAX + 1];
};

static void note(struct tour *tour, int64_t result) {
    tour->errors += result == -EIO;
}

static bool list_entry(void *context, const struct meta_entry *entry) {
    struct listing *listing = context;
    if (listing->count < ENTRIES_MAX)
        snprintf(listing->names[listing->count++], META_NAME_MAX + 1, "%s", entry->name);
    return true;
}

static void read_inode(struct tour *tour, const struct stat *status) {
    static char bytes[1 << 17], names[1 << 16];
    uint64_t ino = status->st_ino, size = status->st_size;
    note(tour, meta_readlink(tour->meta, ino, bytes));
    note(tour, meta_read(tour->meta, ino, 0, bytes, sizeof bytes));
    note(tour, meta_read(tour->meta, ino, size - min_u64(size, 100), bytes, 100));
    note(tour, meta_seek(tour->meta, ino, size / 2, SEEK_DATA));
    note(tour, meta_seek(tour->meta, ino, 0, SEEK_HOLE));
    int64_t listed = meta_listxattr(tour->meta, ino, true, names, sizeof names);
    for (int64_t i = 0; i < listed; i += (int64_t)strlen(names + i) + 1)
        note(tour, meta_getxattr(tour->meta, ino, names + i, bytes, sizeof bytes));
}

static void clone_inode(struct tour *tour, uint64_t ino) {
    struct sweeper *sweeper;
    char name[16];
    snprintf(name, sizeof name, "clone %d", tour->visits);
    expect_ok(sweeper_start(tour->meta, (struct bulk_observer){0}, &sweeper));
    clone_tree(tour->meta, sweeper,
               &(struct clone_request){tour->meta, ino, META_ROOT, .name = name},
               &(struct clone_counts){0});
    sweeper_stop(sweeper);
}

static void change_inode(struct tour *tour, uint64_t parent, const char *name, struct stat status) {
    struct meta *meta = tour->meta;
    uint64_t ino = status.st_ino;
    meta_write(meta, ino, 55, "written", 7, META_DROP_CAPABILITIES);
    meta_write(meta, ino, status.st_size, "appended", 8, 0);
    meta_settle(meta, ino);
    meta_fallocate(meta, ino, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 10,
                   1 + status.st_size / 2);
    meta_setattr(meta, ino, META_SET_MODE, &status);
    status.st_size = 5;
    meta_setattr(meta, ino, META_SET_SIZE, &status);
    meta_make(meta, ino, "new", &(struct meta_new){.mode = S_IFDIR}, &status);
    if (tour->visits % 2)
        meta_unlink(meta, parent, name);
    else
        meta_rename(meta, &(struct meta_rename){parent, name, META_TRASH + 1, "moved", 0, 0, 0});
}

static void visit(struct tour *tour, uint64_t directory, int depth) {
    struct listing listing = {0};
    note(tour, meta_list(tour->meta, directory, 0, false, list_entry, &listing));
    for (int i = 2; i < listing.count && tour->visits++ < VISITS_MAX; i++) {
        struct stat status;
        int error = meta_lookup(tour->meta, directory, listing.names[i], &status);
        note(tour, error);
        if (error)
            continue;
        read_inode(tour, &status);
        if (S_ISDIR(status.st_mode) && depth < DEPTH_MAX)
            visit(tour, status.st_ino, depth + 1);
        if (tour->changes && depth == 0 && i < 6)
            clone_inode(tour, status.st_ino);
        if (tour->changes && (depth == 0 || i < 5))
            change_inode(tour, directory, listing.names[i], status);
        meta_forget(tour->meta, status.st_ino, 1);
    }
}

/* Returns how many calls met damage. */
static int take_tour(struct silt *db, const struct silt_options *options, bool changes) {
    struct tour tour = {.changes = changes};
    if (meta_open(db, options, &tour.meta) != 0)
        return 1;
    visit(&tour, META_ROOT, 0);
    struct statvfs status;
    meta_statfs(tour.meta, &status);
    if (changes)
        meta_reap(tour.meta);
    meta_close(tour.meta);
    return tour.errors;
}

static bool ignore_item(void *context, const struct scrub_item *item) {
    (void)context, (void)item;
    return true;
}

static void use(struct sim_disk *disk, const struct silt_options *options) {
    struct silt *db;
    if (silt_open_device(sim_disk_device(disk), options, &db) != 0)
        return;
    for (struct scrub_place place = {0};
         scrub_inode(db, META_ROOT, &place, ignore_item, NULL) == 1;)
        continue;
    take_tour(db, options, true);
    for (struct silt_progress progress = {0}; !progress.finished && !silt_compact(db, &progress);)
        continue;
    silt_pack(db, &(struct silt_packing){0});
    silt_close(db);
}

static void repair(struct sim_disk *disk, struct silt_options options) {
    options.accept_loss = true;
    struct silt *db;
    if (silt_open_device(sim_disk_device(disk), &options, &db) != 0)
        return;
    struct transcript transcript = {0};
    if (check_repair(db, &(struct check_options){.say = note_finding, .context = &transcript}) == 0)
        expect_equal(take_tour(db, &options, false), 0);
    silt_close(db);
}

void exercise(struct sim_disk *disk) {
    struct transcript transcript = {0};
    struct silt_options options = {.foreground = true,
                                   .cache_bytes = 64 << 10,
                                   .unit_bytes = 64 << 10,
                                   .reporter = transcript_reporter(&transcript)};
    struct sim_disk *copy = sim_disk_copy(disk);
    use(copy, &options);
    sim_disk_free(copy);
    repair(disk, options);
}
