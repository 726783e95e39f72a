/* RocksDB: levelled compaction, with Bloom filters held outside the cache. */
#include <rocksdb/c.h>
#include <string.h>
#include <unistd.h>

#include "tests/bench/engines.h"

static rocksdb_t *db;
static rocksdb_readoptions_t *reading;
static rocksdb_writeoptions_t *writing;
static char *error;

static void check(void) {
    if (error)
        bench_die("RocksDB", error);
}

static void open_store(const char *directory) {
    rocksdb_cache_t *cache = rocksdb_cache_create_lru(CACHE_BYTES);
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_block_cache(table, cache);
    rocksdb_block_based_options_set_filter_policy(
        table, rocksdb_filterpolicy_create_bloom_full(BLOOM_BITS));
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_block_based_table_factory(options, table);
    rocksdb_options_set_create_if_missing(options, 1);
    rocksdb_options_set_compression(options, rocksdb_no_compression);
    rocksdb_options_increase_parallelism(options, (int)sysconf(_SC_NPROCESSORS_ONLN));
    db = rocksdb_open(options, directory, &error);
    check();
    reading = rocksdb_readoptions_create();
    writing = rocksdb_writeoptions_create();
    rocksdb_options_destroy(options);
    rocksdb_block_based_options_destroy(table);
    rocksdb_cache_destroy(cache);
}

static void close_store(void) {
    rocksdb_close(db);
    rocksdb_readoptions_destroy(reading);
    rocksdb_writeoptions_destroy(writing);
}

static void put(const uint8_t *key, const uint8_t *value) {
    rocksdb_put(db, writing, (const char *)key, KEY_BYTES, (const char *)value, VALUE_BYTES,
                &error);
    check();
}

static bool get(const uint8_t *key, uint8_t *value) {
    rocksdb_pinnableslice_t *found =
        rocksdb_get_pinned(db, reading, (const char *)key, KEY_BYTES, &error);
    check();
    if (!found)
        return false;
    size_t size;
    memcpy(value, rocksdb_pinnableslice_value(found, &size), VALUE_BYTES);
    rocksdb_pinnableslice_destroy(found);
    return true;
}

static bool is_busy(void) {
    uint64_t running = 0, pending = 0;
    rocksdb_property_int(db, "rocksdb.num-running-compactions", &running);
    rocksdb_property_int(db, "rocksdb.compaction-pending", &pending);
    return running || pending;
}

const struct engine rocksdb_engine = {"RocksDB", open_store, close_store, put, get, is_busy};
