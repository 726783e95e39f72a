/* Keeping the indexes and filters of a view's tables within a cap. */
#ifndef SILT_MEMORY_CAP_H
#define SILT_MEMORY_CAP_H

#include "kv/engine/view/view.h"
#include "kv/store/table/table_memory.h"

/* Tells the cap what a new view needs, and makes way for that. */
void memory_cap_budget(struct table_memory *memory, const struct view *view);

/* True for one caller now and then, if a part has been refused memory. It should then drop the
 * parts that have not been used since the last time. */
bool memory_cap_claim_sweep(struct table_memory *memory);
void memory_cap_drop_unused(const struct view *view);

#endif
