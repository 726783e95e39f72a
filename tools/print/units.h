/* Sizes and durations, as people write them. */
#ifndef SILTFS_UNITS_H
#define SILTFS_UNITS_H

#include <stdbool.h>
#include <stdint.h>

/* Takes 4096, 512M, 2g or 1.5GiB. Every suffix is a power of 1024. */
bool size_parse(const char *text, uint64_t *bytes);

/* Takes a number of seconds, such as 5 or 0.5. */
bool seconds_parse(const char *text, uint32_t *milliseconds);

/* Takes 250000, 250,000, 250k, 1.5M, 2G or 1e9. These suffixes are powers of 1000. */
bool count_parse(const char *text, uint64_t *count);

struct spelling {
    char text[32];
};

/* "1.5 GiB" and "1,500,000". */
struct spelling size_spell(uint64_t bytes);
struct spelling count_spell(uint64_t count);

static inline const char *plural(uint64_t count) {
    return count == 1 ? "" : "s";
}

/* "2026-03-01 14:05:09", in local time. */
struct spelling time_spell(int64_t seconds);

/* "file", "directory" and so on, for the type in a mode. */
const char *type_name(uint32_t mode);

#endif
