/* The crash simulation: hosts that share a bucket, through a network and disks that fail.
 *
 * A run has one thread, and takes its time and its random numbers from its seed. A host is paused
 * by letting the others act from inside one of its requests. */
#ifndef SILTFS_SIMULATION_H
#define SILTFS_SIMULATION_H

#include <stdbool.h>
#include <stdint.h>

/* Ways to break the store, each with the same effect as a bug in kv/bucket would have. */
enum sabotage {
    SABOTAGE_NONE,
    SABOTAGE_NO_CONDITION,       /* but for the probe, a second create overwrites */
    SABOTAGE_OWN_SEEMS_FOREIGN,  /* a create that is repeated seems to meet another's commit */
    SABOTAGE_FOREIGN_SEEMS_OWN,  /* one that meets another's commit seems to meet its own */
    SABOTAGE_FENCES_VANISH,      /* removing a commit removes all older ones */
    SABOTAGE_CLAIM_SEEMS_NEWEST, /* a claimant's listings leave out the commits after its claim */
    SABOTAGE_HINT_GOES_BACK      /* the hint is replaced whatever it is */
};

#define EVENTS(X)                                                                                  \
    X(REQUEST_FAILED)                                                                              \
    X(REQUEST_HUNG)                                                                                \
    X(ANSWER_LOST)                                                                                 \
    X(LATE_CREATE)                                                                                 \
    X(LATE_CREATE_AFTER_DELETE)                                                                    \
    X(LATE_REMOVE)                                                                                 \
    X(LATE_REPLACE)                                                                                \
    X(OWN_OBJECT_MET)                                                                              \
    X(DELETED_NUMBER_CLAIMED)                                                                      \
    X(SHORT_PAGE)                                                                                  \
    X(EMPTY_PAGE)                                                                                  \
    X(BYTE_FLIPPED)                                                                                \
    X(PACK_CREATED)                                                                                \
    X(PACK_READ)                                                                                   \
    X(PACK_REMOVED)                                                                                \
    X(TIMED_OUT)                                                                                   \
    X(SYNCED_AFTER_TIMEOUT)                                                                        \
    X(KILLED_IN_REQUEST)                                                                           \
    X(KILLED_IN_FILE_CALL)                                                                         \
    X(KILLED_BETWEEN_CALLS)                                                                        \
    X(CACHE_LOST)                                                                                  \
    X(POWER_LOST)                                                                                  \
    X(UNSYNCED_WRITES_DROPPED)                                                                     \
    X(COPY_DAMAGED)                                                                                \
    X(CACHE_DELETED_IN_USE)                                                                        \
    X(COPY_DELETED)                                                                                \
    X(WRITE_WAITED_FOR_UPLOAD)                                                                     \
    X(SYNCED)                                                                                      \
    X(SYNCED_ON_HOST)                                                                              \
    X(SNAPSHOTS_CHANGED)                                                                           \
    X(PASSPHRASE_ADDED)                                                                            \
    X(PASSPHRASE_REMOVED)                                                                          \
    X(ENCRYPTED_RUN)                                                                               \
    X(CLOSED)                                                                                      \
    X(RESUMED_WITH_UNSENT_WORK)                                                                    \
    X(UNSENT_WORK_KEPT)                                                                            \
    X(UNSENT_WORK_READ)                                                                            \
    X(SECOND_WRITER_REFUSED)                                                                       \
    X(DEPOSED_IN_REQUEST)                                                                          \
    X(DEPOSED_BETWEEN_CALLS)                                                                       \
    X(DEPOSED_BY_FORMAT)                                                                           \
    X(DEPOSED_WRITER_REFUSED)                                                                      \
    X(OLD_CACHE_REFUSED)                                                                           \
    X(CLAIMANT_PAUSED)                                                                             \
    X(READER_OPENED)                                                                               \
    X(READER_OPENED_IN_REQUEST)                                                                    \
    X(READER_SHARED_CACHE)                                                                         \
    X(READER_FELL_BEHIND)                                                                          \
    X(LISTING_DENIED)                                                                              \
    X(FOLLOWED)                                                                                    \
    X(FOLLOWED_IN_REQUEST)                                                                         \
    X(FOLLOWED_ANOTHER_WRITER)                                                                     \
    X(FOLLOWED_ROLLBACK)                                                                           \
    X(FOLLOWER_CAUGHT_UP)                                                                          \
    X(FOLLOWER_KEPT_SNAPSHOT)                                                                      \
    X(FOLLOWER_LOST_SNAPSHOT)                                                                      \
    X(FOLLOWER_MET_FORMAT)                                                                         \
    X(FENCE_KEPT)

#define AS_ENUMERATOR(name) name,
enum event { EVENTS(AS_ENUMERATOR) EVENT_KINDS };

const char *event_name(enum event event);

struct outcome {
    char violation[600]; /* the first, or empty */
    uint64_t events[EVENT_KINDS];
    uint64_t digest; /* of all that happened, in order */
};

/* The hosts' directories go in the current one. With SILTFS_TRACE set, it prints each call and
 * request. */
struct outcome simulate(uint64_t seed, enum sabotage sabotage);

#endif
