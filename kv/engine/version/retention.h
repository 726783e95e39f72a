/* Which old versions, and which tombstones, a conversion or a merge must keep. */
#ifndef SILT_RETENTION_H
#define SILT_RETENTION_H

#include "kv/engine/version/versions.h"

struct retention {
    struct buffer pins; /* ascending: the sequence numbers of snapshots, open or named, and of a
                           draft's base */
    uint64_t horizon;
};

/* Good while the edit lock is held. Whatever it returns, call retention_destroy. */
int retention_init(struct retention *retention, struct versions *versions);
void retention_destroy(struct retention *retention);

size_t retention_pins_below(const struct retention *retention, uint64_t sequence);

/* Whether any snapshot sees a version that was replaced by batch number `newer`. */
bool retention_keeps_version(const struct retention *retention, const struct record *record,
                             uint64_t newer);

/* Whether a tombstone is needed even though it hides nothing. */
static inline bool retention_keeps_tombstone(const struct retention *retention,
                                             const struct record *record) {
    return record->sequence > retention->horizon && !group_is_local(record->key.position.group);
}

/* How much a merge might free in a range, of what was once kept or has been rolled back. */
uint64_t retention_released_bytes(const struct retention *retention, const struct view *view,
                                  const struct range *range);

#endif
