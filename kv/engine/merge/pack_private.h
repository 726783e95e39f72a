/* The state of a pack. Its long work, which is reading and compressing values, is done without the
 * edit lock, on segments that it retains. What comes of that is applied by moves, so it can stop
 * anywhere. */
#ifndef SILT_PACK_PRIVATE_H
#define SILT_PACK_PRIVATE_H

#include "kv/base/team.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/view/census.h"

enum { ROUND_VALUES = 128, ROUND_BYTES = 8 << 20 };

/* One value of a round, and what a job makes of it. */
struct pack_job {
    /* Retained, or null if the value has gone. */
    _Alignas(CACHE_LINE_BYTES) struct segment *segment;
    struct value_pointer value;
    struct buffer plain;
    int error;

    struct segment *twin_segment; /* the same, for a value that may be equal */
    struct value_pointer result;
    struct buffer result_bytes;
    uint64_t hash;
};

struct pack {
    struct maintainer *maintainer;
    const struct segment_env *env;
    struct silt_packing *packing;
    struct team *team; /* or null */

    /* What came later is left alone, so that the work ends. */
    uint64_t last_segment;
    uint64_t sequence;

    struct compressor *compressor;
    struct pack_job jobs[ROUND_VALUES];
    size_t job_count;
    uint64_t round_bytes;
};

/* ---- pack_round.c ---- */

void pack_start_stage(struct pack *pack, enum silt_pack_stage stage, uint64_t total);

/* Counts some work, and gives the caller's callback its say. */
int pack_advance(struct pack *pack, uint64_t done);

static inline bool round_is_full(const struct pack *pack) {
    return pack->job_count == ROUND_VALUES || pack->round_bytes >= ROUND_BYTES;
}

/* Adds a job for a value, and returns it. The round must not be full. */
struct pack_job *round_add(struct pack *pack, const struct value_pointer *value);

typedef void job_runner(const struct pack *pack, struct pack_job *job);
typedef int job_visitor(void *context, const struct pack_job *job);

/* Reads each job's value and runs it, on every processor. Those that have met no damage are then
 * visited in order, and the round is emptied. Finishing also counts it as progress. */
int round_run(struct pack *pack, job_runner *run, job_visitor *visit, void *context);
int round_finish(struct pack *pack, job_runner *run, job_visitor *visit, void *context);
void round_empty(struct pack *pack);

/* Finishes as many rounds as these values fill. */
int rounds_run(struct pack *pack, const struct value_pointer *values, size_t count, job_runner *run,
               job_visitor *visit, void *context);

/* Null if it has gone. */
struct segment *pack_retain_segment(const struct pack *pack, uint64_t id);

/* These two go by the current view, and need no lock. */
struct geometry pack_geometry(const struct pack *pack);
int pack_turn(const struct pack *pack, struct census *census);

/* Takes steps until no move is under way, and returns with the edit lock, whatever it returns. */
int pack_lock(struct pack *pack);

/* The same, but it leaves the lock free. */
int pack_settle(struct pack *pack);

/* ---- pack_training.c ---- */

/* The samples for one dictionary, and how to take them. */
struct training {
    struct dictionary *dictionary; /* retained: the newest that there is, and then the one to use */
    uint64_t bytes;                /* that are to be packed, as they are stored now */
    uint64_t stride_bytes;         /* between samples, or 0 if none are needed */
    uint64_t passed_bytes;
    struct samples samples;
};

void training_start_for_values(const struct pack *pack, struct training *training);
void training_see_value(struct training *training, const struct pack_job *job);
int training_finish(const struct pack *pack, struct training *training);

/* All three steps, for tables. */
int training_run_for_tables(const struct pack *pack, struct training *training);
void training_destroy(struct training *training);

/* Whether a range has a table that was not packed with a dictionary that had seen its like. */
bool range_is_new_to_packing(const struct range *range);

/* Sees to it that the next commit can name a dictionary. It needs the edit lock. */
int pack_offer_dictionary(const struct pack *pack, struct dictionary *dictionary);

/* ---- The stages, in pack_twins.c and pack_values.c ---- */

/* Reads every value, shows it to the training, and has equal ones share. */
int pack_twins(struct pack *pack, struct training *training);
int pack_values(struct pack *pack, const struct training *training);

#endif
