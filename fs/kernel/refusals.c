#include "fs/kernel/refusals.h"

#include <string.h>

void refusals_add(struct refusals *refusals, struct file_range range) {
    if (refusals->count == REFUSALS_MAX)
        memmove(refusals->ranges, refusals->ranges + 1, --refusals->count * sizeof range);
    refusals->ranges[refusals->count++] = range;
}

void refusals_forget(struct refusals *refusals, uint64_t ino) {
    uint32_t kept = 0;
    for (uint32_t i = 0; i < refusals->count; i++) {
        if (refusals->ranges[i].ino != ino)
            refusals->ranges[kept++] = refusals->ranges[i];
    }
    refusals->count = kept;
}

bool refusals_overlap(const struct refusals *refusals, struct file_range range) {
    for (uint32_t i = 0; i < refusals->count; i++) {
        const struct file_range *refused = &refusals->ranges[i];
        if (refused->ino == range.ino && refused->start < range.end && range.start < refused->end)
            return true;
    }
    return false;
}

bool refusals_mention(const struct refusals *refusals, uint64_t ino) {
    for (uint32_t i = 0; i < refusals->count; i++) {
        if (refusals->ranges[i].ino == ino)
            return true;
    }
    return false;
}
