/* A batch of changes, hashed and compressed before any lock is taken. */
#ifndef SILT_BATCH_H
#define SILT_BATCH_H

#include "kv/store/packer.h"
#include "kv/store/record.h"

/* Upper bounds on what a batch takes in a log. */
struct batch_size {
    uint64_t records;
    uint64_t local_records;
    uint64_t name_bytes;
    uint64_t inline_bytes; /* values and pointers kept in records */
    uint64_t value_log_bytes;
    uint64_t user_bytes;
    uint64_t shares;
};

/* Holds one freed batch for the next caller, so that most writes allocate nothing. */
typedef struct silt_batch *_Atomic batch_shelf;

struct silt_batch *batch_new(const struct segment_env *env, struct packer *packer,
                             batch_shelf *shelf);
void batch_destroy(struct silt_batch *batch);
int batch_error(const struct silt_batch *batch);
const struct batch_size *batch_size(const struct silt_batch *batch);

/* The stored forms of the large values, back to back. */
struct slice batch_values(const struct silt_batch *batch);

/* Change number `index`, without a sequence number. For a RECORD_POINTER the value is empty, and
 * `pointer` gives an offset within batch_values, unless it has a segment: that is a share's. */
struct record batch_record(const struct silt_batch *batch, size_t index,
                           struct value_pointer *pointer);

/* ---- Shares: changes that point to another item's value ---- */

struct share_source {
    const struct silt_snapshot *at;
    struct silt_key key;
};

void batch_add_share(struct silt_batch *batch, struct silt_key key, struct share_source source);

/* Values move, so a share is aimed only just before it is appended. Returns null for another kind
 * of change, or else the pointer to be set. */
struct value_pointer *batch_share(const struct silt_batch *batch, size_t index,
                                  struct share_source *source);

/* Whether a change is a small transient value, and the last to its key. Whoever replaces that will
 * probably read it first. */
bool batch_will_be_read(const struct silt_batch *batch, size_t index);

#endif
