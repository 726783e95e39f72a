/* A stream that is refused must change nothing, and one that is taken must leave its base whole. */
#include "meta/version/stream.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/targets.h"
#include "tests/support/pipe.h"
#include "tests/support/test.h"
#include "tests/support/workload.h"

enum { SEEDS = 8, SEED_MAX_BYTES = 3000 };

static struct workload base;
static struct buffer seeds[SEEDS];

static int read_bytes(void *cursor, void *data, size_t size) {
    memcpy(data, cursor_bytes(cursor, size).data, size);
    return 0;
}

static void unpack(struct slice bytes, struct buffer *seed) {
    struct cursor cursor = cursor_over(bytes), body;
    struct stream stream = {.read = read_bytes, .context = &cursor};
    expect_ok(stream_read_preamble(&stream));
    while (cursor.left > 0 && stream_read_slice(&stream, &body) > 0)
        buffer_put_string(seed, buffer_slice(&stream.bytes));
    buffer_free(&stream.bytes);
}

/* Each seed is a few random steps from the base, which is restored after it. */
static void make_seed(struct buffer *seed) {
    static struct model saved;
    model_copy(&saved, &base.model);
    do {
        buffer_free(seed);
        for (int i = 0; i < 6; i++)
            workload_step(&base);
        expect_ok(snapshot_create(base.meta, "next"));
        struct buffer stream = pipe_send(base.meta, "base", "next", (struct silt_place){0});
        unpack(buffer_slice(&stream), seed);
        buffer_free(&stream);
        workload_let_go(&base);
        expect_ok(snapshot_rollback(base.meta, "base"));
        model_destroy(&base.model);
        model_copy(&base.model, &saved);
        model_forget(&base.model);
        workload_take_hold(&base);
    } while (seed->size > SEED_MAX_BYTES || seed->size < 200);
    model_destroy(&saved);
}

/* A snapshot's id is random, and a saved input must find the same base in every run. */
static void take_base_snapshot(void) {
    struct silt_snapshot *draft;
    expect_ok(silt_draft_open(base.db, &draft));
    expect_ok(silt_draft_commit(draft, "base", (uint8_t[SILT_SNAPSHOT_ID_BYTES]){1}, 0));
    silt_snapshot_close(draft);
}

static void prepare(void) {
    if (base.disk)
        return;
    workload_start(&base, store_format(16 << 20, true, (struct silt_format_options){.seed = 1}),
                   store_tiny_options(), 1);
    for (int i = 0; i < 120; i++)
        workload_step(&base);
    expect_ok(workload_close(&base));
    workload_open(&base);
    expect_ok(meta_reap(base.meta));
    take_base_snapshot();
    expect_ok(workload_close(&base));
    workload_open(&base);
    for (int i = 0; i < SEEDS; i++)
        make_seed(&seeds[i]);
    store_compact(base.db);
    expect_ok(workload_close(&base));
}

static int write_bytes(void *packed, struct slice bytes) {
    buffer_put_bytes(packed, bytes.data, bytes.size);
    return 0;
}

static void pack(struct slice input, struct buffer *packed) {
    struct stream stream = {.write = write_bytes, .context = packed};
    struct cursor cursor = cursor_over(input);
    expect_ok(stream_write_preamble(&stream));
    for (struct slice plain; (plain = cursor_string(&cursor, cursor.left)).size > 0;)
        expect_ok(stream_write_slice(&stream, plain));
    if (!cursor.failed && cursor.left)
        write_bytes(packed, cursor_bytes(&cursor, cursor.left));
    buffer_free(&stream.bytes);
}

void fuzz_stream(struct slice input) {
    prepare();
    struct buffer packed = {0};
    struct transcript transcript = {0};
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    struct sim_disk *disk = sim_disk_copy(base.disk);
    struct silt *db = store_open(disk, options);
    struct meta *live, *snapshot;
    uint64_t digest;
    pack(input, &packed);
    expect_ok(meta_open(db, &options, &live));
    int error = pipe_receive(live, buffer_slice(&packed), NULL);
    expect_ok(meta_open_snapshot(live, error ? NULL : "base", &snapshot));
    expect(live_tree_digest(snapshot, &digest) == 0 && digest == model_live_digest(&base.model));
    expect_equal(store_stats(db).snapshots, error ? 1 : 2);
    meta_close(snapshot);
    meta_close(live);
    expect_ok(silt_close(db));
    if (!error)
        exercise(disk);
    sim_disk_free(disk);
    buffer_free(&packed);
}

void fuzz_stream_seeds(void (*visit)(struct slice input, void *context), void *context) {
    prepare();
    for (int i = 0; i < SEEDS; i++)
        visit(buffer_slice(&seeds[i]), context);
}
