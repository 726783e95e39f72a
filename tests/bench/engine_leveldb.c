/* LevelDB, with Bloom filters, and a write buffer as large as RocksDB's. */
#include <leveldb/c.h>
#include <string.h>

#include "tests/bench/engines.h"

static leveldb_t *db;
static leveldb_cache_t *cache;
static leveldb_filterpolicy_t *filter;
static leveldb_readoptions_t *reading;
static leveldb_writeoptions_t *writing;
static char *error;

static void check(void) {
    if (error)
        bench_die("LevelDB", error);
}

static void open_store(const char *directory) {
    leveldb_options_t *options = leveldb_options_create();
    leveldb_options_set_cache(options, cache = leveldb_cache_create_lru(CACHE_BYTES));
    leveldb_options_set_filter_policy(options,
                                      filter = leveldb_filterpolicy_create_bloom(BLOOM_BITS));
    leveldb_options_set_create_if_missing(options, 1);
    leveldb_options_set_compression(options, leveldb_no_compression);
    leveldb_options_set_write_buffer_size(options, 64 << 20);
    leveldb_options_set_max_file_size(options, 32 << 20);
    db = leveldb_open(options, directory, &error);
    check();
    reading = leveldb_readoptions_create();
    leveldb_readoptions_set_verify_checksums(reading, 1);
    writing = leveldb_writeoptions_create();
    leveldb_options_destroy(options);
}

static void close_store(void) {
    leveldb_close(db);
    leveldb_cache_destroy(cache);
    leveldb_filterpolicy_destroy(filter);
    leveldb_readoptions_destroy(reading);
    leveldb_writeoptions_destroy(writing);
}

static void put(const uint8_t *key, const uint8_t *value) {
    leveldb_put(db, writing, (const char *)key, KEY_BYTES, (const char *)value, VALUE_BYTES,
                &error);
    check();
}

static bool get(const uint8_t *key, uint8_t *value) {
    size_t size;
    char *found = leveldb_get(db, reading, (const char *)key, KEY_BYTES, &size, &error);
    check();
    if (!found)
        return false;
    memcpy(value, found, VALUE_BYTES);
    leveldb_free(found);
    return true;
}

const struct engine leveldb_engine = {"LevelDB", open_store, close_store, put, get, NULL};
