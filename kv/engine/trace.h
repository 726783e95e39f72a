/* A get that says what it does, for inspection. */
#ifndef SILT_TRACE_H
#define SILT_TRACE_H

#include "kv/engine/engine.h"

struct trace_step {
    const char *store;
    uint64_t segment;
    const char *outcome;
    uint64_t reads;              /* of the device, with indexes in memory and nothing cached */
    const struct record *record; /* if this step has found it */
};

typedef void trace_visitor(void *context, const struct trace_step *step);

const char *trace_store_name(const struct table *table);

/* Returns what silt_get would. Nothing else may be using the store. */
int trace_get(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
              trace_visitor *visit, void *context);

#endif
