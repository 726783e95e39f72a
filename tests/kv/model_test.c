/* Random batches, gets, scans and reopenings, against an array of versions. */
#include "tests/support/store.h"

enum { GROUPS = 12, NAMES = 400, VALUE_MAX = 1 << 15 };

struct model {
    uint64_t random;
    struct medium medium;
    struct silt_options options;
    struct silt *db;
    uint64_t versions[GROUPS][NAMES]; /* the seed of the value, or 0 */
    uint64_t conversions, merges, most_ranges;
};

struct name {
    char text[64];
};

static struct name name_of(int number) {
    struct name name;
    snprintf(name.text, sizeof name.text, "%0*d", 1 + number % 40, number);
    return name;
}

static uint64_t group_of(int number) {
    return number == GROUPS - 1 ? UINT64_MAX : (uint64_t)number * number * number;
}

static size_t value_of(uint64_t version, uint8_t value[VALUE_MAX]) {
    size_t size = random_skewed(&version, random_one_in(&version, 4) ? 15 : 8);
    random_content(&version, value, size);
    return size;
}

static void expect_value(uint64_t version, const uint8_t *data, size_t size) {
    uint8_t value[VALUE_MAX];
    expect(version != 0);
    expect_equal(size, value_of(version, value));
    expect(size == 0 || memcmp(data, value, size) == 0);
}

/* Groups run from a few names, which share a block, to many, which span ranges. */
static int pick_name(struct model *model, int group) {
    return (int)random_below(&model->random, group % 3 ? 1 + group * 2 : NAMES);
}

static void write_batch(struct model *model, bool shrinking) {
    struct silt_batch *batch = silt_batch_new(model->db);
    for (uint64_t left = 1 + random_skewed(&model->random, 4); left > 0; left--) {
        int group = (int)random_below(&model->random, GROUPS), number = pick_name(model, group);
        struct name name = name_of(number);
        struct silt_key key = text_key(group_of(group), name.text);
        bool deletes = random_below(&model->random, 10) < (shrinking ? 9 : 2);
        uint64_t version = deletes ? 0 : random_next(&model->random) | 1;
        uint8_t value[VALUE_MAX];
        if (deletes)
            silt_batch_delete(batch, key);
        else if (random_one_in(&model->random, 4))
            silt_batch_put_transient(batch, key, value, value_of(version, value));
        else
            silt_batch_put(batch, key, value, value_of(version, value));
        model->versions[group][number] = version;
    }
    expect_ok(silt_write(model->db, batch, SILT_WRITE_ADDS));
    silt_batch_free(batch);
}

static void check_get(struct model *model, int group, int number) {
    struct name name = name_of(number);
    struct silt_value value = {0};
    uint64_t version = model->versions[group][number];
    expect_equal(silt_get(model->db, text_key(group_of(group), name.text), &value),
                 version ? 0 : -ENOENT);
    if (version)
        expect_value(version, value.data, value.size);
    free(value.data);
}

static void check_get_many(struct model *model, int group) {
    struct silt_request requests[100] = {0};
    struct name names[COUNT_OF(requests)];
    int numbers[COUNT_OF(requests)], count = (int)random_below(&model->random, COUNT_OF(requests));
    for (int i = 0; i < count; i++) {
        names[i] = name_of(numbers[i] = pick_name(model, group));
        requests[i].key = text_key(group_of(group), names[i].text);
    }
    silt_get_many(model->db, requests, count);
    for (int i = 0; i < count; i++) {
        uint64_t version = model->versions[group][numbers[i]];
        expect_equal(requests[i].error, version ? 0 : -ENOENT);
        if (version)
            expect_value(version, requests[i].value.data, requests[i].value.size);
        free(requests[i].value.data);
    }
}

struct scan {
    struct model *model;
    int group;
    uint64_t from, resume;
    int seen[NAMES];
};

static int visit(void *context, const struct silt_item *item) {
    struct scan *scan = context;
    struct name name = {{0}};
    memcpy(name.text, item->key.name, item->key.name_size);
    int64_t number = strtol(name.text, NULL, 10);
    expect_ok(item->error);
    expect_value(scan->model->versions[scan->group][number], item->value, item->value_size);
    expect_that(item->resume, >=, scan->resume);
    scan->seen[number]++;
    scan->resume = item->resume;
    return scan->resume > scan->from && random_one_in(&scan->model->random, 30);
}

/* Stopping among names of one hash may repeat them, but nothing is ever missed. */
static void check_scan(struct model *model, int group, bool may_repeat) {
    struct scan scan = {.model = model, .group = group};
    int result;
    while ((result = silt_scan(model->db, group_of(group), scan.from, SILT_SCAN_VALUES, visit,
                               &scan)) == 1)
        scan.from = scan.resume;
    expect_ok(result);
    for (int i = 0; i < NAMES; i++)
        expect_equal(may_repeat ? scan.seen[i] > 0 : scan.seen[i], model->versions[group][i] != 0);
}

static void close_store(struct model *model) {
    struct silt_stats stats = store_stats(model->db);
    model->conversions += stats.conversions;
    model->merges += stats.merges;
    model->most_ranges = max_u64(model->most_ranges, stats.ranges);
    expect_ok(silt_close(model->db));
}

static void step(struct model *model, bool shrinking, bool weak_hash) {
    uint64_t choice = random_below(&model->random, 1000);
    int group = (int)random_below(&model->random, GROUPS);
    if (choice < 500) {
        write_batch(model, shrinking);
    } else if (choice < 510) {
        check_get_many(model, group);
    } else if (choice < 960) {
        check_get(model, group, pick_name(model, group));
    } else if (choice < 985) {
        check_scan(model, group, weak_hash);
    } else if (choice < 995) {
        expect_ok(silt_sync(model->db));
    } else if (choice < 999) {
        close_store(model);
        model->options.sorted_filters ^= random_one_in(&model->random, 4);
        model->db = medium_open(model->medium, model->options);
    } else {
        store_compact(model->db);
    }
}

static const struct variant {
    uint8_t hash_bits;
    int32_t compression;
    bool foreground, growable;
    uint64_t index_bytes;
} variants[] = {{0, 0, true, true, 0},   {0, SILT_COMPRESS_NONE, true, false, 0},
                {0, 0, false, true, 0},  {4, 0, true, true, 0},
                {1, 3, false, false, 0}, {0, 0, true, true, 600},
                {3, 0, false, true, 1}};

static void run_model(int number, enum medium_kind kind) {
    static struct model model;
    struct variant variant = variants[number];
    model.random = test_seed() + number;
    model.medium = medium_format(kind, 16 << 20,
                                 (struct silt_format_options){.hash_bits = variant.hash_bits,
                                                              .compression = variant.compression});
    model.options = store_tiny_options();
    model.options.foreground = variant.foreground;
    model.options.index_bytes = variant.index_bytes;
    model.db = medium_open(model.medium, model.options);
    for (int i = 0; i < 20000 * test_scale(); i++) {
        test_context("step %d", i);
        step(&model, i % 10000 > 7000, variant.hash_bits != 0);
    }
    for (int group = 0; group < GROUPS; group++)
        check_scan(&model, group, variant.hash_bits != 0);
    close_store(&model);
    expect(model.conversions > 100 && model.merges > 20 && model.most_ranges > 2);
    medium_free(model.medium);
}

TEST_EACH(random_operations_match_the_model, COUNT_OF(variants)) {
    run_model(_i, variants[_i].growable ? ON_FILE : ON_BLOCK_DEVICE);
}

TEST_EACH(random_operations_on_objects_match_the_model, COUNT_OF(variants)) {
    run_model(_i, ON_OBJECTS);
}
