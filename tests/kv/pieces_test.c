/* A segment's pieces, against an array that has a place for each byte. */
#include "kv/bucket/catalog.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { BYTES = 96 };

static struct pack packs[2];

static struct piece random_piece(uint64_t *random) {
    uint64_t offset = random_below(random, BYTES), size = random_below(random, BYTES - offset + 1);
    if (random_one_in(random, 2))
        return piece_in_spool(offset, size);
    return (struct piece){offset, size, IN_PACK, &packs[random_below(random, 2)],
                          offset + random_below(random, 2)};
}

static bool follows(struct piece before, struct piece after) {
    return before.place == after.place && before.pack == after.pack &&
           (before.place == NOWHERE || before.source + 1 == after.source);
}

/* Each answer must also be as long as it can be, or neighbours were not joined. */
static void expect_same(const struct pieces *pieces, const struct piece *model) {
    for (uint64_t offset = 0; offset < BYTES; offset++) {
        uint64_t end = offset + 1;
        while (end < BYTES && follows(model[end - 1], model[end]))
            end++;
        struct piece found = pieces_find(pieces, offset, BYTES - offset);
        expect(found.offset == offset && found.size == end - offset);
        expect(found.place == model[offset].place && found.pack == model[offset].pack);
        expect_equal(found.source, model[offset].source);
    }
}

TEST(pieces_put_fill_and_truncate_as_an_array_would) {
    uint64_t random = test_seed();
    struct pieces pieces = {0};
    struct piece model[BYTES] = {0};
    for (int step = 0; step < 5000 * test_scale(); step++) {
        struct piece piece = random_piece(&random);
        bool replaces = random_one_in(&random, 2);
        expect_ok((replaces ? pieces_put : pieces_fill)(&pieces, piece));
        for (uint64_t i = piece.offset; i < piece_end(piece); i++) {
            if (replaces || model[i].place == NOWHERE)
                model[i] =
                    (struct piece){i, 1, piece.place, piece.pack, piece.source + i - piece.offset};
        }
        if (random_one_in(&random, 5)) {
            uint64_t size = random_below(&random, BYTES);
            pieces_truncate(&pieces, size);
            memset(model + size, 0, (BYTES - size) * sizeof *model);
        }
        expect_same(&pieces, model);
    }
    buffer_free(&pieces.list);
}
