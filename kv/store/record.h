/* A record is one version of one key. Logs and tables encode it alike. */
#ifndef SILT_RECORD_H
#define SILT_RECORD_H

#include "kv/base/hash.h"
#include "kv/silt.h"

/* Where a key sorts. Different names may share a position. */
struct position {
    uint64_t group;
    uint64_t hash;
};

struct key {
    struct position position;
    struct slice name;
};

enum record_kind {
    RECORD_VALUE,
    RECORD_POINTER, /* the value is in the value log */
    RECORD_TOMBSTONE,
    RECORD_LOST, /* the value was damaged; this hides older versions, and reads as an error */
};

enum { RECORD_KIND_BITS = 2, RECORD_KIND_MASK = (1 << RECORD_KIND_BITS) - 1 };

static inline bool record_kind_has_value(enum record_kind kind) {
    return kind == RECORD_VALUE || kind == RECORD_POINTER;
}

struct record {
    struct key key;
    uint64_t sequence;
    enum record_kind kind;
    struct slice value;
    uint32_t stored_bytes; /* its share of a log or a block, if it was read from one */
};

/* The most that record_encode adds to a name and a value. */
enum { RECORD_OVERHEAD_MAX_BYTES = 2 + VARINT_MAX_BYTES + 4 };

static inline int position_compare(struct position a, struct position b) {
    if (a.group != b.group)
        return a.group < b.group ? -1 : 1;
    return (a.hash > b.hash) - (a.hash < b.hash);
}

static inline int key_compare(const struct key *a, const struct key *b) {
    int order = position_compare(a->position, b->position);
    return order ? order : slice_compare(a->name, b->name);
}

/* What cuckoo tables are keyed by. */
static inline uint64_t position_digest(struct position position) {
    return hash_pair(position.group, position.hash);
}

void position_encode(struct position position, struct buffer *out);
struct position position_decode(struct cursor *cursor);

/* Neither touches the position: the container stores the group, and the hash is recomputed. */
void record_encode(const struct record *record, struct buffer *out);
static inline void record_decode(struct cursor *cursor, struct record *record) {
    uint64_t head = cursor_bounded(cursor, SILT_NAME_MAX << RECORD_KIND_BITS | RECORD_KIND_MASK);
    record->kind = (enum record_kind)(head & RECORD_KIND_MASK);
    record->key.name = cursor_bytes(cursor, head >> RECORD_KIND_BITS);
    record->sequence = cursor_erratic_varint(cursor);
    record->value = cursor_bytes(
        cursor, record_kind_has_value(record->kind) ? cursor_bounded(cursor, SILT_VALUE_MAX) : 0);
}

/* A stream of records in key order, with the versions of a key newest first. */
struct source {
    /* Returns 1 having set `record`, 0 at the end, or an error. */
    int (*next)(struct source *source);
    void (*close)(struct source *source);
    struct record record; /* valid until the next call */
};

#endif
