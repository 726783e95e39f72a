/* Whatever is done to the segments of an encrypted store, it gives no wrong or older data. */
#include "kv/engine/engine.h"
#include "kv/store/log/log_private.h"
#include "kv/store/table/block.h"
#include "kv/store/table/table_private.h"
#include "tests/kv/forgery.h"

enum kind { INDEX, FILTER, AGES, CLUSTER, WITNESS, BLOCK, FRAME, VALUE, KINDS };
enum attack { FLIP_FIRST, FLIP_LAST, FLIP_ANY, ZERO, SWAP, FROM_COPY, FROM_STRANGER, ATTACKS };
enum { SPOTS_MAX = 100 };

static const char *const kind_names[KINDS] = {"index",   "filter", "ages",  "cluster",
                                              "witness", "block",  "frame", "value"};

/* A store, and where its structures are. */
struct survey {
    struct medium medium;
    struct spot spots[KINDS][SPOTS_MAX];
    int counts[KINDS];
};

/* ---- Finding the structures ---- */

static void add_spot(struct survey *survey, enum kind kind, const struct segment *segment,
                     struct byte_range range) {
    if (range.size == 0)
        return;
    struct spot spot = spot_read(survey->medium, segment_stored(segment), range.offset, range.size);
    expect_that(survey->counts[kind], <, SPOTS_MAX);
    if (spot.disk_offset || survey->medium.objects)
        survey->spots[kind][survey->counts[kind]++] = spot;
    else
        buffer_free(&spot.bytes);
}

static uint64_t claimed_size(enum kind kind, const struct segment *segment, uint64_t offset) {
    uint8_t bytes[WITNESS_START_MAX_BYTES];
    struct slice header = {bytes, kind == BLOCK   ? block_header_bytes(segment)
                                  : kind == FRAME ? frame_header_bytes(segment)
                                                  : witness_header_bytes(segment)};
    expect_ok(segment_read(segment, offset, bytes, header.size));
    return kind == BLOCK   ? block_claimed_size(header)
           : kind == FRAME ? frame_claimed_size(header)
                           : witness_claimed_size(header);
}

static void add_run(struct survey *survey, enum kind kind, const struct segment *segment,
                    uint64_t offset, uint64_t end) {
    for (uint64_t size; offset < end; offset += size) {
        size = claimed_size(kind, segment, offset);
        add_spot(survey, kind, segment, (struct byte_range){offset, size});
    }
}

static void add_values(struct survey *survey, const struct view *view, struct source *source) {
    expect(source);
    while (source->next(source) > 0) {
        struct value_pointer pointer;
        struct segment *segment;
        if (source->record.kind != RECORD_POINTER)
            continue;
        expect_ok(view_resolve(view, source->record.value, &pointer, &segment));
        add_spot(survey, VALUE, segment, (struct byte_range){pointer.offset, pointer.stored_bytes});
    }
    source->close(source);
}

static void add_table(struct survey *survey, const struct view *view, struct table *table) {
    static const enum table_part parts[] = {[INDEX] = TABLE_INDEX,
                                            [FILTER] = TABLE_FILTER,
                                            [AGES] = TABLE_AGES,
                                            [CLUSTER] = TABLE_CLUSTER};
    for (int kind = 0; kind < COUNT_OF(parts); kind++)
        add_spot(survey, kind, table->segment, table_part_range(table, parts[kind]));
    add_run(survey, BLOCK, table->segment, 0, table->summary.data_bytes);
    add_values(survey, view, table_read_all(table));
}

static void fill_and_survey(struct survey *survey, struct medium medium, uint64_t flavour) {
    survey->medium = medium;
    crypt_fill(medium, flavour);
    struct silt *db;
    expect_ok(crypt_try_open(medium, crypt_read_only(), &db));
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; i < view->log_count; i++) {
        const struct log_store *log = view->logs[i];
        add_run(survey, WITNESS, log->segment, 0, log->witnesses_end);
        add_run(survey, FRAME, log->segment, log->shape.witness_bytes, log->frames_end);
        add_values(survey, view, log_store_read_all(log));
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        for (size_t j = 0; j < view_range(view, i)->table_count; j++)
            add_table(survey, view, view_range(view, i)->tables[j]);
    }
    expect_ok(silt_close(db));
    for (int kind = 0; kind < KINDS; kind++) {
        if (survey->counts[kind] == 0)
            fail_test("the store has no %s", kind_names[kind]);
    }
}

static void survey_free(struct survey *survey) {
    for (int kind = 0; kind < KINDS; kind++) {
        for (int i = 0; i < survey->counts[kind]; i++)
            buffer_free(&survey->spots[kind][i].bytes);
    }
    medium_free(survey->medium);
}

/* ---- Attacks ---- */

/* The copy has the victim's master key, and the stranger its passphrase and hash secret. */
static struct survey victim, copy, stranger;
static uint64_t random_state;

static struct slice twin_in(const struct survey *donor, enum kind kind, int number) {
    const struct spot *twin = &donor->spots[kind][number], *own = &victim.spots[kind][number];
    expect(twin->segment == own->segment && twin->offset == own->offset &&
           twin->bytes.size == own->bytes.size);
    return buffer_slice(&twin->bytes);
}

/* One of the same size if there is any, since a wrong size is refused before the tag is tried. */
static const struct spot *partner_of(enum kind kind, int number) {
    const struct spot *spots = victim.spots[kind];
    int count = victim.counts[kind];
    for (int i = 1; i < count; i++) {
        if (spots[(number + i) % count].bytes.size == spots[number].bytes.size)
            return &spots[(number + i) % count];
    }
    return count > 1 ? &spots[(number + 1) % count] : &victim.spots[INDEX][0];
}

static struct medium attacked(enum kind kind, int number, enum attack attack) {
    test_context("attack %d on %s %d", attack, kind_names[kind], number);
    struct medium medium = crypt_copy(victim.medium);
    const struct spot *spot = &victim.spots[kind][number], *partner = partner_of(kind, number);
    struct slice start = attack == SWAP            ? buffer_slice(&partner->bytes)
                         : attack == FROM_COPY     ? twin_in(&copy, kind, number)
                         : attack == FROM_STRANGER ? twin_in(&stranger, kind, number)
                                                   : buffer_slice(&spot->bytes);
    struct buffer bytes = {0};
    buffer_put_bytes(&bytes, start.data, start.size);
    expect(bytes.data);
    size_t at = attack == FLIP_FIRST  ? 0
                : attack == FLIP_LAST ? bytes.size - 1
                                      : random_below(&random_state, bytes.size);
    if (attack <= FLIP_ANY)
        bytes.data[at] ^= 1U << random_below(&random_state, 8);
    if (attack == ZERO)
        memset(bytes.data, 0, bytes.size);

    /* In a bucket it goes only one way, since spots are found there by their bytes. */
    if (attack == SWAP && medium.disk)
        forge_spot(medium, partner, buffer_slice(&spot->bytes));
    forge_spot(medium, spot, buffer_slice(&bytes));
    buffer_free(&bytes);
    return medium;
}

/* Returns how many items are lost. Values are left to gets and scans, and the rest must be found by
 * verifying, even if nothing needs it any more. */
static int judge(struct medium medium, enum kind kind) {
    struct silt_options options = crypt_read_only();
    options.index_bytes = kind == CLUSTER; /* or it would not be read */
    struct silt *db;
    expect_ok(crypt_try_open(medium, options, &db));
    int lost = crypt_count_lost(db, 0);
    struct silt_findings findings = store_verify(db);
    if (kind < BLOCK)
        expect(lost == 0 && findings.repairable > 0 && findings.losses == 0);
    expect(kind < FRAME || lost > 0);
    expect(kind < BLOCK || kind == VALUE || findings.losses > 0);
    expect(store_stats(db).needs_check);

    /* Storage's own checksums must not be what found it. */
    if (!strstr(crypt_said.text, kind == FRAME ? "log record" : kind_names[kind]))
        fail_test("it reported: %s", crypt_said.text);
    expect_ok(silt_close(db));
    medium_free(medium);
    return lost;
}

TEST_EACH(every_forged_structure_is_refused, 2) {
    random_state = test_seed();
    enum medium_kind where = _i ? ON_OBJECTS : ON_FILE;
    fill_and_survey(&stranger, crypt_format(where), 2);
    struct medium original = crypt_format(where);
    fill_and_survey(&copy, crypt_copy(original), 1);
    fill_and_survey(&victim, original, 0);
    for (int kind = 0; kind < KINDS; kind++) {
        int lost = 0;
        for (int i = 0; i < ATTACKS * test_scale(); i++) {
            int number = (int)random_below(&random_state, victim.counts[kind]);
            lost += judge(attacked(kind, number, i % ATTACKS), kind);
        }
        expect_equal(lost > 0, kind >= BLOCK);
    }
    survey_free(&victim);
    survey_free(&copy);
    survey_free(&stranger);
}

/* Alone, each would pass for a torn tail. The root says how far the log must reach. */
TEST_EACH(a_log_cannot_be_cut_short, 2) {
    fill_and_survey(&victim, crypt_format(_i ? ON_OBJECTS : ON_FILE), 0);
    static const uint8_t zeros[KIB];
    for (int i = 0; i < 2; i++) {
        enum kind kind = i ? FRAME : WITNESS;
        forge_spot(victim.medium, &victim.spots[kind][victim.counts[kind] - 1],
                   (struct slice){zeros, sizeof zeros});
    }
    expect_equal(crypt_probe(victim.medium, crypt_read_only()), -EIO);
    expect(strstr(crypt_said.text, "synced changes are missing"));
    survey_free(&victim);
}

TEST_EACH(repairing_mends_or_drops_what_was_forged, 2) {
    random_state = test_seed();
    fill_and_survey(&victim, crypt_format(_i ? ON_OBJECTS : ON_FILE), 0);
    for (int kind = 0; kind < VALUE; kind++) {
        struct medium medium = attacked(kind, 0, FLIP_LAST);
        struct silt *db;
        expect_ok(crypt_try_open(medium, crypt_options(), &db));
        struct silt_findings findings = store_verify(db);
        expect_that(findings.repairable + findings.losses, >, 0);
        expect_ok(silt_repair(db, kind < BLOCK ? SILT_REPAIR_SAFELY : SILT_REPAIR_DROPPING));
        expect_ok(silt_close(db));

        expect_ok(crypt_try_open(medium, crypt_read_only(), &db));
        store_expect_whole(db);
        expect_equal(crypt_count_lost(db, 0) > 0, kind >= BLOCK);
        expect_ok(silt_close(db));
        medium_free(medium);
    }
    survey_free(&victim);
}

/* ---- Frames from another history ---- */

/* The original goes on in a log that its copy has frozen, so all that it writes there is genuine
 * for the copy too. Its witnesses come along in the second run. */
TEST_EACH(genuine_frames_behind_the_end_of_a_frozen_log_are_not_replayed, 2) {
    const struct item_version shared = {1, false}, foreign = {2, false}, own = {3, false};
    struct silt_options options = crypt_options();
    options.unit_bytes = options.log_keys = 0;
    struct medium original = crypt_format(ON_BLOCK_DEVICE);
    struct silt *db = medium_open(original, options);
    expect_ok(item_put(db, 0, shared));
    expect_ok(silt_sync(db));
    struct medium medium = crypt_copy(original);
    const struct log_store *log = manifest_view(db->manifest)->logs[0];
    uint64_t identity = segment_identity(log->segment);
    struct log_ends from = log_store_ends(log);
    expect_ok(item_put(db, 0, foreign));
    expect_ok(item_put(db, 2, foreign));
    expect_ok(silt_sync(db));
    struct log_ends to = log_store_ends(log);
    const struct storage_segment *segment = segment_stored(log->segment);
    struct spot spots[] = {
        spot_read(original, segment, from.frames, to.frames - from.frames),
        spot_read(original, segment, from.witnesses, to.witnesses - from.witnesses)};
    expect_ok(silt_close(db));

    db = medium_open(medium, options);
    expect_ok(item_put(db, 1, own));
    expect(segment_identity(manifest_view(db->manifest)->logs[0]->segment) == identity);
    expect_ok(silt_close(db));
    for (int i = 0; i <= _i; i++)
        forge_spot(medium, &spots[i], buffer_slice(&spots[i].bytes));

    if (_i)
        expect_equal(crypt_probe(medium, crypt_read_only()), -EIO);
    options = crypt_read_only();
    options.accept_loss = _i;
    db = medium_open(medium, options);
    expect_ok(item_check(db, 0, shared));
    expect_ok(item_check(db, 1, own));
    expect_equal(item_check(db, 2, foreign), -ENOENT);
    expect_ok(silt_close(db));
    for (int i = 0; i < COUNT_OF(spots); i++)
        buffer_free(&spots[i].bytes);
    medium_free(medium);
    medium_free(original);
}

/* Zeros what a log has gained since it ended there. */
static void cut_log(struct medium medium, struct medium source, const struct log_store *log,
                    struct log_ends from) {
    static const uint8_t zeros[KIB];
    struct log_ends to = log_store_ends(log);
    const struct byte_range ranges[] = {{from.witnesses, to.witnesses - from.witnesses},
                                        {from.frames, to.frames - from.frames}};
    for (int i = 0; i < COUNT_OF(ranges); i++) {
        struct spot spot =
            spot_read(source, segment_stored(log->segment), ranges[i].offset, ranges[i].size);
        forge_spot(medium, &spot, (struct slice){zeros, sizeof zeros});
        buffer_free(&spot.bytes);
    }
}

static struct silt *open_with_large_logs(struct medium medium) {
    struct silt_options options = crypt_options();
    options.unit_bytes = options.log_keys = 0;
    return medium_open(medium, options);
}

TEST(spoiling_the_next_log_does_not_hide_that_one_was_cut) {
    struct medium original = crypt_format(ON_BLOCK_DEVICE);
    struct silt *db = open_with_large_logs(original);
    expect(item_put(db, 0, (struct item_version){1, false}) == 0 && silt_sync(db) == 0);
    struct log_ends early = log_store_ends(manifest_view(db->manifest)->logs[0]);
    expect(item_put(db, 0, (struct item_version){2, false}) == 0 && silt_close(db) == 0);

    db = open_with_large_logs(original);
    expect(item_put(db, 1, (struct item_version){3, false}) == 0 && silt_sync(db) == 0);
    struct medium medium = crypt_copy(original);
    const struct view *view = manifest_view(db->manifest);
    const struct log_store *next = view->logs[view->log_count - 1];
    cut_log(medium, original, view->logs[0], early);
    struct spot frame =
        spot_read(original, segment_stored(next->segment), next->shape.witness_bytes, 1);
    frame.bytes.data[0] ^= 1;
    forge_spot(medium, &frame, buffer_slice(&frame.bytes));
    expect_equal(crypt_probe(medium, crypt_read_only()), -EIO);
    expect(strstr(crypt_said.text, "synced changes are missing"));
    expect_ok(silt_close(db));
    buffer_free(&frame.bytes);
    medium_free(medium);
    medium_free(original);
}

TEST(a_draft_goes_into_no_log_that_an_earlier_root_names) {
    struct medium medium = crypt_format(ON_BLOCK_DEVICE);
    struct silt *db = open_with_large_logs(medium);
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, (struct silt_key){1, "name", 4}, "draft", 5);
    expect_ok(maintainer_make_room(db->maintainer, batch, SILT_WRITE_ADDS));
    struct view *earlier = manifest_retain_view(db->manifest);
    expect(earlier->log_count == 1 && !log_store_is_frozen(earlier->logs[0]));
    struct silt_snapshot *draft;
    expect_ok(silt_draft_open(db, &draft));
    expect_ok(silt_write(db, batch, SILT_WRITE_DRAFT));
    expect_equal(log_store_last_sequence(earlier->logs[0]), 0);
    silt_batch_free(batch);
    view_release(earlier);
    silt_snapshot_close(draft);
    expect_ok(silt_close(db));
    medium_free(medium);
}
