/* A get that says what it does, for inspection. */
#ifndef SILT_TRACE_H
#define SILT_TRACE_H

#include "kv/engine/read/reader.h"

struct trace_step {
    const char *store;
    uint64_t segment;
    const char *outcome;
    uint64_t reads;              /* of the medium, with indexes in memory and nothing cached */
    const struct record *record; /* if this step has found it */
    uint64_t stored_bytes;       /* of that, with any value that it points to */
};

typedef void trace_visitor(void *context, const struct trace_step *step);

const char *trace_store_name(const struct table *table);

/* Returns what reader_get would. Nothing else may be using the store. */
int trace_get(struct reader *reader, uint64_t at, struct silt_key key, trace_visitor *visit,
              void *context);

#endif
