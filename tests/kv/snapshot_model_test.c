/* Random writes, snapshots, rollbacks and drafts, against a copy of the model for each version. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/random.h"
#include "tests/support/store.h"
#include "tests/support/test.h"

enum { GROUPS = 6, LOCAL = GROUPS - 1, NAMES = 120, KEPT_MAX = 8, VALUE_MAX = 1 << 14 };

struct state {
    uint64_t seeds[GROUPS][NAMES]; /* of the value, or 0 */
};

struct kept {
    char name[16]; /* empty once it is deleted, or if it never had one */
    struct silt_snapshot *open;
    uint64_t sequence;
    struct state state;
};

static struct {
    uint64_t random;
    struct medium medium;
    struct silt_options options;
    struct silt *db;
    struct state live;
    int count, names_used;
    struct kept kept[KEPT_MAX]; /* oldest first */
    bool shares;
    int rollbacks, drafts, histories;
} model;

static uint64_t below(uint64_t limit) {
    return random_below(&model.random, limit);
}

static uint64_t group_of(int number) {
    return number == LOCAL ? SILT_LOCAL_GROUP : (uint64_t)number;
}

static struct silt_key key_of(int group, int number) {
    static char name[16];
    snprintf(name, sizeof name, "%d", number);
    return text_key(group_of(group), name);
}

static int number_of(const struct silt_item *item) {
    char name[16] = "";
    memcpy(name, item->key.name, item->key.name_size);
    return (int)strtol(name, NULL, 10);
}

static size_t value_of(uint64_t seed, uint8_t value[VALUE_MAX]) {
    size_t size = random_skewed(&seed, random_one_in(&seed, 4) ? 14 : 8);
    random_content(&seed, value, size);
    return size;
}

static void expect_value(uint64_t seed, const uint8_t *data, size_t size) {
    uint8_t value[VALUE_MAX];
    expect(seed != 0);
    expect_equal(size, value_of(seed, value));
    expect(size == 0 || memcmp(data, value, size) == 0);
}

/* Local groups are the same in every version, and the live state speaks for them. */
static uint64_t *seeds_of(struct state *state, int group) {
    return (group == LOCAL ? &model.live : state)->seeds[group];
}

static void write_batch(struct state *state, int first_group, int end_group,
                        enum silt_write_mode mode) {
    struct silt_batch *batch = silt_batch_new(model.db);
    for (uint64_t left = 1 + random_skewed(&model.random, 4); left > 0; left--) {
        int group = first_group + (int)below(end_group - first_group),
            number = (int)below(group % 2 ? 5 : NAMES);
        uint64_t seed = below(3) == 0 ? 0 : random_next(&model.random) | 1;
        uint8_t value[VALUE_MAX];
        if (seed)
            silt_batch_put(batch, key_of(group, number), value, value_of(seed, value));
        else
            silt_batch_delete(batch, key_of(group, number));
        seeds_of(state, group)[number] = seed;
    }
    expect_ok(silt_write(model.db, batch, mode));
    silt_batch_free(batch);
}

/* From any version that is open, and perhaps into a draft. */
static void share(struct state *state, const struct silt_snapshot *at, struct state *source,
                  enum silt_write_mode mode) {
    int group = (int)below(LOCAL), number = (int)below(group % 2 ? 5 : NAMES);
    int to_group = (int)below(LOCAL), to_number = (int)below(to_group % 2 ? 5 : NAMES);
    char name[16];
    snprintf(name, sizeof name, "%d", number);
    struct silt_batch *batch = silt_batch_new(model.db);
    uint64_t seed = source->seeds[group][number];
    expect_equal(
        silt_batch_share(model.db, batch, key_of(to_group, to_number), at, text_key(group, name)),
        seed ? 0 : -ENOENT);
    expect_ok(silt_write(model.db, batch, mode));
    silt_batch_free(batch);
    state->seeds[to_group][to_number] = seed ? seed : state->seeds[to_group][to_number];
}

static void share_some(struct kept *kept) {
    bool is_open = model.count && kept->open;
    for (int i = 0; i < 20; i++)
        share(&model.live, is_open ? kept->open : NULL, is_open ? &kept->state : &model.live,
              SILT_WRITE_ADDS);
}

/* ---- Reading ---- */

struct tally {
    struct state *state;
    struct state seen;
};

static int count_item(void *context, const struct silt_item *item) {
    struct tally *tally = context;
    int group = item->key.group == SILT_LOCAL_GROUP ? LOCAL : (int)item->key.group;
    uint64_t seed = seeds_of(tally->state, group)[number_of(item)];
    expect_ok(item->error);
    expect_equal(item->is_deleted, seed == 0);
    if (seed)
        expect_value(seed, item->value, item->value_size);
    expect_equal(tally->seen.seeds[group][number_of(item)]++, 0);
    return 0;
}

static void check_group(const struct silt_snapshot *at, struct state *state, int group) {
    struct tally tally = {.state = state};
    struct silt_value value = {0};
    expect_ok(silt_scan_at(model.db, at, group_of(group), 0, SILT_SCAN_VALUES, count_item, &tally));
    for (int i = 0; i < NAMES; i++) {
        uint64_t seed = seeds_of(state, group)[i];
        expect_equal(tally.seen.seeds[group][i], seed != 0);
        if (below(8))
            continue;
        expect_equal(silt_get_at(model.db, at, key_of(group, i), &value), seed ? 0 : -ENOENT);
        if (seed)
            expect_value(seed, value.data, value.size);
    }
    free(value.data);
}

static void check_changes(const struct kept *older, const struct silt_snapshot *at,
                          struct state *state) {
    struct tally tally = {.state = state};
    expect_ok(silt_changes(model.db, at, older->sequence, (struct silt_place){0}, SILT_SCAN_VALUES,
                           count_item, &tally));
    for (int group = 0; group < GROUPS; group++) {
        for (int i = 0; i < NAMES; i++) {
            uint64_t before = older->state.seeds[group][i], after = state->seeds[group][i];
            bool may_be_rewritten = model.shares && group != LOCAL && before == after;
            if ((group == LOCAL || before || after) && !may_be_rewritten)
                expect_equal(tally.seen.seeds[group][i], group != LOCAL && before != after);
        }
    }
}

static void check_kept(int index) {
    struct kept *kept = &model.kept[index];
    struct silt_snapshot *at = kept->open;
    if (!at)
        expect_ok(silt_snapshot_open(model.db, kept->name, &at));
    check_group(at, &kept->state, (int)below(GROUPS));
    check_changes(&model.kept[below(index + 1)], at, &kept->state);
    check_changes(kept, NULL, &model.live);
    if (!kept->open)
        silt_snapshot_close(at);
}

static int check_listed(void *next, const struct silt_snapshot_info *info) {
    const struct kept **kept = next;
    while (!(*kept)->name[0])
        ++*kept;
    expect(strcmp(info->name, (*kept)->name) == 0 && info->sequence == (*kept)->sequence);
    ++*kept;
    return 0;
}

static void check_list(void) {
    const struct kept *next = model.kept;
    expect_ok(silt_snapshot_list(model.db, true, check_listed, &next));
    for (; next < model.kept + model.count; next++)
        expect(!next->name[0]);
}

/* ---- Changing the versions ---- */

static struct kept *keep(bool is_named) {
    struct kept *kept = &model.kept[model.count++];
    *kept = (struct kept){.state = model.live};
    if (is_named)
        snprintf(kept->name, sizeof kept->name, "v%d", model.names_used++);
    return kept;
}

static void take(void) {
    struct kept *kept = keep(below(4));
    if (kept->name[0])
        expect_ok(silt_snapshot_create(model.db, kept->name));
    if (!kept->name[0] || below(3) == 0)
        expect_ok(silt_snapshot_open(model.db, kept->name[0] ? kept->name : NULL, &kept->open));
    kept->sequence = silt_sequence(model.db);
}

static void drop_unreachable(void) {
    int count = 0;
    for (int i = 0; i < model.count; i++) {
        if (model.kept[i].name[0] || model.kept[i].open)
            model.kept[count++] = model.kept[i];
    }
    model.count = count;
}

static void close_from(int index) {
    for (; index < model.count; index++) {
        silt_snapshot_close(model.kept[index].open);
        model.kept[index].open = NULL;
    }
}

/* Deleted while it is open, it stays readable. */
static void let_go(struct kept *kept) {
    if (kept->name[0]) {
        expect_ok(silt_snapshot_delete(model.db, kept->name));
        kept->name[0] = '\0';
    } else {
        silt_snapshot_close(kept->open);
        kept->open = NULL;
    }
    drop_unreachable();
}

static void roll_back(int index) {
    const struct kept *kept = &model.kept[index], *last = &model.kept[model.count - 1];
    if (!kept->name[0])
        return;
    if (last->open && last->sequence > kept->sequence)
        expect_equal(silt_snapshot_rollback(model.db, kept->name), -EBUSY);
    close_from(index + 1);
    expect_ok(silt_snapshot_rollback(model.db, kept->name));
    memcpy(model.live.seeds, kept->state.seeds, LOCAL * sizeof *model.live.seeds);
    model.count = index + 1;
    model.rollbacks++;
}

static void reopen(void) {
    close_from(0);
    drop_unreachable();
    expect_ok(silt_close(model.db));
    model.db = medium_open(model.medium, model.options);
}

static void fill_draft(struct silt_snapshot **draft, struct state *state) {
    expect_ok(silt_draft_open(model.db, draft));
    for (uint64_t left = random_skewed(&model.random, 7); left > 0; left--) {
        write_batch(state, 0, GROUPS, SILT_WRITE_DRAFT);
        if (model.shares)
            share(state, *draft, state, SILT_WRITE_DRAFT);
        if (below(8) == 0)
            write_batch(state, LOCAL, GROUPS, SILT_WRITE_ADDS);
    }
    if (below(4) == 0)
        store_compact(model.db);
    expect_equal(silt_put(model.db, key_of(0, 0), "", 0), -EBUSY);
    check_group(*draft, state, (int)below(GROUPS));
    check_group(NULL, &model.live, (int)below(GROUPS));
}

static void write_draft(void) {
    struct state state = model.live;
    struct silt_snapshot *draft;
    for (fill_draft(&draft, &state); below(2); fill_draft(&draft, &state)) {
        silt_snapshot_close(draft);
        if (below(2))
            reopen();
    }
    bool commits = below(2);
    if (commits) {
        memcpy(model.live.seeds, state.seeds, LOCAL * sizeof *state.seeds);
        struct kept *kept = keep(true);
        expect_ok(silt_draft_commit(draft, kept->name, (uint8_t[SILT_SNAPSHOT_ID_BYTES]){1}, 0));
        kept->sequence = silt_sequence(model.db);
        model.drafts++;
    }
    silt_snapshot_close(draft);
    if (!commits && below(2))
        expect_ok(silt_draft_discard(model.db));
    else
        write_batch(&model.live, 0, LOCAL, SILT_WRITE_ADDS);
    expect(!store_stats(model.db).has_draft);
}

static void step(void) {
    uint64_t choice = below(1000);
    int index = (int)below(model.count);
    if (model.shares && choice < 5) {
        expect_ok(silt_pack(model.db, &(struct silt_packing){0}));
        store_expect_whole(model.db);
    } else if (model.shares && choice < 100) {
        share_some(&model.kept[index]);
    } else if (choice < 800) {
        write_batch(&model.live, 0, GROUPS, SILT_WRITE_ADDS);
    } else if (choice < 860) {
        check_group(NULL, &model.live, (int)below(GROUPS));
    } else if (choice < 920 && model.count) {
        check_kept(index);
    } else if (choice < 945 && model.count < KEPT_MAX) {
        take();
    } else if (choice < 955 && model.count < KEPT_MAX) {
        write_draft();
    } else if (choice < 980 && model.count) {
        let_go(&model.kept[index]);
    } else if (choice < 987 && model.count) {
        roll_back(index);
    } else if (choice < 992) {
        check_list();
    } else if (choice < 997) {
        reopen();
    } else {
        store_compact(model.db);
    }
    model.histories += store_stats(model.db).history.count > 0;
}

static const struct variant {
    uint8_t hash_bits;
    bool foreground;
    uint64_t index_bytes;
    bool sorted_filters, shares;
} variants[] = {{0, true, 0, false, false}, {0, false, 0, false, false},
                {3, true, 0, false, false}, {0, true, 600, false, false},
                {0, true, 0, true, false},  {0, true, 0, false, true},
                {3, false, 0, false, true}};

static void run_model(int number, enum medium_kind kind) {
    struct variant variant = variants[number];
    model.random = test_seed() + number;
    model.medium =
        medium_format(kind, 32 << 20, (struct silt_format_options){.hash_bits = variant.hash_bits});
    model.shares = variant.shares;
    model.options = store_tiny_options();
    model.options.foreground = variant.foreground;
    model.options.index_bytes = variant.index_bytes;
    model.options.sorted_filters = variant.sorted_filters;
    model.db = medium_open(model.medium, model.options);
    for (int i = 0; i < 5000 * test_scale(); i++) {
        test_context("step %d", i);
        step();
    }
    expect(model.rollbacks > 5 && model.drafts > 5 && model.histories > 100);

    while (model.count)
        let_go(model.kept);
    store_compact(model.db);
    struct silt_stats stats = store_stats(model.db);
    uint64_t items = 0;
    for (int group = 0; group < GROUPS; group++) {
        check_group(NULL, &model.live, group);
        for (int i = 0; i < NAMES; i++)
            items += model.live.seeds[group][i] != 0;
    }
    expect(stats.history.count == 0 && stats.hash.count == 0);
    expect_equal(stats.sorted.items, items);
    expect_ok(silt_close(model.db));
    medium_free(model.medium);
}

TEST_EACH(random_versions_match_the_model, COUNT_OF(variants)) {
    run_model(_i, ON_FILE);
}

TEST_EACH(random_versions_on_objects_match_the_model, COUNT_OF(variants)) {
    run_model(_i, ON_OBJECTS);
}
