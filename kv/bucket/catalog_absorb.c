/* Bringing a reader's catalog up to date in place, while the engine holds its segments. */
#include <errno.h>

#include "kv/bucket/catalog.h"

/* Has the later catalog's pieces point to our packs. */
static int share_packs(struct catalog *catalog, const struct catalog *later) {
    for (size_t i = 0; i < catalog_pack_count(later); i++) {
        const struct pack *theirs = catalog_pack(later, i);
        struct pack *ours = catalog_add_pack(catalog, theirs->ref);
        if (!ours)
            return -ENOMEM;
        ours->ref.size = max_u64(ours->ref.size, theirs->ref.size); /* a stray has none */
        ours->dead_since_ms = theirs->dead_since_ms;
    }
    for (size_t i = 0; i < catalog_segment_count(later); i++) {
        const struct pieces *pieces = &catalog_segment(later, i)->pieces;
        for (size_t j = 0; j < pieces_count(pieces); j++) {
            struct piece *piece = pieces_at(pieces, j);
            piece->pack = piece->pack ? catalog_find_pack(catalog, piece->pack->ref.id) : NULL;
        }
    }
    return 0;
}

static int add_pieces(struct bucket_segment *ours, const struct bucket_segment *theirs) {
    int error = 0;
    for (size_t i = 0; !error && i < pieces_count(&theirs->pieces); i++) {
        struct piece piece = *pieces_at(&theirs->pieces, i);
        error = piece.pack
                    ? pieces_put(&ours->pieces, piece)
                    : bucket_segment_put_literal(
                          ours, piece.offset,
                          (struct slice){theirs->literals.data + piece.source, piece.size}, true);
    }
    return error;
}

static void trade_pieces(struct bucket_segment *ours, struct bucket_segment *theirs) {
    struct pieces pieces = ours->pieces;
    struct buffer literals = ours->literals;
    ours->pieces = theirs->pieces;
    ours->literals = theirs->literals;
    theirs->pieces = pieces;
    theirs->literals = literals;
}

/* The size of a segment that is open changes only when a manifest says so. */
static int absorb_segment(struct catalog *catalog, struct bucket_segment *theirs, bool is_whole) {
    struct bucket_segment *ours = catalog_add_segment(catalog, theirs->segment.id);
    if (!ours)
        return -ENOMEM;
    if (!ours->openings) {
        ours->segment.size = theirs->segment.size;
        ours->was_log = theirs->was_log;
    }
    ours->holders |= HELD_BY_ROOT;
    if (is_whole)
        trade_pieces(ours, theirs);
    return is_whole ? 0 : add_pieces(ours, theirs);
}

static void drop_the_rest(struct catalog *catalog, const struct catalog *later) {
    for (size_t i = catalog_segment_count(catalog); i-- > 0;) {
        struct bucket_segment *segment = catalog_segment(catalog, i);
        if (!catalog_find_segment(later, segment->segment.id))
            segment->holders &= ~(uint32_t)HELD_BY_ROOT;
        if (!segment->holders) {
            catalog_take_segment(catalog, segment);
            bucket_segment_free(segment);
        }
    }
    catalog_count_uses(catalog, HELD_BY_ANY);
    for (size_t i = catalog_pack_count(catalog); i-- > 0;) {
        struct pack *pack = catalog_pack(catalog, i);
        if (catalog_find_pack(later, pack->ref.id))
            continue;
        pack->dead_since_ms = max_u64(pack->dead_since_ms, 1);
        if (pack->counted_bytes == 0)
            catalog_remove_pack(catalog, pack->ref.id);
    }
}

int catalog_absorb(struct catalog *catalog, struct catalog *later, bool is_whole) {
    int error = share_packs(catalog, later);
    for (size_t i = 0; !error && i < catalog_segment_count(later); i++)
        error = absorb_segment(catalog, catalog_segment(later, i), is_whole);
    if (!error && is_whole)
        drop_the_rest(catalog, later);
    return error;
}
