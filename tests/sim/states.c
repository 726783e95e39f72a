/* A value is made from its version, whose low bits are its size. */
#include "tests/sim/states.h"

#include "tests/support/store.h"

enum { STATES_MAX = 4096, SIZE_BITS = 22, GROUPS = 3 };

struct state {
    uint32_t parent;
    uint32_t format; /* the empty state that it comes from */
    uint32_t sequel; /* the change to snapshots or passphrases that came next, if one did */
    uint32_t rollbacks;
    int passphrases;                     /* 0 for a plain store */
    uint32_t snapshots[STATE_SNAPSHOTS]; /* the state that each was taken of */
    uint64_t versions[STATE_KEYS];       /* 0 if absent */
};

static struct state states[STATES_MAX];
static uint32_t state_count;

/* It is local, so that no rollback brings back an old number. */
static const struct silt_key stamp_key = {SILT_LOCAL_GROUP, "state", 5};

static size_t size_of(uint64_t version) {
    return version % (1 << SIZE_BITS);
}

/* Valid until the next call. */
static const uint8_t *value_of(uint64_t version) {
    static uint8_t value[1 << SIZE_BITS];
    random_content(&version, value, size_of(version));
    return value;
}

/* Some are too large to travel inside a commit. */
static uint64_t new_version(uint64_t *random, uint32_t least_bytes) {
    uint64_t size = random_one_in(random, 200) ? (uint64_t)60 * KIB + random_skewed(random, 16)
                                               : random_skewed(random, 13);
    return (random_next(random) | 1) << SIZE_BITS | (least_bytes + size);
}

static struct silt_key key_of(const uint32_t *key) {
    return (struct silt_key){*key % GROUPS, key, sizeof *key};
}

const char *snapshot_name(uint32_t slot) {
    static const char *const names[STATE_SNAPSHOTS] = {"0", "1", "2"};
    return names[slot];
}

/* ---- The tree ---- */

void states_reset(void) {
    state_count = 1;
}

static uint32_t add_child(uint32_t parent) {
    expect_that(state_count, <, STATES_MAX);
    states[state_count] = states[parent];
    states[state_count].parent = parent;
    states[state_count].sequel = 0;
    return state_count++;
}

uint32_t state_after_format(bool is_encrypted) {
    uint32_t made = add_child(0);
    states[made].format = made;
    states[made].passphrases = is_encrypted;
    return made;
}

uint32_t state_after_batch(uint32_t from, uint64_t *random, uint32_t least_bytes,
                           struct silt_batch *batch) {
    uint32_t made = add_child(from);
    silt_batch_put(batch, stamp_key, &made, sizeof made);
    for (uint64_t left = 1 + random_skewed(random, 3); left > 0; left--, least_bytes = 0) {
        uint32_t key = (uint32_t)random_below(random, STATE_KEYS);
        uint64_t version = random_one_in(random, 5) ? 0 : new_version(random, least_bytes);
        states[made].versions[key] = version;
        if (!version)
            silt_batch_delete(batch, key_of(&key));
        else if (random_one_in(random, 4))
            silt_batch_put_transient(batch, key_of(&key), value_of(version), size_of(version));
        else
            silt_batch_put(batch, key_of(&key), value_of(version), size_of(version));
    }
    return made;
}

static void roll_back(struct state *state, uint32_t target) {
    memcpy(state->versions, states[target].versions, sizeof state->versions);
    state->rollbacks++;
    for (uint32_t slot = 0; slot < STATE_SNAPSHOTS; slot++) {
        if (state->snapshots[slot] > target)
            state->snapshots[slot] = 0;
    }
}

uint32_t state_after_change(uint32_t from, enum snapshot_change change, uint32_t slot) {
    uint32_t made = add_child(from);
    states[from].sequel = made;
    if (change == SNAPSHOT_ROLLBACK)
        roll_back(&states[made], states[made].snapshots[slot]);
    else
        states[made].snapshots[slot] = change == SNAPSHOT_CREATE ? from : 0;
    return made;
}

bool state_has_snapshot(uint32_t state, uint32_t slot) {
    return states[state].snapshots[slot] != 0;
}

uint32_t state_after_passphrase_change(uint32_t from) {
    uint32_t made = add_child(from);
    states[from].sequel = made;
    states[made].passphrases = state_has_spare(from) ? 1 : 2;
    return made;
}

bool state_is_encrypted(uint32_t state) {
    return states[state].passphrases > 0;
}

bool state_has_spare(uint32_t state) {
    return states[state].passphrases == 2;
}

bool state_follows(uint32_t state, uint32_t earlier) {
    while (state > earlier)
        state = states[state].parent;
    return state == earlier;
}

bool state_covers(uint32_t state, uint32_t earlier) {
    return states[state].format > states[earlier].format || state_follows(state, earlier);
}

bool state_shares_snapshot(uint32_t state, uint32_t other, uint32_t slot) {
    return states[state].snapshots[slot] == states[other].snapshots[slot];
}

uint32_t state_changed_keys(uint32_t state, uint32_t later, bool is_there) {
    uint32_t keys = 0;
    for (uint32_t key = 0; key < STATE_KEYS; key++) {
        uint64_t version = states[later].versions[key];
        keys |= (uint32_t)(version != states[state].versions[key] && is_there == !!version) << key;
    }
    return keys;
}

bool state_was_rolled_back(uint32_t state, uint32_t later) {
    return states[state].rollbacks != states[later].rollbacks;
}

/* ---- Comparing with a store ---- */

static int note_snapshot(void *context, const struct silt_snapshot_info *info) {
    bool *is_there = context;
    uint32_t slot = (uint32_t)(info->name[0] - '0');
    if (slot >= STATE_SNAPSHOTS || info->is_damaged)
        return WRONG_CONTENTS;
    is_there[slot] = true;
    return 0;
}

static bool has_passphrases_of(uint32_t state, struct silt *db) {
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    int count = silt_passphrase_list(db, infos);
    if (!state_is_encrypted(state))
        return count == -ENOTSUP;
    return count == states[state].passphrases &&
           (count == 1 ||
            silt_passphrase_find(db, text_passphrase(SPARE_PASSPHRASE)) == infos[1].slot);
}

bool state_has_root_of(uint32_t state, struct silt *db) {
    bool is_there[STATE_SNAPSHOTS] = {0};
    bool is_same = silt_snapshot_list(db, false, note_snapshot, is_there) == 0 &&
                   store_stats(db).rollbacks == states[state].rollbacks;
    for (uint32_t slot = 0; slot < STATE_SNAPSHOTS; slot++)
        is_same &= is_there[slot] == state_has_snapshot(state, slot);
    return is_same && has_passphrases_of(state, db);
}

int state_identify(struct silt *db, uint32_t *state) {
    uint32_t format = (uint32_t)strtoul(store_stats(db).label, NULL, 10), found = format;
    struct silt_value stamp = {0};
    int error = silt_get(db, stamp_key, &stamp);
    if (!error && stamp.size == sizeof found)
        memcpy(&found, stamp.data, sizeof found);
    free(stamp.data);
    if (error && error != -ENOENT)
        return error;
    if (found == 0 || found >= state_count || states[found].format != format)
        return WRONG_CONTENTS;
    *state = state_has_root_of(found, db) ? found : states[found].sequel;
    return *state && state_has_root_of(*state, db) ? 0 : WRONG_CONTENTS;
}

static int check_key_at(uint32_t state, struct silt *db, const struct silt_snapshot *at,
                        uint32_t key) {
    uint64_t version = states[state].versions[key];
    struct silt_value found = {0};
    int error = silt_get_at(db, at, key_of(&key), &found);
    if (error == -ENOENT)
        error = version ? WRONG_CONTENTS : 0;
    else if (!error &&
             !(version && slice_equal((struct slice){found.data, found.size},
                                      (struct slice){value_of(version), size_of(version)})))
        error = WRONG_CONTENTS;
    free(found.data);
    return error;
}

int state_check_key(uint32_t state, struct silt *db, uint32_t key) {
    return check_key_at(state, db, NULL, key);
}

static int check_keys_at(uint32_t state, struct silt *db, const struct silt_snapshot *at) {
    int error = 0;
    for (uint32_t key = 0; !error && key < STATE_KEYS; key++)
        error = check_key_at(state, db, at, key);
    return error;
}

int state_check_snapshot(uint32_t state, uint32_t slot, struct silt *db,
                         const struct silt_snapshot *at) {
    return check_keys_at(states[state].snapshots[slot], db, at);
}

int state_check_all(uint32_t state, struct silt *db) {
    int error = check_keys_at(state, db, NULL);
    for (uint32_t slot = 0; !error && slot < STATE_SNAPSHOTS; slot++) {
        struct silt_snapshot *snapshot = NULL;
        if (!state_has_snapshot(state, slot))
            continue;
        error = silt_snapshot_open(db, snapshot_name(slot), &snapshot);
        if (!error)
            error = state_check_snapshot(state, slot, db, snapshot);
        silt_snapshot_close(snapshot);
    }
    return error;
}
