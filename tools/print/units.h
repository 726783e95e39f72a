/* Sizes and durations, as people read them. */
#ifndef SILTFS_UNITS_H
#define SILTFS_UNITS_H

#include "kv/base/quantity.h"

struct spelling {
    char text[32];
};

/* "1.5 GiB" and "1,500,000". */
struct spelling size_spell(uint64_t bytes);
struct spelling count_spell(uint64_t count);

/* As ls -h and du -h have it: "900", "1.5K" or "12M", rounded up. */
struct spelling size_spell_briefly(uint64_t bytes);

/* "0:07" or "1:02:03". */
struct spelling duration_spell(uint64_t seconds);

static inline const char *plural(uint64_t count) {
    return count == 1 ? "" : "s";
}

/* "2026-03-01 14:05:09", in local time. */
struct spelling time_spell(int64_t seconds);

/* strerror, but in plainer words for a bucket's errors. The errno is positive. */
const char *error_spell(int error);

/* "file", "directory" and so on, for the type in a mode. */
const char *type_name(uint32_t mode);

#endif
