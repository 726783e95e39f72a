/* Immutable objects in memory. Putting one twice, or reading one that is gone, fails the test. Its
 * users take turns. */
#ifndef SILTFS_SIM_OBJECTS_H
#define SILTFS_SIM_OBJECTS_H

#include "kv/base/codec.h"

struct sim_objects;

struct sim_objects *sim_objects_new(void);
void sim_objects_free(struct sim_objects *objects);

/* What a crash would leave. */
struct sim_objects *sim_objects_copy(const struct sim_objects *objects);

/* Called before each put and each delete. */
void sim_objects_set_hook(struct sim_objects *objects, void (*hook)(void *context), void *context);

void sim_objects_put(struct sim_objects *objects, uint64_t name, struct slice bytes);
void sim_objects_delete(struct sim_objects *objects, uint64_t name);

/* Valid until the object is deleted. */
struct slice sim_objects_get(const struct sim_objects *objects, uint64_t name);

/* A listing, by ascending name. */
size_t sim_objects_count(const struct sim_objects *objects);
uint64_t sim_objects_name(const struct sim_objects *objects, size_t index);

uint64_t sim_objects_bytes(const struct sim_objects *objects);

#endif
