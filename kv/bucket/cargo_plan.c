/* Choosing pieces, and giving each its place. */
#include <errno.h>

#include "kv/bucket/cargo.h"

enum {
    LARGE_DIVISOR = 8,  /* this part of a pack deserves one of its own */
    SMALL_DIVISOR = 4,  /* this part of the literals' limit may stay literal in any root */
    ROOT_LITERALS = 4,  /* times that limit, in all */
    MOVED_PACKS = 4,    /* the most to move in one round */
    PILED_UP_PACKS = 2, /* worth an early round */
};

enum route { OWN_PACKS, SHARED_PACK, LITERAL, ROUTES, LEFT_BEHIND };

struct planner {
    struct bucket *bucket;
    enum cargo_kind kind;
    struct pack_id *next;
    struct cargo *cargo;
    struct pack *pack; /* being filled */
};

static bool is_large(const struct bucket *bucket, uint64_t bytes) {
    return bytes >= bucket->settings.pack_bytes / LARGE_DIVISOR;
}

static bool is_early(const struct bucket *bucket, const struct bucket_segment *segment) {
    return segment->is_finished && segment->charged_bytes > 0 &&
           is_large(bucket, pieces_bytes_in(&segment->pieces, IN_SPOOL));
}

bool cargo_is_piling_up(const struct bucket *bucket) {
    uint64_t bytes = 0, enough = PILED_UP_PACKS * bucket->settings.pack_bytes;
    for (size_t i = 0;
         bucket->charged_bytes >= enough && i < catalog_segment_count(&bucket->catalog); i++) {
        const struct bucket_segment *segment = catalog_segment(&bucket->catalog, i);
        bytes += is_early(bucket, segment) ? pieces_bytes_in(&segment->pieces, IN_SPOOL) : 0;
    }
    return bytes >= enough;
}

static bool is_wanted(const struct planner *planner, const struct bucket_segment *segment) {
    if (planner->kind == CARGO_EARLY)
        return is_early(planner->bucket, segment);
    if (planner->kind == CARGO_ALL)
        return segment->charged_bytes > 0 && (segment->is_finished || !segment->was_log);
    return segment->holders & HELD_BY_ROOT;
}

static void choose_packs_to_move(struct planner *planner) {
    struct catalog *catalog = &planner->bucket->catalog;
    const struct bucket_settings *settings = &planner->bucket->settings;
    catalog_count_uses(catalog, HELD_BY_SHIPPER);
    uint64_t moved_bytes = 0;
    for (size_t i = 0; i < catalog_pack_count(catalog); i++) {
        struct pack *pack = catalog_pack(catalog, i);
        uint64_t live = pack->counted_bytes;
        bool is_wasteful =
            live > 0 && 2 * live + settings->literal_bytes < pack->ref.size && !pack->is_unreadable;
        pack->is_moving = is_wasteful && moved_bytes < MOVED_PACKS * settings->pack_bytes;
        planner->cargo->leaves_waste |= is_wasteful && !pack->is_moving;
        moved_bytes += pack->is_moving ? live : 0;
    }
}

static bool is_taken(const struct planner *planner, const struct piece *piece) {
    if (piece->place == IN_SPOOL || planner->kind != CARGO_ROOT)
        return piece->place == IN_SPOOL;
    return piece->place == IN_COMMIT || piece->pack->is_moving;
}

static uint64_t taken_bytes(const struct planner *planner, const struct bucket_segment *segment) {
    uint64_t bytes = 0;
    for (size_t i = 0; segment->holders & HELD_BY_SHIPPER && i < pieces_count(&segment->pieces);
         i++) {
        const struct piece *piece = pieces_at(&segment->pieces, i);
        bytes += is_taken(planner, piece) ? piece->size : 0;
    }
    return bytes;
}

/* Every root repeats its literals, so the newest segments, which will soon die, come first. */
static void choose_routes(const struct planner *planner, uint8_t *routes) {
    const struct catalog *catalog = &planner->bucket->catalog;
    uint64_t limit = planner->bucket->settings.literal_bytes, total = 0;
    for (size_t i = 0; i < catalog_segment_count(catalog); i++)
        total += taken_bytes(planner, catalog_segment(catalog, i));
    uint64_t each = total <= limit ? limit : limit / SMALL_DIVISOR, left = 0;
    if (planner->kind == CARGO_ROOT || planner->kind == CARGO_NEWS)
        left = planner->kind == CARGO_ROOT ? ROOT_LITERALS * limit : limit;
    for (size_t i = catalog_segment_count(catalog); i-- > 0;) {
        uint64_t bytes = taken_bytes(planner, catalog_segment(catalog, i));
        if (bytes == 0) {
            routes[i] = LEFT_BEHIND;
        } else if (bytes <= min_u64(each, left)) {
            routes[i] = LITERAL;
            left -= bytes;
        } else {
            routes[i] = is_large(planner->bucket, bytes) ? OWN_PACKS : SHARED_PACK;
        }
    }
}

static int add_parcel(struct planner *planner, struct bucket_segment *segment, struct piece piece) {
    buffer_put_bytes(&planner->cargo->parcels, &(struct parcel){segment, piece},
                     sizeof(struct parcel));
    return buffer_error(&planner->cargo->parcels);
}

static int load_packs(struct planner *planner, struct bucket_segment *segment, struct piece piece) {
    uint64_t pack_bytes = planner->bucket->settings.pack_bytes;
    int error = 0;
    for (uint64_t offset = piece.offset, size; !error && offset < piece_end(piece);
         offset += size) {
        if (!planner->pack || planner->pack->ref.size == pack_bytes) {
            planner->pack =
                catalog_add_pack(&planner->bucket->catalog, (struct pack_ref){*planner->next, 0});
            planner->next->serial++;
        }
        struct pack *pack = planner->pack;
        if (!pack)
            return -ENOMEM;
        size = min_u64(piece_end(piece) - offset, pack_bytes - pack->ref.size);
        error = add_parcel(planner, segment,
                           (struct piece){offset, size, IN_PACK, pack, pack->ref.size});
        pack->ref.size += size;
        planner->cargo->has_packs = true;
    }
    return error;
}

static int load_segment(struct planner *planner, struct bucket_segment *segment, enum route route) {
    int error = 0;
    if (route == OWN_PACKS)
        planner->pack = NULL;
    for (size_t i = 0; !error && i < pieces_count(&segment->pieces); i++) {
        const struct piece *piece = pieces_at(&segment->pieces, i);
        if (!is_taken(planner, piece))
            continue;
        if (route != LITERAL)
            error = load_packs(planner, segment, *piece);
        else if (piece->place != IN_COMMIT)
            error = add_parcel(planner, segment,
                               (struct piece){piece->offset, piece->size, .place = IN_COMMIT});
    }
    return error;
}

int cargo_plan(struct bucket *bucket, enum cargo_kind kind, struct pack_id *next,
               struct cargo *cargo) {
    struct planner planner = {bucket, kind, next, cargo, NULL};
    const struct catalog *catalog = &bucket->catalog;
    size_t count = catalog_segment_count(catalog);
    struct buffer routes = {0};
    if (!buffer_reset(&routes, count))
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        if (is_wanted(&planner, catalog_segment(catalog, i)))
            catalog_segment(catalog, i)->holders |= HELD_BY_SHIPPER;
    }
    if (kind == CARGO_ROOT)
        choose_packs_to_move(&planner);
    choose_routes(&planner, routes.data);
    int error = 0;
    for (enum route route = 0; route < ROUTES; route++) {
        planner.pack = NULL;
        for (size_t i = 0; !error && i < count; i++) {
            if (routes.data[i] == route)
                error = load_segment(&planner, catalog_segment(catalog, i), route);
        }
    }
    buffer_free(&routes);
    return error;
}
