/* The LogStore: an append-only log of batches, which is also the write-ahead log, with an index in
 * memory. Each has a value segment of its own, for the large values of its batches.
 *
 * Functions marked (W) need the engine's write lock, or a frozen log. Others need no lock. */
#ifndef SILT_LOG_STORE_H
#define SILT_LOG_STORE_H

#include "kv/store/batch.h"

struct log_store;

struct log_shape {
    uint64_t witness_bytes;
    uint64_t frame_bytes;
    uint64_t value_bytes;
    uint32_t keys;
    bool from_reserve; /* it takes only batches that free space */
};

struct log_usage {
    uint64_t keys;
    uint64_t frame_bytes;
    uint64_t value_bytes;
    uint64_t shared_bytes; /* of the values that its shares point to */
    uint64_t used_bytes;
    uint64_t allocated_bytes;
    uint64_t last_sequence;
    bool is_frozen;
    bool from_reserve;
};

/* A witness that waits for its sync. Start it zeroed. */
struct log_witness {
    struct buffer bytes;
    uint64_t offset;
};

/* The shape with the given areas, enlarged if need be to hold `batch`, which may be null. */
struct log_shape log_shape_for(struct log_shape least, const struct silt_batch *batch);
uint64_t log_shape_bytes(struct log_shape shape);

int log_store_create(const struct segment_env *env, struct log_shape shape, uint64_t reserve_bytes,
                     struct log_store **log);
struct log_store *log_store_retain(struct log_store *log);
void log_store_release(struct log_store *log);

void log_store_encode(const struct log_store *log, struct buffer *out);

/* Returns a frozen, empty log, ready for replay. Fails as segment_decode does. */
struct log_store *log_store_decode(const struct segment_env *env, struct cursor *cursor);

struct log_replay {
    uint64_t sequence; /* in: of the last batch before this log; out: of its own last batch */
    uint64_t witnessed_sequence; /* in: the root says that witnesses reach this far */

    /* Each of these is set if it happens, and otherwise left alone. */
    bool unreadable;
    bool lost_batches; /* synced ones, and nothing says which keys they changed */
    bool lost_witness;

    uint64_t whole_sequence; /* if batches are lost, that of the last one before them */
};

static inline void log_replay_note_loss(struct log_replay *replay) {
    replay->whole_sequence = replay->lost_batches ? replay->whole_sequence : replay->sequence;
    replay->lost_batches = true;
}

/* Indexes the whole batches that follow on from `replay->sequence`. */
int log_store_replay(struct log_store *log, struct log_replay *replay);

/* Spares the replay what an earlier opening of the same log has found in its witnesses. Any other
 * log is passed over. */
int log_store_inherit(struct log_store *log, const struct log_store *earlier);

bool log_store_accepts(const struct log_store *log, const struct silt_batch *batch,
                       enum silt_write_mode mode); /* (W) */
int log_store_append(struct log_store *log, const struct silt_batch *batch,
                     uint64_t sequence); /* (W) */
/* Lets readers see the batch that has just been appended. (W) */
void log_store_publish(struct log_store *log);

void log_store_freeze(struct log_store *log); /* (W) */
bool log_store_is_frozen(const struct log_store *log);
struct log_usage log_store_usage(const struct log_store *log); /* (W) */
/* 0 if it is empty. A record that has no value comes with this number instead of its own. */
uint64_t log_store_last_sequence(const struct log_store *log);

uint64_t log_store_index_bytes(const struct log_store *log);

/* Take a witness before a sync, under the write lock even if the log is frozen. Once the sync has
 * succeeded, write it. If memory is short this returns false, and the next one covers for it. */
bool log_store_take_witness(struct log_store *log, struct log_witness *witness);

/* If the log is synced often, tells storage where it will be written next. Needs the sync and write
 * locks. */
void log_store_prepare_for_syncs(struct log_store *log);

/* Once one has been left out, it refuses all later ones. */
int log_store_write_witness(struct log_store *log, const struct log_witness *witness);

/* Finds the newest record of a key, whose value then lies in `bytes`. -ENOENT if there is none. */
int log_store_get(const struct log_store *log, const struct key *key, struct buffer *bytes,
                  struct record *record);

/* Returns whether the log has the key, and if so tells storage that a get is coming. */
bool log_store_announce(const struct log_store *log, const struct key *key);

/* Hints that its index is about to be asked for this position. */
void log_store_prefetch(const struct log_store *log, struct position position);

/* How many bytes the newest records of a frozen log take, in the groups after this one that
 * are not local. */
uint64_t log_store_bytes_after(const struct log_store *log, uint64_t group);

/* The records of one group, from a position on. Damaged ones come as RECORD_LOST. */
struct source *log_store_scan(const struct log_store *log, struct position from,
                              enum silt_scan_mode mode);

/* The records that are newer than batch `since`, and perhaps a few more, but none that is local. */
struct source *log_store_read_since(const struct log_store *log, uint64_t since);

/* All the records of a frozen log. */
struct source *log_store_read_all(const struct log_store *log);

/* How far a log has been written. Take it under the sync and write locks. */
struct log_ends {
    uint32_t witnesses;
    uint32_t frames;
};

struct log_ends log_store_ends(const struct log_store *log);
int log_store_verify(const struct log_store *log, struct log_ends ends,
                     struct silt_findings *findings);

const struct segment *log_store_segment(const struct log_store *log);
struct segment *log_store_values(const struct log_store *log);

/* The ids, ascending, of the value segments that its shares point into. They change only under the
 * edit lock. */
const struct buffer *log_store_lenders(const struct log_store *log);

/* Lets storage drop the unwritten parts of a log that will take no more batches. */
void log_store_discard_unused(const struct log_store *log);

#endif
