/* The decoders of a bucket's commits. An input is tried as a whole commit, as a root, and as a
 * catalog, since few changes to a compressed commit would reach its body. */
#include "kv/bucket/catalog.h"
#include "kv/bucket/commit.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

enum { NUMBER = 7 };

static void check_pieces(const struct bucket_segment *segment) {
    uint64_t end = 0;
    for (size_t i = 0; i < pieces_count(&segment->pieces); i++) {
        struct piece piece = *pieces_at(&segment->pieces, i);
        uint64_t source_bytes = piece.pack ? piece.pack->ref.size : segment->literals.size;
        expect(piece.place == (piece.pack ? IN_PACK : IN_COMMIT));
        expect(piece.size > 0 && piece.offset >= end && piece_end(piece) <= STORAGE_MAX_BYTES);
        expect(piece.source <= source_bytes && piece.size <= source_bytes - piece.source);
        end = piece_end(piece);
    }
}

/* What is accepted must be accepted again once it has been written out. */
static void check_catalog(struct cursor cursor, bool replaces) {
    struct catalog catalog = {0}, copy = {0};
    struct buffer encoded = {0};
    int error = catalog_decode(&catalog, &cursor, replaces);
    expect(error == 0 || error == -EBADMSG);
    for (size_t i = 0; i < catalog_segment_count(&catalog); i++)
        check_pieces(catalog_segment(&catalog, i));
    if (!error) {
        catalog_encode(&catalog, HELD_BY_ROOT, &encoded);
        struct cursor again = cursor_over(buffer_slice(&encoded));
        expect(catalog_decode(&copy, &again, true) == 0 && cursor_finished(&again));
        expect_equal(catalog_pack_count(&copy), catalog_pack_count(&catalog));
        expect_equal(catalog_segment_count(&copy), catalog_segment_count(&catalog));
        catalog_count_uses(&catalog, HELD_BY_ANY);
        catalog_count_uses(&copy, HELD_BY_ANY);
        for (size_t i = 0; i < catalog_pack_count(&copy); i++)
            expect_equal(catalog_pack(&copy, i)->counted_bytes,
                         catalog_pack(&catalog, i)->counted_bytes);
    }
    buffer_free(&encoded);
    catalog_clear(&catalog);
    catalog_clear(&copy);
}

static void check_body(struct slice body) {
    struct cursor cursor = cursor_over(body);
    struct bucket_root root = {0};
    check_catalog(cursor, true);
    check_catalog(cursor, false);
    if (bucket_root_decode(&cursor, &root) == 0) {
        expect(root.settings.hash_bits > 0 && root.settings.hash_bits <= HASH_BITS);
        expect(memchr(root.settings.label, '\0', sizeof root.settings.label));
    }
    buffer_free(&root.manifest);
}

void fuzz_commit(struct slice input) {
    struct buffer bytes = {0};
    struct commit commit;
    buffer_put_bytes(&bytes, input.data, input.size);
    if (commit_decode(&bytes, NUMBER, &commit) == 0) {
        expect(commit.number == NUMBER && commit.base <= NUMBER && commit.kind <= COMMIT_FENCE);
        expect(!strpbrk(commit.author.host, "\n\r\033"));
        check_body(commit.body);
    }
    buffer_free(&bytes);
    check_body(input);
}

static void put_sample_catalog(struct buffer *out) {
    static const uint8_t zeros[100];
    struct catalog catalog = {0};
    for (uint64_t id = 1; id <= 2; id++) {
        struct pack *pack = catalog_add_pack(&catalog, (struct pack_ref){{3, id, 5}, 100});
        struct bucket_segment *segment = catalog_add_segment(&catalog, id);
        segment->holders = HELD_BY_ROOT;
        segment->segment.size = 200;
        expect_ok(pieces_put(&segment->pieces, (struct piece){10, 80, IN_PACK, pack, 20}));
        expect_ok(
            bucket_segment_put_literal(segment, 40, (struct slice){zeros, id * id * 9}, true));
    }
    catalog_encode(&catalog, HELD_BY_ROOT, out);
    catalog_clear(&catalog);
}

void fuzz_commit_seeds(void (*visit)(struct slice input, void *context), void *context) {
    struct bucket_root root = {.settings = {.hash_bits = 62, .label = "a"}, .next_segment_id = 3};
    struct buffer bodies[3] = {{0}}, encoded = {0};
    put_sample_catalog(&bodies[1]);
    bucket_root_encode(&root, &bodies[2]);
    for (int i = 0; i < COUNT_OF(bodies); i++) {
        struct commit commit = {.number = NUMBER,
                                .file_system = hash_mix(1),
                                .kind = i == 2 ? COMMIT_ROOT : COMMIT_NEWS,
                                .base = i == 2 ? NUMBER : 1,
                                .author = {hash_mix(2), hash_mix(3), "host", 4, 5},
                                .body = buffer_slice(&bodies[i])};
        expect_ok(commit_encode(&commit, &encoded));
        visit(buffer_slice(&encoded), context);
        visit(commit.body, context);
        buffer_free(&bodies[i]);
    }
    buffer_free(&encoded);
}
