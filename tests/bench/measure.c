/* Reading /proc, and a little arithmetic. */
#include "tests/bench/measure.h"

#include <dirent.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/worker.h"
#include "tests/support/random.h"

double seconds_now(void) {
    return (double)clock_ns() / 1e9;
}

static uint64_t proc_field(const char *path, const char *name) {
    char text[4096] = "";
    int fd = open(path, O_RDONLY);
    const char *field = read(fd, text, sizeof text - 1) > 0 ? strstr(text, name) : NULL;
    close(fd);
    return field ? strtoull(field + strlen(name), NULL, 10) : 0;
}

/* libsilt writes zeros wherever it will store through a mapping, so those bytes count too. */
uint64_t bytes_written(void) {
    return proc_field("/proc/self/io", "wchar:");
}

uint64_t bytes_fetched(void) {
    return proc_field("/proc/self/io", "read_bytes:");
}

double anonymous_mib(void) {
    return (double)proc_field("/proc/self/status", "RssAnon:") / 1024;
}

enum action { DROP, WARM, MEASURE, REMOVE };

static uint64_t for_each_file(const char *path, enum action action) {
    static char buffer[1 << 20];
    DIR *directory = opendir(path);
    uint64_t bytes = 0;
    for (struct dirent *entry; directory && (entry = readdir(directory));) {
        int fd = entry->d_name[0] == '.' ? -1 : openat(dirfd(directory), entry->d_name, O_RDONLY);
        struct stat status;
        if (fd < 0 || fstat(fd, &status) != 0)
            continue;
        bytes += status.st_blocks * 512;
        if (action == DROP && fdatasync(fd) == 0)
            posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        while (action == WARM && read(fd, buffer, sizeof buffer) > 0)
            continue;
        if (action == REMOVE)
            unlinkat(dirfd(directory), entry->d_name, 0);
        close(fd);
    }
    if (directory)
        closedir(directory);
    return bytes;
}

void directory_drop_cache(const char *directory) {
    for_each_file(directory, DROP);
}

void directory_warm_cache(const char *directory) {
    for_each_file(directory, WARM);
}

uint64_t directory_bytes(const char *directory) {
    return for_each_file(directory, MEASURE);
}

void directory_remove(const char *directory) {
    for_each_file(directory, REMOVE);
    rmdir(directory);
}

/* A bucket is a value's width and its top five bits. */
void histogram_add(struct histogram *histogram, uint64_t value) {
    uint32_t shift = bits_width(value >> 5);
    histogram->buckets[shift * 32 + (value >> shift)]++;
    histogram->count++;
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent) {
    uint64_t bucket = 0;
    for (uint64_t seen = 0;
         (seen += histogram->buckets[bucket]) < histogram->count * percent / 100;)
        bucket++;
    return (bucket % 32) << bucket / 32;
}

/* Inverts the integral of x^-0.99 from a half, which is close for every rank but the first few. */
uint64_t zipf_rank(uint64_t *random, uint64_t count) {
    static uint64_t known_count;
    static double low, high;
    if (count != known_count) {
        known_count = count;
        low = pow(0.5, 0.01);
        high = pow(count + 0.5, 0.01);
    }
    double x = pow(low + (high - low) * (double)(random_next(random) >> 11) / 0x1p53, 100);
    return min_u64((uint64_t)(x - 0.5), count - 1);
}
