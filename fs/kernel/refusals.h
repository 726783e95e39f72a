/* Reads that have been refused, so that the kernel makes them again. A page has one read at a time,
 * so a read that overlaps one of these was made after that refusal. */
#ifndef SILTFS_REFUSALS_H
#define SILTFS_REFUSALS_H

#include <stdbool.h>
#include <stdint.h>

/* Several times the reads that can be under way. Older ones are forgotten. */
enum { REFUSALS_MAX = 256 };

struct file_range {
    uint64_t ino;
    uint64_t start, end;
};

struct refusals {
    struct file_range ranges[REFUSALS_MAX]; /* oldest first */
    uint32_t count;
};

void refusals_add(struct refusals *refusals, struct file_range range);
void refusals_forget(struct refusals *refusals, uint64_t ino);

bool refusals_overlap(const struct refusals *refusals, struct file_range range);
bool refusals_mention(const struct refusals *refusals, uint64_t ino);

#endif
