/* Clocks, counters and distributions for benchmarks. */
#ifndef SILTFS_BENCH_MEASURE_H
#define SILTFS_BENCH_MEASURE_H

#include <stdint.h>

double seconds_now(void);

/* What the process has handed to the system to write. */
uint64_t bytes_written(void);
uint64_t bytes_fetched(void); /* from the disk, with what the host reads ahead */

/* Resident memory that is not a mapped file. */
double anonymous_mib(void);

/* These work on the files directly in a directory. Dropping syncs them first. */
void directory_drop_cache(const char *directory);
void directory_warm_cache(const char *directory);
uint64_t directory_bytes(const char *directory);
void directory_remove(const char *directory);

/* Start it zeroed. Accurate to about 3%. */
struct histogram {
    uint64_t count;
    uint64_t buckets[64 * 32];
};

void histogram_add(struct histogram *histogram, uint64_t value);
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

/* A rank below `count`, with Zipf's distribution for an exponent of 0.99. */
uint64_t zipf_rank(uint64_t *random, uint64_t count);

#endif
