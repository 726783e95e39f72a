/* Where the bytes of one segment are: a list of pieces, in order and apart. */
#ifndef SILT_BUCKET_PIECES_H
#define SILT_BUCKET_PIECES_H

#include "kv/base/codec.h"

struct pack;

enum place {
    NOWHERE,   /* a gap between pieces, which reads as zeros */
    IN_SPOOL,  /* only in this host's file for the segment, at the same offset */
    IN_COMMIT, /* in a commit, and so in memory among the segment's literals */
    IN_PACK,
};

struct piece {
    uint64_t offset, size;
    enum place place;
    struct pack *pack; /* or null */
    uint64_t source;   /* its offset in the pack, the literals or the file */
};

struct pieces {
    struct buffer list;
};

static inline size_t pieces_count(const struct pieces *pieces) {
    return pieces->list.size / sizeof(struct piece);
}

static inline struct piece *pieces_at(const struct pieces *pieces, size_t index) {
    return (struct piece *)(void *)pieces->list.data + index;
}

static inline uint64_t piece_end(struct piece piece) {
    return piece.offset + piece.size;
}

static inline struct piece piece_in_spool(uint64_t offset, uint64_t size) {
    return (struct piece){offset, size, IN_SPOOL, NULL, offset};
}

/* The piece or gap at an offset, cut to start there and to have at most `size` bytes. */
struct piece pieces_find(const struct pieces *pieces, uint64_t offset, uint64_t size);

/* The first replaces whatever the new piece covers, and the second only fills gaps with it. */
int pieces_put(struct pieces *pieces, struct piece piece);
int pieces_fill(struct pieces *pieces, struct piece piece);

void pieces_truncate(struct pieces *pieces, uint64_t size);

uint64_t pieces_bytes_in(const struct pieces *pieces, enum place place);

#endif
