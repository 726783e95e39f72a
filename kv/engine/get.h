/* The steps of a get, which a scan needs too. */
#ifndef SILT_GET_H
#define SILT_GET_H

#include "kv/engine/engine.h"

/* Finds a key's newest record, whose value then lies in `bytes`. A tombstone gives -ENOENT. */
int get_record(struct silt *db, const struct view *view, const struct key *key,
               struct buffer *bytes, struct record *record);

/* Replaces the contents of `out` with the value of a record, which may lie in `out`. */
int get_value(struct silt *db, const struct view *view, const struct record *record,
              struct buffer *out);

#endif
