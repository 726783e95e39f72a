/* The same workloads on libsilt and its peers, one engine after another. Every value read is
 * checked.
 *
 *     kv_bench DIRECTORY ITEMS [engines=a,b] [phases=a,b] [index=SIZE] [pile=PERCENT]
 *              [filters=no|yes|both] [block=SIZE] [overwrites=N]
 *
 * The phases after the fill are warm, cold, batched, overwrite, skewed and ycsb. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "kv/base/bits.h"
#include "kv/base/worker.h"
#include "kv/index/ect.h"
#include "kv/model/predict.h"
#include "tests/bench/engines.h"
#include "tests/bench/measure.h"
#include "tests/support/random.h"
#include "tools/print/units.h"

enum {
    WARM_GETS = 1000000,
    COLD_GETS = 20000,
    YCSB_OPERATIONS = 1000000,
    BATCH = 64,
    QUIET_US = 500000
};

static const struct engine *engine;
static char directory[4096];
static uint64_t items, overwrites, random_state;
static uint8_t *versions;

void bench_die(const char *what, const char *why) {
    fprintf(stderr, "%s: %s\n", what, why);
    exit(EXIT_FAILURE);
}

static void show(const char *what, double value, const char *unit) {
    printf("%-8s %-34s %12.*f %s\n", engine->name, what, value < 100 ? 3 : 0, value, unit);
    fflush(stdout);
}

static void key_of(uint64_t number, uint8_t *key) {
    random_fill(&(uint64_t){hash_mix(number)}, key, KEY_BYTES);
}

static void value_of(uint64_t number, uint8_t *value) {
    random_fill(&(uint64_t){hash_pair(number, versions[number])}, value, VALUE_BYTES);
}

static void put(uint64_t number) {
    uint8_t key[KEY_BYTES], value[VALUE_BYTES];
    versions[number]++;
    key_of(number, key);
    value_of(number, value);
    engine->put(key, value);
}

static void verify(uint64_t number, const uint8_t *found) {
    uint8_t value[VALUE_BYTES];
    if (number < items)
        value_of(number, value);
    if (number < items ? !found || memcmp(found, value, VALUE_BYTES) != 0 : found != NULL)
        bench_die(engine->name, "a get gave the wrong answer");
}

static void get(uint64_t number) {
    uint8_t key[KEY_BYTES], found[VALUE_BYTES];
    key_of(number, key);
    verify(number, engine->get(key, found) ? found : NULL);
}

static struct silt_stats silt_now(void) {
    struct silt_stats stats = {0};
    if (bench_silt)
        silt_stats(bench_silt, &stats);
    return stats;
}

static struct prediction prediction_for(double skew) {
    return predict((struct workload_shape){(double)items, KEY_BYTES, VALUE_BYTES, skew},
                   bench_silt_options);
}

/* Returns the time of the last sign of background work. */
static double settle(void) {
    for (double last = seconds_now();;) {
        uint64_t before = bytes_written();
        clock_sleep_us(QUIET_US / 10);
        if (bytes_written() != before || (engine->is_busy && engine->is_busy()))
            last = seconds_now();
        if (seconds_now() - last > QUIET_US / 1e6)
            return last;
    }
}

/* ---- Writing ---- */

enum order { FILL, UNIFORM, SKEWED };

static void show_memory(void) {
    struct silt_stats stats = silt_now();
    uint64_t tables = stats.hash.index_bytes + stats.sorted.index_bytes;
    show("anonymous memory", anonymous_mib(), "MiB");
    if (!bench_silt)
        return;
    show("index and filters", (double)(tables + stats.log.index_bytes) / (double)items,
         "bytes/item");
    show("  of the tables alone", (double)tables / (double)items, "bytes/item");
    show("  ranges", (double)stats.ranges, "");
}

static void write_phase(const char *name, enum order order, uint64_t count) {
    static struct histogram latencies;
    latencies = (struct histogram){0};
    uint64_t written = bytes_written(), most_spare = 0;
    double start = seconds_now();
    for (uint64_t i = 0; i < count; i++) {
        uint64_t number =
            order == SKEWED ? zipf_rank(&random_state, items) : random_below(&random_state, items);
        uint64_t before_ns = i % 8 ? 0 : clock_ns();
        put(order == FILL ? i : number);
        if (before_ns)
            histogram_add(&latencies, clock_ns() - before_ns);
        if (i % 8192 == 1 && bench_silt) {
            struct silt_stats stats = silt_now();
            most_spare = max_u64(most_spare, stats.held_bytes - stats.log.bytes - stats.hash.bytes -
                                                 stats.sorted.bytes - stats.value_bytes);
        }
    }
    printf("%s\n", name);
    show_memory();
    show("puts, until settled", (double)count / (settle() - start), "/s");
    show("p99.9 latency", (double)histogram_percentile(&latencies, 99.9) / 1000, "us");
    show("bytes written per byte put",
         (double)(bytes_written() - written) / (double)count / (KEY_BYTES + VALUE_BYTES), "");
    if (bench_silt) {
        struct prediction expected = prediction_for(order == SKEWED ? 0.99 : 0);
        show("  predicted",
             order == FILL ? expected.fill_amplification : expected.overwrite_amplification, "");
        show("  predicted index of the tables",
             (order == FILL ? expected.filled_index_bytes : expected.table_index_bytes) /
                 (double)items,
             "bytes/item");
        show("most spare disk", (double)most_spare / (1 << 20), "MiB");
    }
    show("disk", (double)directory_bytes(directory) / (double)items, "bytes/item");
}

/* ---- Reading ---- */

static void read_phase(const char *name, uint64_t first, uint64_t count) {
    struct silt_stats before = silt_now();
    uint64_t fetched = bytes_fetched();
    double start = seconds_now();
    for (uint64_t i = 0; i < count; i++)
        get(first + random_below(&random_state, items));
    show(name, (double)count / (seconds_now() - start), "/s");
    show("  from the disk per get", (double)(bytes_fetched() - fetched) / 1024 / (double)count,
         "KiB");
    if (bench_silt)
        show("  device reads per get",
             (double)(silt_now().device_reads - before.device_reads) / (double)count, "");
}

static void warm(void) {
    directory_warm_cache(directory);
    read_phase("warming", 0, WARM_GETS);
    read_phase("warm hits", 0, WARM_GETS);
    if (bench_silt)
        show("  predicted", prediction_for(0).reads_per_lookup, "");
    read_phase("warm misses", items, WARM_GETS);
}

/* Too few to warm a store, or to set off libsilt's reading ahead. */
static uint64_t cold_count(void) {
    return min_u64(COLD_GETS, items / 2500 + 1);
}

/* Indexes are in memory, and data is not. LMDB's mapping keeps its pages until it is closed. */
static void chill(void) {
    engine->close();
    directory_drop_cache(directory);
    engine->open(directory);
    settle();
    for (uint64_t i = 0; i < COLD_GETS / 4; i++)
        get(random_below(&random_state, items));
    directory_drop_cache(directory);
}

static void cold(void) {
    uint64_t count = cold_count();
    chill();
    read_phase("cold hits", 0, count);
    directory_drop_cache(directory);
    read_phase("cold misses", items, count);
}

/* Returns the time spent in the library. */
static double get_batches(uint64_t keys, uint64_t count) {
    static struct silt_request requests[BATCH];
    uint64_t numbers[BATCH], spent_ns = 0;
    uint8_t names[BATCH][KEY_BYTES];
    for (uint64_t done = 0; done < count; done += BATCH) {
        for (int i = 0; i < BATCH; i++) {
            key_of(numbers[i] = random_below(&random_state, keys), names[i]);
            requests[i].key = (struct silt_key){1, names[i], KEY_BYTES};
        }
        uint64_t before_ns = clock_ns();
        silt_get_many(bench_silt, requests, BATCH);
        spent_ns += clock_ns() - before_ns;
        for (int i = 0; i < BATCH; i++)
            verify(numbers[i], requests[i].error ? NULL : requests[i].value.data);
    }
    return (double)spent_ns / 1e9;
}

/* A trie as large as a full SortedStore's, in the shape that tables use. */
static void time_trie(void) {
    enum { BLOCKS = 9000, LOOKUPS = 2000000 };
    static uint64_t hashes[BLOCKS];
    for (int i = 0; i < BLOCKS; i++)
        hashes[i] = random_next(&random_state) >> 2;
    numbers_sort(hashes, BLOCKS);
    struct buffer trie = {0};
    ect_build(&trie, hashes, BLOCKS, (struct ect_shape){.bucket_keys = 16});
    double start = seconds_now();
    for (int i = 0; i < LOOKUPS; i++) {
        uint32_t rank = random_below(&random_state, BLOCKS);
        if (ect_rank(buffer_slice(&trie), BLOCKS, hashes[rank]) != rank)
            bench_die("the trie", "a wrong rank");
    }
    show("trie lookup", (seconds_now() - start) * 1e6 / LOOKUPS, "us");
    buffer_free(&trie);
}

static void batched(void) {
    if (!bench_silt)
        return;
    chill();
    uint64_t count = round_up(cold_count(), BATCH);
    show("batched cold hits", (double)count / get_batches(items, count), "/s");
    uint64_t cached = min_u64(items, 100000);
    get_batches(cached, 20 * cached);
    show("batched gets from the cache", 20 * WARM_GETS / get_batches(cached, 20 * WARM_GETS), "/s");
    time_trie();
}

/* ---- YCSB ---- */

static void ycsb(void) {
    static const struct {
        const char *name;
        uint64_t write_percent;
        bool inserts, reads_first;
    } mixes[] = {{"YCSB A", 50, false, false},
                 {"YCSB B", 5, false, false},
                 {"YCSB C", 0, false, false},
                 {"YCSB D", 5, true, false},
                 {"YCSB F", 50, false, true}};
    directory_warm_cache(directory);
    for (size_t m = 0; m < sizeof mixes / sizeof *mixes; m++) {
        struct silt_stats before = silt_now();
        double start = seconds_now();
        for (uint64_t i = 0, population = items; i < YCSB_OPERATIONS; i++) {
            uint64_t rank = zipf_rank(&random_state, population),
                     number = mixes[m].inserts ? items - 1 - rank : rank;
            bool writes = random_below(&random_state, 100) < mixes[m].write_percent;
            if (!writes || mixes[m].reads_first)
                get(number);
            if (writes)
                put(mixes[m].inserts ? items++ : number);
        }
        struct silt_stats after = silt_now();
        show(mixes[m].name, YCSB_OPERATIONS / (settle() - start), "/s");
        if (bench_silt && mixes[m].write_percent == 0) {
            show("  device reads per get",
                 (double)(after.device_reads - before.device_reads) / YCSB_OPERATIONS, "");
            show("  predicted", prediction_for(0.99).reads_per_lookup, "");
        }
    }
}

static const char *argument(char **argv, const char *name, const char *otherwise) {
    for (argv += 3; *argv; argv++) {
        if (strncmp(*argv, name, strlen(name)) == 0)
            return *argv + strlen(name);
    }
    return otherwise;
}

static void run(const char *parent, uint64_t count, const char *phases) {
    snprintf(directory, sizeof directory, "%s/kv-bench-XXXXXX", parent);
    items = count;
    random_state = 1;
    versions = calloc(items + YCSB_OPERATIONS, 1);
    if (!versions || !mkdtemp(directory))
        bench_die(parent, "cannot make a directory");
    engine->open(directory);
    write_phase("Fill", FILL, items);
    if (strstr(phases, "warm"))
        warm();
    if (strstr(phases, "cold"))
        cold();
    if (strstr(phases, "batched"))
        batched();
    if (strstr(phases, "overwrite"))
        write_phase("Overwrite", UNIFORM, overwrites);
    if (strstr(phases, "skewed"))
        write_phase("Overwrite, Zipf 0.99", SKEWED, 2 * overwrites);
    if (strstr(phases, "ycsb"))
        ycsb();
    engine->close();
    directory_remove(directory);
    free(versions);
    malloc_trim(0);
}

/* With both, libsilt runs twice, so that one run of a peer serves for either. */
static void run_silt(char **argv, uint64_t count, const char *phases, const char *filters) {
    static struct engine filtered;
    if (strcmp(filters, "yes") != 0)
        run(argv[1], count, phases);
    if (strcmp(filters, "no") == 0)
        return;
    filtered = silt_engine;
    filtered.name = "filters";
    engine = &filtered;
    bench_silt_options.sorted_filters = true;
    run(argv[1], count, phases);
}

int main(int argc, char **argv) {
    uint64_t count, percent, block_bytes;
    const char *filters = argc < 3 ? "" : argument(argv, "filters=", "no");
    if ((strcmp(filters, "no") != 0 && strcmp(filters, "yes") != 0 &&
         strcmp(filters, "both") != 0) ||
        !count_parse(argv[2], &count) || count < 1000 ||
        !count_parse(argument(argv, "overwrites=", argv[2]), &overwrites) ||
        !count_parse(argument(argv, "pile=", "0"), &percent) ||
        !size_parse(argument(argv, "block=", "0"), &block_bytes) ||
        !size_parse(argument(argv, "index=", "0"), &bench_silt_options.index_bytes))
        bench_die("usage", "kv_bench DIRECTORY ITEMS [engines=a,b] [phases=a,b] [index=SIZE] "
                           "[pile=PERCENT] [filters=no|yes|both] [block=SIZE] [overwrites=N]");
    bench_silt_options.pile_percent = percent;
    bench_silt_options.block_bytes = block_bytes;
    const char *phases = argument(argv, "phases=", "warm,cold,batched,overwrite,ycsb");
    const struct engine *engines[] = {&silt_engine, &rocksdb_engine, &leveldb_engine, &lmdb_engine};
    for (size_t i = 0; i < sizeof engines / sizeof *engines; i++) {
        engine = engines[i];
        if (!engine || !strcasestr(argument(argv, "engines=", engine->name), engine->name))
            continue;
        if (engine == &silt_engine)
            run_silt(argv, count, phases, filters);
        else
            run(argv[1], count, phases);
    }
    return EXIT_SUCCESS;
}
