/* The steps of a get, which a scan needs too. */
#ifndef SILT_GET_H
#define SILT_GET_H

#include "kv/engine/engine.h"

/* Finds a key's newest visible record, whose value then lies in `bytes`. A tombstone gives
 * -ENOENT, and is the only absence that sets `record`'s kind to RECORD_TOMBSTONE. */
int get_record(struct silt *db, const struct view *view, const struct visibility *visibility,
               const struct key *key, struct buffer *bytes, struct record *record);

/* Replaces the contents of `out` with the value of a record, which may lie in `out`. */
int get_value(struct silt *db, const struct view *view, const struct record *record,
              struct buffer *out);

/* Sets an item's value, which then lies in `out`, and its stored size, as a scan's mode asks. */
int get_item_value(struct silt *db, const struct view *view, const struct record *record,
                   enum silt_scan_mode mode, struct buffer *out, struct silt_item *item);

/* What a record takes, with any value that it points to. */
uint64_t get_stored_bytes(const struct record *record);

#endif
