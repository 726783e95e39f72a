/* A block: a few kilobytes of a table's records, compressed and sealed together. */
#ifndef SILT_BLOCK_H
#define SILT_BLOCK_H

#include "kv/base/compress.h"
#include "kv/segment/segment.h"
#include "kv/store/visibility.h"

enum { BLOCK_SIZES_BYTES = 8, BLOCK_MAX_BYTES = 64 << 20 };

/* With its seal. */
static inline size_t block_header_bytes(const struct segment *segment) {
    return segment_seal_bytes(segment) + BLOCK_SIZES_BYTES;
}

/* Walks the plain contents of a block. The records' hashes are left unset. */
struct block_reader {
    struct cursor cursor;
    uint64_t group;
};

/* Appends one record to a block's plain contents. `encoded` comes from record_encode, and
 * `previous_group` is 0 for the first. */
void block_put(struct buffer *plain, uint64_t previous_group, uint64_t group, struct slice encoded);

static inline struct block_reader block_reader_over(struct slice plain) {
    return (struct block_reader){cursor_over(plain), 0};
}

/* Returns false at the end, or if the reader's cursor has failed. */
static inline bool block_next(struct block_reader *reader, struct record *record) {
    if (reader->cursor.left == 0)
        return false;
    reader->group += cursor_bounded(&reader->cursor, UINT64_MAX - reader->group);
    record->key.position.group = reader->group;
    record_decode(&reader->cursor, record);
    return !reader->cursor.failed;
}

/* Finds the newest visible record of a key in a block's plain contents. Gives -ENOENT if there is
 * none, and -EBADMSG if they are malformed. */
int block_find(struct slice plain, const struct hasher *hasher, const struct visibility *visibility,
               const struct key *key, struct record *record);

/* Appends the stored form of the block that will lie at `offset`. A segment that has a dictionary
 * needs its compressor, and others null. */
void block_pack(struct slice plain, bool compresses, const struct compressor *compressor,
                const struct segment *segment, uint64_t offset, struct buffer *out);

/* The size, header included, that a block's header claims. Both take just the header. */
uint64_t block_claimed_size(struct slice header);
bool block_header_is_plausible(struct slice header);

/* Whether these bytes, which it may change, are the block that lies at `offset`. */
bool block_unseal(struct buffer *bytes, const struct segment *segment, uint64_t offset);

/* Verifies the stored block in `bytes`, and finds its plain contents, which then lie there. */
int block_unpack(struct buffer *bytes, const struct segment *segment, uint64_t offset,
                 struct slice *plain);

#endif
