/* Changing a store's capacity, with power loss at every device operation. */
#include "kv/engine/engine.h"
#include "tests/support/store.h"

enum { ITEMS = 120, GROUPS = 8, BALLAST_GROUP = 100, LARGE_BYTES = 20 * KIB, SMALL_BYTES = 200 };
enum { OLD_BYTES = 24 * MIB, SHRUNK_BYTES = 8 * MIB, GROWN_BYTES = 32 * MIB };

struct item {
    struct silt_key key;
    char name[16];
    size_t size;
    uint8_t value[LARGE_BYTES];
};

/* Every third item is rewritten after the snapshot, and every fourth is in the value log. */
static void make_item(struct item *item, int number, bool is_current) {
    snprintf(item->name, sizeof item->name, "%d", number);
    item->key = text_key(1 + (uint64_t)number % GROUPS, item->name);
    item->size = number % 4 ? SMALL_BYTES : LARGE_BYTES;
    uint64_t random = 2 * (uint64_t)number + (is_current && number % 3 == 0);
    random_fill(&random, item->value, item->size);
}

static void put_items(struct silt *db, bool is_current) {
    static struct item item;
    for (int i = 0; i < ITEMS; i += is_current ? 3 : 1) {
        make_item(&item, i, is_current);
        expect_ok(silt_put(db, item.key, item.value, item.size));
    }
}

static void expect_items(struct silt *db, const struct silt_snapshot *at) {
    static struct item item;
    struct silt_value value = {0};
    for (int i = 0; i < ITEMS; i++) {
        make_item(&item, i, at == NULL);
        expect_ok(silt_get_at(db, at, item.key, &value));
        expect(value.size == item.size && memcmp(value.data, item.value, item.size) == 0);
    }
    free(value.data);
}

static void expect_whole(struct silt *db) {
    struct silt_snapshot *before;
    expect_ok(silt_snapshot_open(db, "before", &before));
    expect_items(db, before);
    silt_snapshot_close(before);
    expect_items(db, NULL);
    store_expect_whole(db);
}

/* Ballast takes the front of the disk, so that the items come to lie past the smaller size. */
static void change_ballast(struct silt *db, bool adds) {
    static uint8_t bytes[256 * KIB];
    uint64_t random = 1;
    for (uint32_t i = 0; i < SHRUNK_BYTES / sizeof bytes + 4; i++) {
        struct silt_key key = {BALLAST_GROUP, &i, sizeof i};
        random_fill(&random, bytes, sizeof bytes);
        expect_ok(adds ? silt_put(db, key, bytes, sizeof bytes) : silt_delete(db, key));
    }
}

static struct silt *open_filled(struct sim_disk *disk, bool keeps_ballast) {
    struct silt *db = store_open(disk, store_tiny_options());
    change_ballast(db, true);
    put_items(db, false);
    if (!keeps_ballast) {
        change_ballast(db, false);
        store_compact(db);
    }
    expect_ok(silt_snapshot_create(db, "before"));
    put_items(db, true);
    expect_ok(silt_sync(db));
    return db;
}

struct run {
    struct sim_disk *disk;
    uint64_t random, wanted_bytes;
    int cuts, reads_past_end;
};

/* Returns the capacity that the store came back with. Asking again must finish the work. */
static uint64_t cut(struct run *run) {
    test_context("cut %d", ++run->cuts);
    struct sim_disk *left = sim_disk_after_power_loss(run->disk, &run->random);
    struct transcript transcript = {0};
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    struct silt *db = store_open(left, options);
    uint64_t capacity_bytes = store_stats(db).capacity_bytes;
    expect(capacity_bytes == OLD_BYTES || capacity_bytes == run->wanted_bytes);
    expect_ok(silt_resize(db, run->wanted_bytes));
    expect_whole(db);
    expect_ok(silt_close(db));
    sim_disk_free(left);
    return capacity_bytes;
}

static int cut_power(void *context, struct sim_event event) {
    struct run *run = context;
    if (event.operation == SIM_READ)
        run->reads_past_end += event.offset >= run->wanted_bytes;
    else if (event.operation != SIM_ANNOUNCE)
        cut(run);
    return 0;
}

static struct sim_disk *new_disk(bool growable) {
    return store_format(GROWN_BYTES, growable,
                        (struct silt_format_options){.capacity_bytes = OLD_BYTES});
}

TEST_EACH(a_cut_at_every_operation_of_a_resize_leaves_either_size_and_every_item, 4) {
    bool shrinks = _i / 2;
    struct run run = {.disk = new_disk(_i % 2),
                      .random = test_seed(),
                      .wanted_bytes = shrinks ? SHRUNK_BYTES : GROWN_BYTES};
    struct silt *db = open_filled(run.disk, false);
    sim_disk_set_hook(run.disk, cut_power, &run);
    expect_ok(silt_resize(db, run.wanted_bytes));
    sim_disk_set_hook(run.disk, NULL, NULL);
    expect_equal(cut(&run), run.wanted_bytes);
    expect_equal(run.reads_past_end > 0, shrinks);
    printf("resize: %d crash points\n", run.cuts);
    expect_ok(silt_close(db));
    sim_disk_free(run.disk);
}

TEST_EACH(a_refused_resize_keeps_the_size_the_items_and_the_room, 2) {
    struct sim_disk *disk = new_disk(_i);
    struct silt *db = open_filled(disk, true);
    uint64_t needed_bytes = store_stats(db).used_bytes;
    expect_equal(silt_resize(db, SHRUNK_BYTES), -ENOSPC);
    expect_equal(silt_resize(db, needed_bytes + 512 * KIB), -ENOSPC); /* but for the reserve */
    expect_equal(silt_resize(db, SILT_CAPACITY_MIN - 1), -EINVAL);
    expect_equal(store_stats(db).capacity_bytes, OLD_BYTES);
    change_ballast(db, true); /* the snapshot keeps the old one, so this needs the rest */
    expect_whole(db);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(resizing_stores_the_mark_of_damage_that_has_been_found) {
    struct sim_disk *disk =
        store_format(GROWN_BYTES, true, (struct silt_format_options){.capacity_bytes = OLD_BYTES});
    struct silt *db = store_open(disk, store_tiny_options());
    db->storage->needs_check = true;
    expect_ok(silt_resize(db, GROWN_BYTES));
    struct sim_disk *left = sim_disk_after_power_loss(disk, &(uint64_t){test_seed()});
    expect_ok(silt_close(db));
    db = store_open(left, (struct silt_options){.read_only = true});
    expect(store_stats(db).needs_check);
    expect_ok(silt_close(db));
    sim_disk_free(left);
    sim_disk_free(disk);
}

struct watch {
    int calls_left;
    uint64_t done_bytes, total_bytes;
};

static int watch_resize(void *context, uint64_t done_bytes, uint64_t total_bytes) {
    struct watch *watch = context;
    expect(done_bytes >= watch->done_bytes && done_bytes <= total_bytes);
    *watch = (struct watch){watch->calls_left - 1, done_bytes, total_bytes};
    return watch->calls_left == 0 ? -ECANCELED : 0;
}

TEST(a_watcher_hears_of_all_that_moves_and_may_end_it) {
    struct sim_disk *disk = new_disk(true);
    struct silt *db = open_filled(disk, false);
    struct watch watch = {.calls_left = 2};
    expect_equal(silt_resize_watched(db, SHRUNK_BYTES, watch_resize, &watch), -ECANCELED);
    expect_equal(store_stats(db).capacity_bytes, OLD_BYTES);
    expect_whole(db);
    watch = (struct watch){0};
    expect_ok(silt_resize_watched(db, SHRUNK_BYTES, watch_resize, &watch));
    expect(watch.total_bytes > 0 && watch.done_bytes == watch.total_bytes);
    expect_whole(db);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}
