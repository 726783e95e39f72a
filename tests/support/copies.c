/* A value's number is its name, and the seed of its contents. */
#include "tests/support/copies.h"

enum { WORDS = 300, WORD_BYTES = 16, PAD_BYTES = 600, FIRST_PAD = 1 << 20 };

struct slice copy_value(uint64_t number, size_t size) {
    static _Thread_local uint8_t bytes[COPY_BYTES + WORD_BYTES];
    for (size_t done = 0; done < size; done += WORD_BYTES) {
        uint64_t word = random_below(&number, WORDS);
        random_fill(&word, bytes + done, WORD_BYTES);
    }
    return (struct slice){bytes, size};
}

struct silt_key copy_key(uint64_t group, uint64_t number) {
    static _Thread_local char names[2][24];
    static _Thread_local int turn;
    snprintf(names[turn ^= 1], sizeof *names, "%ju", (uintmax_t)number);
    return text_key(group, names[turn]);
}

static void put(struct silt *db, uint64_t group, uint64_t number, size_t size) {
    struct slice value = copy_value(hash_mix(number), size);
    expect_ok(silt_put(db, copy_key(group, number), value.data, value.size));
}

static void pad(struct silt *db, uint64_t group) {
    for (uint64_t i = 0; i < PAD_ITEMS; i++)
        put(db, group, FIRST_PAD + group * PAD_ITEMS + i, PAD_BYTES);
}

void copies_put(struct silt *db, uint64_t group, uint64_t count) {
    for (uint64_t i = 0; i < count; i++)
        put(db, group, i, COPY_BYTES);
    pad(db, group);
}

void copies_share(struct silt *db, uint64_t group, uint64_t from, uint64_t count) {
    for (uint64_t i = 0; i < count; i++) {
        struct silt_batch *batch = silt_batch_new(db);
        expect_ok(silt_batch_share(db, batch, copy_key(group, i), NULL, copy_key(from, i)));
        expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
        silt_batch_free(batch);
    }
    pad(db, group);
}

void copies_delete(struct silt *db, uint64_t group, uint64_t first, uint64_t step, uint64_t count) {
    for (uint64_t i = first; i < count; i += step)
        expect_ok(silt_delete(db, copy_key(group, i)));
}

void copies_expect(struct silt *db, uint64_t group, uint64_t first, uint64_t step, uint64_t count) {
    struct silt_value value = {0};
    for (uint64_t i = first; i < count; i += step) {
        expect_ok(silt_get(db, copy_key(group, i), &value));
        expect(slice_equal((struct slice){value.data, value.size},
                           copy_value(hash_mix(i), COPY_BYTES)));
    }
    free(value.data);
}

uint64_t copies_settle(struct silt *db) {
    store_compact(db);
    store_expect_whole(db);
    return store_stats(db).value_live_bytes;
}
