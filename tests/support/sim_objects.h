/* An object store in memory. Any thread may use it. */
#ifndef SILTFS_SIM_OBJECTS_H
#define SILTFS_SIM_OBJECTS_H

#include "kv/objects/objects.h"

struct sim_objects;

struct sim_objects *sim_objects_new(void);
void sim_objects_free(struct sim_objects *objects);

/* Closing it does nothing, so it serves any number of users. */
struct object_store *sim_objects_store(struct sim_objects *objects);

/* From now on one request in `odds` fails, before or after it takes effect. 0 is none. */
void sim_objects_set_failures(struct sim_objects *objects, uint32_t odds, uint64_t seed);

uint64_t sim_objects_bytes(struct sim_objects *objects);

/* ---- Behind the store's back, while no other thread uses it ---- */

struct sim_object {
    char *name;
    struct buffer bytes;
};

/* By ascending name. Objects are valid until the next change. */
size_t sim_objects_count(const struct sim_objects *objects);
const struct sim_object *sim_objects_at(const struct sim_objects *objects, size_t index);

/* Null if there is none. */
const struct sim_object *sim_objects_find(const struct sim_objects *objects, const char *name);

/* Putting overwrites, and deleting accepts a name that is not there. */
void sim_objects_put(struct sim_objects *objects, const char *name, struct slice bytes);
void sim_objects_delete(struct sim_objects *objects, const char *name);

#endif
