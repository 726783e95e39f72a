/* The model: every state that any writer has tried to reach. They form a tree, because a writer
 * goes on from wherever it finds the store. A state is known by its number, and 0 is none.
 *
 * Each batch also stores the number of the state that it leads to, and a batch comes before each
 * change to the snapshots or the passphrases, so a store can be asked which state it is in.
 *
 * An encrypted store always has the usual passphrase. A spare one comes and goes. */
#ifndef SILTFS_SIM_STATES_H
#define SILTFS_SIM_STATES_H

#include "kv/silt.h"

enum { STATE_KEYS = 24, STATE_SNAPSHOTS = 3 };

/* No function of the library returns this. */
enum { WRONG_CONTENTS = 1 };

#define SPARE_PASSPHRASE "a spare one"

enum snapshot_change { SNAPSHOT_CREATE, SNAPSHOT_DELETE, SNAPSHOT_ROLLBACK };

void states_reset(void);

/* Adds an empty file system, which replaces all earlier ones. Its label must be its number. */
uint32_t state_after_format(bool is_encrypted);

/* Fills the batch with puts and deletes. Values have at least `least_bytes`. */
uint32_t state_after_batch(uint32_t from, uint64_t *random, uint32_t least_bytes,
                           struct silt_batch *batch);

uint32_t state_after_change(uint32_t from, enum snapshot_change change, uint32_t slot);
bool state_has_snapshot(uint32_t state, uint32_t slot);
const char *snapshot_name(uint32_t slot);

/* It has the spare passphrase if `from` has not. */
uint32_t state_after_passphrase_change(uint32_t from);
bool state_is_encrypted(uint32_t state);
bool state_has_spare(uint32_t state);

/* Whether `state` is `earlier`, or was reached through it. */
bool state_follows(uint32_t state, uint32_t earlier);

/* The same, or it belongs to a later file system. */
bool state_covers(uint32_t state, uint32_t earlier);

/* Whether the store has the snapshots and the passphrases of this state. It reads nothing. */
bool state_has_root_of(uint32_t state, struct silt *db);

/* Whether the two have the same snapshot in a slot. */
bool state_shares_snapshot(uint32_t state, uint32_t other, uint32_t slot);

/* A bit for each key that has other contents in the later state, and is there or not. */
uint32_t state_changed_keys(uint32_t state, uint32_t later, bool is_there);
bool state_was_rolled_back(uint32_t state, uint32_t later);

/* These return 0, the library's error, or WRONG_CONTENTS. */
int state_identify(struct silt *db, uint32_t *state);
int state_check_key(uint32_t state, struct silt *db, uint32_t key);
int state_check_all(uint32_t state, struct silt *db);
int state_check_snapshot(uint32_t state, uint32_t slot, struct silt *db,
                         const struct silt_snapshot *at);

#endif
