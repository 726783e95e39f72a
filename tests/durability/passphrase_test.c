/* Adding and removing passphrases, while power, the device or memory fails. */
#include <sys/resource.h>
#include <unistd.h>

#include "kv/image/superblock.h"
#include "tests/durability/allocator.h"
#include "tests/durability/history.h"

enum { PRELUDE_STEPS = 100, STEPS_BETWEEN_CHANGES = 3, CUTS_PER_OPERATION = 2 };

/* A set has a bit for each of these. */
static const char *const texts[] = {USUAL_PASSPHRASE, "a second", "a third"};

/* Each of these is added if it is absent, and removed otherwise. Slots are used again, and one
 * passphrase comes back in another slot. */
static const int changes[] = {1, 0, 2, 0, 1, 2};

static struct workload workload;
static struct history history;
static struct transcript transcript;
static uint64_t random_state;
static int cuts, cuts_in_recovery;

/* What a disk may show after a cut. */
struct watch {
    struct sim_disk *disk;
    unsigned old_set, new_set;
    bool is_recovering;
};

static void start(bool growable) {
    store_encrypt_if(true);
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    workload_start(&workload, store_format(16 * MIB, growable, (struct silt_format_options){0}),
                   options, test_seed() + growable);
    random_state = ~workload.random;
    for (int i = 0; i < PRELUDE_STEPS; i++)
        workload_step(&workload);
    expect_ok(meta_sync(workload.meta));
    history_restart(&history, &workload.model);
}

static void finish(void) {
    workload_finish(&workload);
    history_clear(&history);
}

static int change(struct silt *db, int number) {
    struct silt_passphrase passphrase = text_passphrase(texts[number]);
    int result = silt_passphrase_find(db, passphrase);
    if (result == -EKEYREJECTED)
        result = silt_passphrase_add(db, passphrase, CHEAP_COST);
    else if (result >= 0)
        result = silt_passphrase_remove(db, result);
    return result < 0 ? result : 0;
}

static int try_opening(struct sim_disk *disk, const char *text) {
    struct silt_options options = workload.options;
    options.read_only = true;
    options.passphrase = text_passphrase(text);
    struct silt *db;
    int error = silt_open_device(sim_disk_device(disk), &options, &db);
    if (!error)
        expect_ok(silt_close(db));
    return error;
}

static unsigned set_that_opens(struct sim_disk *disk) {
    unsigned set = 0;
    for (int i = 0; i < COUNT_OF(texts); i++) {
        int error = try_opening(disk, texts[i]);
        if (error)
            expect_equal(error, -EKEYREJECTED);
        else
            set |= 1U << i;
    }
    return set;
}

/* Neither power loss nor then the loss of either superblock brings another set. */
static void expect_settled(struct sim_disk *disk, unsigned set) {
    for (uint64_t copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        struct sim_disk *left = sim_disk_after_power_loss(disk, &random_state);
        sim_disk_flip(
            left, copy * COPY_DISTANCE_BYTES + random_below(&random_state, SUPERBLOCK_BYTES), 1);
        expect_equal(set_that_opens(left), set);
        sim_disk_free(left);
    }
}

static int cut_power(void *context, struct sim_event event);

/* Frees the disk. What a kill leaves may yet be lost, but the set that power loss leaves stays. */
static void expect_recovery(const struct watch *watch, struct sim_disk *left, bool was_killed) {
    unsigned set = set_that_opens(left);
    if (set != watch->old_set)
        expect_equal(set, watch->new_set);
    struct watch recovery = {left, was_killed ? watch->old_set : set, set, .is_recovering = true};
    sim_disk_set_hook(left, watch->is_recovering ? NULL : cut_power, &recovery);
    store_use_passphrase(texts[__builtin_ctz(set)]);
    struct transcript said = {0};
    uint64_t digest;
    if (!recover(left, &digest, &said))
        fail_test("recovery failed: %s", said.text);
    expect_that(history_find(&history, digest), >=, 0);
    sim_disk_set_hook(left, NULL, NULL);
    if (!watch->is_recovering)
        expect_settled(left, set);
    sim_disk_free(left);
}

static void cut(const struct watch *watch) {
    cuts++;
    cuts_in_recovery += watch->is_recovering;
    expect_recovery(watch, sim_disk_after_power_loss(watch->disk, &random_state), false);
}

static bool writes_superblock(struct sim_event event) {
    return event.operation == SIM_WRITE && event.offset + event.size <= SUPERBLOCK_AREA_BYTES;
}

/* In recovery, a cut before a sync can leave whatever one before an earlier write could. The
 * usual run takes a sample of those. */
static int cut_power(void *context, struct sim_event event) {
    const struct watch *watch = context;
    if (watch->is_recovering) {
        if (event.operation == SIM_SYNC && (test_scale() > 1 || random_one_in(&random_state, 4)))
            cut(watch);
        return 0;
    }
    expect(event.operation == SIM_SYNC || writes_superblock(event));
    for (int i = 0; i < CUTS_PER_OPERATION; i++)
        cut(watch);
    expect_recovery(watch, sim_disk_copy(watch->disk), true);
    return 0;
}

TEST_EACH(a_cut_in_a_change_leaves_the_old_passphrases_or_the_new_and_the_tree, 2) {
    start(_i);
    struct watch watch = {workload.disk, .old_set = 1, .new_set = 1};
    for (int i = 0; i < COUNT_OF(changes) * test_scale(); i++) {
        test_context("change %d", i);
        for (int step = 0; step < STEPS_BETWEEN_CHANGES; step++) {
            workload_step(&workload);
            (workload.synced ? history_restart : history_add)(&history, &workload.model);
        }
        int number = changes[i % COUNT_OF(changes)];
        watch.new_set ^= 1U << number;
        sim_disk_set_hook(workload.disk, cut_power, &watch);
        expect_ok(change(workload.db, number));
        sim_disk_set_hook(workload.disk, NULL, NULL);
        watch.old_set = watch.new_set;
        cut(&watch);
        for (int repeat = 0; repeat < CUTS_PER_OPERATION; repeat++)
            expect_settled(workload.disk, watch.new_set);
    }
    printf("passphrases: %d crash points, %d of them in recovery\n", cuts, cuts_in_recovery);
    expect_that(cuts_in_recovery, >, 0);
    workload_verify(&workload);
    finish();
}

/* ---- Failures ---- */

static int countdown; /* to the failure, which comes once */

static bool strikes(void) {
    return --countdown == 0;
}

static int fail_device(void *context, struct sim_event event) {
    (void)context, (void)event;
    return strikes() ? -EIO : 0;
}

/* Returns whether the failure came, in the change from a set. */
static bool change_with_failure(unsigned set, int number, bool lacks_memory) {
    struct sim_disk *disk = sim_disk_copy(workload.disk);
    struct silt *db = store_open(disk, workload.options);
    allocation_fails = lacks_memory ? strikes : NULL;
    sim_disk_set_hook(disk, lacks_memory ? NULL : fail_device, NULL);
    int error = change(db, number);
    allocation_fails = NULL;
    sim_disk_set_hook(disk, NULL, NULL);

    bool has_struck = countdown <= 0;
    unsigned changed = set ^ 1U << number;
    struct watch watch = {disk, error ? set : changed, error && lacks_memory ? set : changed,
                          .is_recovering = true};
    expect(!store_stats(db).needs_check);
    if (lacks_memory)
        expect(error == 0 || (has_struck && error == -ENOMEM));
    else
        expect(error == (has_struck ? -EIO : 0) && store_stats(db).read_only == has_struck);
    cut(&watch);
    expect_equal(silt_close(db), lacks_memory ? 0 : error);
    expect_recovery(&watch, disk, true);
    return has_struck;
}

TEST_EACH(a_failure_in_a_change_leaves_the_old_passphrases_or_the_new_and_the_tree, 2) {
    start(true);
    expect_ok(change(workload.db, 1));
    expect_ok(workload_close(&workload));
    for (int number = 1; number <= 2; number++) { /* a removal, and an addition */
        int nth = 0;
        do {
            countdown = ++nth;
            test_context("passphrase %d, failure number %d", number, nth);
        } while (change_with_failure(1 | 2, number, _i));
        expect_that(nth, >, 2);
    }
    finish();
}

static rlim_t mapped_bytes(void) {
    char line[128];
    FILE *file = fopen("/proc/self/statm", "re");
    expect(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    return strtoull(line, NULL, 10) * (rlim_t)getpagesize();
}

/* Argon2id maps its memory, so only a limit on the address space can deny it that. */
TEST(a_passphrase_that_there_is_no_memory_to_try_is_not_called_wrong) {
    enum { COSTLY_KIB = 32 << 10 };
    start(true);
    expect_equal(silt_passphrase_add(workload.db, text_passphrase(texts[1]),
                                     (struct silt_passphrase_cost){COSTLY_KIB, .passes = 1}),
                 1);
    expect_ok(change(workload.db, 2));
    expect_ok(workload_close(&workload));

    struct rlimit usual;
    expect_ok(getrlimit(RLIMIT_AS, &usual));
    struct rlimit tight = {mapped_bytes() + (rlim_t)COSTLY_KIB * KIB / 2, usual.rlim_max};
    expect_ok(setrlimit(RLIMIT_AS, &tight));
    int costly = try_opening(workload.disk, texts[1]), cheap = try_opening(workload.disk, texts[2]);
    expect_ok(setrlimit(RLIMIT_AS, &usual));
    expect_equal(costly, -ENOMEM);
    expect_ok(cheap);
    expect(!strstr(transcript.text, "wrong") && !strstr(transcript.text, "damage"));
    expect_ok(try_opening(workload.disk, texts[1]));
    finish();
}
