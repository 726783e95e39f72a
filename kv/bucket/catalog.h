/* Every segment and pack that is known, and which bytes of the one lie in the other. It has no lock
 * of its own. */
#ifndef SILT_BUCKET_CATALOG_H
#define SILT_BUCKET_CATALOG_H

#include <pthread.h>

#include "kv/bucket/pack.h"
#include "kv/bucket/pieces.h"
#include "kv/storage/storage.h"

struct pack {
    struct pack_ref ref;
    uint64_t dead_since_ms; /* since 1970: when a root first went without it; or 0 */
    bool is_unreadable;
    bool is_moving; /* in the round that is being planned */

    uint64_t counted_bytes; /* by catalog_count_uses */
    uint64_t number;        /* while encoding */
};

/* Why a segment is kept. It goes when no reason is left. */
enum holder {
    HELD_BY_ENGINE = 1,
    HELD_BY_ROOT = 2,      /* this host's, which may be ahead of the bucket's */
    HELD_BY_NEXT_ROOT = 4, /* the engine has put it in a manifest, and has yet to commit that */
    HELD_BY_SHIPPER = 8,
    HELD_BY_SPOOL = 16,
    HELD_BY_ANY = 31,
};

struct bucket_segment {
    struct storage_segment segment;
    struct pieces pieces;
    struct buffer literals;
    uint32_t holders;
    bool was_log; /* so it may have gaps */
    bool is_finished;
    struct bucket_segment *next_dead;

    /* A reader opens it again for each manifest that names it. */
    uint32_t openings;
    uint64_t loading; /* the last of those */

    /* Its file in the spool. */
    bool is_unsynced;
    uint64_t charged_bytes, punched_bytes;
    pthread_mutex_t file_lock; /* over the file's contents, and the rest */
    bool has_file;
    int fd; /* -1 unless it is being written */
};

/* Start it zeroed, but for the storage. */
struct catalog {
    struct storage *storage;
    struct buffer segments; /* pointers, by ascending id */
    struct buffer packs;    /* likewise */
};

/* Leaves it empty, and leaves the spool alone. */
void catalog_clear(struct catalog *catalog);

static inline size_t catalog_segment_count(const struct catalog *catalog) {
    return catalog->segments.size / sizeof(struct bucket_segment *);
}

static inline struct bucket_segment *catalog_segment(const struct catalog *catalog, size_t index) {
    return ((struct bucket_segment **)(void *)catalog->segments.data)[index];
}

static inline size_t catalog_pack_count(const struct catalog *catalog) {
    return catalog->packs.size / sizeof(struct pack *);
}

static inline struct pack *catalog_pack(const struct catalog *catalog, size_t index) {
    return ((struct pack **)(void *)catalog->packs.data)[index];
}

struct bucket_segment *catalog_find_segment(const struct catalog *catalog, uint64_t id);
struct pack *catalog_find_pack(const struct catalog *catalog, struct pack_id id);

/* The first live pack after this one, or null. */
const struct pack *catalog_next_pack(const struct catalog *catalog, struct pack_id id);

/* Both return the one that is there already, if any, and null if memory is short. */
struct bucket_segment *catalog_add_segment(struct catalog *catalog, uint64_t id);
struct pack *catalog_add_pack(struct catalog *catalog, struct pack_ref ref);

/* A segment that is taken out is the caller's to free. */
void catalog_take_segment(struct catalog *catalog, const struct bucket_segment *segment);
void bucket_segment_free(struct bucket_segment *segment);
void catalog_remove_pack(struct catalog *catalog, struct pack_id id);

/* Adds a piece that is IN_COMMIT, in place of anything there or only where there is nothing. */
int bucket_segment_put_literal(struct bucket_segment *segment, uint64_t offset, struct slice bytes,
                               bool replaces);

/* Sets each pack's `counted_bytes` to what the segments with any of these holders have in it. */
void catalog_count_uses(struct catalog *catalog, uint32_t holders);

/* Lays a later catalog over a reader's, and may spoil the later one. If that `is_whole`, and not
 * just news, the root holds only its segments from then on. Every segment can still be read if this
 * fails, and it can be done again. */
int catalog_absorb(struct catalog *catalog, struct catalog *later, bool is_whole);

/* ---- Encoding. Pieces in the spool are left out. ---- */

/* All packs, and the segments with this holder. */
void catalog_encode(struct catalog *catalog, enum holder holder, struct buffer *out);

/* One piece of one segment. */
struct parcel {
    struct bucket_segment *segment;
    struct piece piece;
};

/* Only what the segments now have in the places of these parcels, and the packs among that. */
void catalog_encode_news(const struct parcel *parcels, size_t count, struct buffer *out);

/* Adds what either has encoded, and has the root hold its segments. Unless it `replaces`, known
 * pieces stay. -EBADMSG if it makes no sense. */
int catalog_decode(struct catalog *catalog, struct cursor *cursor, bool replaces);

#endif
