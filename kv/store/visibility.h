/* Which records a reader sees: those up to a sequence number, but for any that were rolled back. */
#ifndef SILT_VISIBILITY_H
#define SILT_VISIBILITY_H

#include "kv/store/record.h"

/* Batches that were rolled back: those after one, and through another. */
struct void_span {
    uint64_t after;
    uint64_t through;
    uint64_t clean_segment; /* tables from this id on have none of their records */
};

struct visibility {
    uint64_t limit;
    const struct void_span *voids;
    size_t void_count;
};

static inline bool group_is_local(uint64_t group) {
    return group >= SILT_LOCAL_GROUP;
}

static inline bool is_visible(const struct visibility *visibility, uint64_t group,
                              uint64_t sequence) {
    bool sees = sequence <= visibility->limit;
    for (size_t i = 0; i < visibility->void_count; i++)
        sees &= sequence <= visibility->voids[i].after || sequence > visibility->voids[i].through;
    return sees || group_is_local(group);
}

#endif
