/* A seeded generator whose whole state is one word. */
#ifndef SILTFS_TEST_RANDOM_H
#define SILTFS_TEST_RANDOM_H

#include "kv/base/hash.h"

static inline uint64_t random_next(uint64_t *state) {
    return hash_mix(*state += 0x9e3779b97f4a7c15U);
}

static inline uint64_t random_below(uint64_t *state, uint64_t limit) {
    return limit ? random_next(state) % limit : 0;
}

static inline bool random_one_in(uint64_t *state, uint64_t odds) {
    return random_below(state, odds) == 0;
}

/* Below 2^bits, with every magnitude about equally likely. */
static inline uint64_t random_skewed(uint64_t *state, uint32_t bits) {
    return random_below(state, (uint64_t)1 << random_below(state, bits + 1));
}

/* Incompressible. */
static inline void random_fill(uint64_t *state, void *data, size_t size) {
    for (size_t done = 0; done < size; done += 8) {
        uint64_t word = random_next(state);
        if (size - done >= 8) /* a constant size makes it one store */
            memcpy((uint8_t *)data + done, &word, 8);
        else
            memcpy((uint8_t *)data + done, &word, size - done);
    }
}

/* Compressible half of the time. */
static inline void random_content(uint64_t *state, uint8_t *data, size_t size) {
    size_t period = random_one_in(state, 2) ? size : min_u64(size, 1 + random_below(state, 200));
    random_fill(state, data, period);
    for (size_t done = period; done < size; done *= 2)
        memcpy(data + done, data, min_u64(done, size - done));
}

#endif
