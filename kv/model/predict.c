/* Follows one record's way through the stores, by the rules of the merge policy. Time is counted in
 * logs. Ranges are spread evenly over their cycle, so one range's mean over time is the store's. */
#include "kv/model/predict.h"

#include <math.h>

#include "kv/engine/merge/plan.h"
#include "kv/model/keyspace.h"
#include "kv/store/value_log.h"

/* In bytes, as format.md gives them for typical numbers. */
static const double frame_overhead = 19, record_overhead = 7.3, pointer_size = 16;
static const double filter_per_key = 2.14, index_per_block = 3.75, log_index_per_key = 57;
static const double manifest_per_table = 60, cache_overhead = 28, cluster_per_key = 4.7;

static const double block_fill = 0.69, range_fill = 0.72, false_positive = 1.0 / 8600;

/* Segments are collected when 60% dead, and so are 0.4/0.6 rewritten at worst. */
static const double collection_cost = 0.67;

struct store {
    struct workload_shape shape;
    struct silt_options options;
    struct keyspace keys;
    double record_bytes, frame_bytes, large_bytes;

    /* These depend on how many items there are just now. */
    double items, ranges, puts_per_log, keys_per_log, pile_limit, fan_in;
};

struct cycle {
    double logs;
    double mean_pile, mean_tables;
    double rewritten; /* records, by merges within the pile */
    double clustered; /* keys that those merges put in clusters */
};

static void size_store(struct store *store, double items, bool filling) {
    struct geometry geometry =
        geometry_for_size((uint64_t)fmin(items * (store->record_bytes + store->large_bytes), 1e18));
    double puts = fmin((double)geometry.log.frame_bytes / store->frame_bytes,
                       (double)geometry.log.witness_bytes / (store->shape.name_bytes + 4));
    if (store->large_bytes > 0)
        puts = fmin(puts, (double)geometry.log.value_bytes / store->large_bytes);
    store->items = items;
    store->ranges =
        fmax(1, items * store->record_bytes / (range_fill * (double)geometry.table_bytes));
    store->puts_per_log =
        fmin(puts, filling ? geometry.log.keys
                           : keyspace_unique_inverse(&store->keys, geometry.log.keys));
    store->keys_per_log =
        filling ? store->puts_per_log : keyspace_unique(&store->keys, store->puts_per_log);
    double share = store->options.pile_percent / 100.0;
    store->pile_limit =
        fmax(items * (filling ? share : share / (1 - share)), PILE_FLOOR_LOGS * geometry.log.keys);

    /* Under a cap, fresh filters are merged and clustered before they fill half of it. */
    double fresh_logs =
        (double)store->options.index_bytes * 0.44 / (store->keys_per_log * filter_per_key);
    store->fan_in = store->options.index_bytes ? fmin(fmax(1, round(2 * fresh_logs)), PILE_FAN_IN)
                                               : PILE_FAN_IN;
}

/* A range is merged when piles reach their limit in the mean, or when its own is as large as its
 * SortedStore. A pile's tables are tiers: each holds many of the tier before. */
static struct cycle follow_cycle(const struct store *store, bool filling) {
    enum { TIERS = 8, LATER_FAN_IN = 18 };
    struct cycle cycle = {0};
    double tables[TIERS] = {0}, keys[TIERS], pile = 0, pile_sum = 0, table_sum = 0, step = 1;
    for (size_t tier = 0; tier < TIERS; tier++, step *= tier == 1 ? store->fan_in : LATER_FAN_IN)
        keys[tier] = filling ? step * store->puts_per_log
                             : keyspace_unique(&store->keys, step * store->puts_per_log);
    double peak_limit = filling ? store->items * M_LN2 : store->items;
    while (cycle.logs == 0 ||
           (pile < peak_limit && cycle.logs < 1e6 &&
            pile_sum / cycle.logs + pile / 2 / store->ranges < store->pile_limit)) {
        tables[0]++;
        pile += keys[0];
        for (size_t tier = 0;
             tier + 1 < TIERS && tables[tier] >= (tier ? LATER_FAN_IN : store->fan_in); tier++) {
            pile += keys[tier + 1] - tables[tier] * keys[tier];
            tables[tier] = 0;
            tables[tier + 1]++;
            cycle.rewritten += keys[tier + 1];
            cycle.clustered += store->options.index_bytes ? pile : 0;
        }
        cycle.logs++;
        pile_sum += pile;
        for (size_t tier = 0; tier < TIERS; tier++)
            table_sum += tables[tier];
    }
    cycle.mean_pile = pile_sum / cycle.logs;
    cycle.mean_tables = table_sum / cycle.logs;
    return cycle;
}

/* Per put, if a cycle ends by writing `sorted` records. */
static double bytes_per_put(const struct store *store, struct cycle cycle, double sorted) {
    double hashed = (store->record_bytes + filter_per_key) *
                    (store->keys_per_log + cycle.rewritten / cycle.logs);
    double commits = 3,
           manifests = 2 * commits * manifest_per_table * store->ranges * (cycle.mean_tables + 1);
    double per_log =
        hashed + store->ranges * STORAGE_GRAIN_BYTES / 2 + manifests +
        (cycle.clustered * cluster_per_key + sorted * store->record_bytes) / cycle.logs;
    return store->frame_bytes + per_log / store->puts_per_log;
}

/* While the store grows by a factor of e^x, each range is merged once. With ranges spread over
 * their cycle, the piles then hold 1 - (1 - e^-x) / x of it. */
static double growth_per_cycle(double pile_share) {
    double x = 0.01;
    while (x < M_LN2 && 1 + expm1(-x) / x < pile_share)
        x *= 1.01;
    return x;
}

static double bytes_to_fill(struct store *store) {
    enum { STEPS = 40 };
    double sum = 0;
    for (size_t i = 0; i < STEPS; i++) {
        size_store(store, store->shape.items * ((double)i + 0.5) / STEPS, true);
        struct cycle cycle = follow_cycle(store, true);
        double sorted_per_put = 1 / growth_per_cycle(store->pile_limit / store->items);
        sum += bytes_per_put(store, cycle, sorted_per_put * cycle.logs * store->puts_per_log);
    }
    return sum / STEPS;
}

/* The cache holds the keys of the latest so many requests. A miss is a request that adds a key. */
static double miss_ratio(const struct store *store) {
    if (store->large_bytes > CACHED_VALUE_MAX_BYTES)
        return 1;
    double entries = 0.8 * (double)store->options.cache_bytes /
                     (store->shape.name_bytes + store->shape.value_bytes + cache_overhead);
    double requests = keyspace_unique_inverse(&store->keys, entries), step = requests / 1000;
    if (!isfinite(requests))
        return 0;
    return (keyspace_unique(&store->keys, requests + step) -
            keyspace_unique(&store->keys, requests)) /
           step;
}

/* Under a cap, a range without its filters costs a read of its cluster, and one without its
 * indexes a read of one of those. */
static double reads_for_cap(const struct store *store, double indexes, double filters) {
    double cap = (double)store->options.index_bytes;
    if (cap == 0 || cap >= indexes + filters)
        return 0;
    double fresh = fmin(store->fan_in / 2 * store->keys_per_log * filter_per_key, filters);
    double spare = fmax(cap - indexes - fresh, 0);
    return (filters > fresh ? 1 - spare / (filters - fresh) : 0) +
           fmax(1 - fmax(cap - fresh, 0) / indexes, 0);
}

static double block_index_bytes(const struct store *store, double records) {
    return records * fmin(store->record_bytes / (block_fill * DEFAULT_BLOCK_BYTES), 1) *
           index_per_block;
}

static double within_cap(const struct store *store, double bytes) {
    return store->options.index_bytes ? fmin(bytes, (double)store->options.index_bytes) : bytes;
}

/* While filling, piles hold items of their own, and not newer versions of the others. */
static double index_bytes_when_filled(struct store *store) {
    size_store(store, store->shape.items, true);
    double filtered =
        store->options.sorted_filters ? store->items : follow_cycle(store, true).mean_pile;
    double filters = filtered * filter_per_key;
    return within_cap(store, block_index_bytes(store, store->items) + filters);
}

struct prediction predict(struct workload_shape shape, struct silt_options options) {
    options.cache_bytes = options.cache_bytes ? options.cache_bytes : DEFAULT_CACHE_BYTES;
    options.pile_percent = options.pile_percent ? options.pile_percent : DEFAULT_PILE_PERCENT;
    bool is_large = shape.value_bytes > VALUE_INLINE_MAX_BYTES;
    double kept_bytes = shape.name_bytes + (is_large ? pointer_size : shape.value_bytes);
    struct store store = {.shape = shape,
                          .options = options,
                          .record_bytes = kept_bytes + record_overhead,
                          .frame_bytes = kept_bytes + frame_overhead,
                          .large_bytes = is_large ? shape.value_bytes : 0};
    keyspace_init(&store.keys, shape.items, shape.skew);
    double put_bytes = shape.name_bytes + shape.value_bytes, filling = bytes_to_fill(&store);
    double filled_index_bytes = index_bytes_when_filled(&store);

    size_store(&store, shape.items, false);
    struct cycle cycle = follow_cycle(&store, false);
    double overwriting = bytes_per_put(&store, cycle, shape.items);
    double records = shape.items + cycle.mean_pile;
    double indexes = block_index_bytes(&store, records), filters = cycle.mean_pile * filter_per_key;
    double sorted_filters = options.sorted_filters ? shape.items * filter_per_key : 0;
    double reads =
        1 + is_large + cycle.mean_tables * false_positive + reads_for_cap(&store, indexes, filters);
    return (struct prediction){
        .fill_amplification = (filling + store.large_bytes) / put_bytes,
        .overwrite_amplification =
            (overwriting + store.large_bytes * (1 + collection_cost)) / put_bytes,
        .reads_per_lookup = reads * miss_ratio(&store),
        .filled_index_bytes = filled_index_bytes,
        .table_index_bytes = within_cap(&store, indexes + filters + sorted_filters),
        .log_index_bytes = 1.5 * store.keys_per_log * (log_index_per_key - 16 + shape.name_bytes),
        .store_bytes = records * store.record_bytes + shape.items * store.large_bytes};
}
