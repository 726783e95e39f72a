/* What the benchmark needs of a key-value store. Every one gets the same cache, no compression, and
 * a log that reaches the system, unsynced, before a put returns. Any failure ends the program. */
#ifndef SILTFS_BENCH_ENGINES_H
#define SILTFS_BENCH_ENGINES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KEY_BYTES = 16, VALUE_BYTES = 100, CACHE_BYTES = 64 << 20, BLOOM_BITS = 10 };

struct engine {
    const char *name;
    void (*open)(const char *directory);
    void (*close)(void);
    void (*put)(const uint8_t *key, const uint8_t *value);
    bool (*get)(const uint8_t *key, uint8_t *value);

    /* Whether background work is known to be left. The benchmark also waits for writing to stop. */
    bool (*is_busy)(void);
};

extern const struct engine silt_engine;

/* Null unless they are built in. */
extern const struct engine rocksdb_engine __attribute__((weak));
extern const struct engine leveldb_engine __attribute__((weak));
extern const struct engine lmdb_engine __attribute__((weak));

/* For what is measured of libsilt alone. */
extern struct silt *bench_silt;
extern struct silt_options bench_silt_options;

__attribute__((noreturn)) void bench_die(const char *what, const char *why);

#endif
