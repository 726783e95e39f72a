/* A forwarding: the new pointers of some values, by their old addresses. It is stored in a segment
 * of its own, and a later opening reads it on first use. Only those who write tables need it, under
 * the edit lock. */
#ifndef SILT_FORWARDING_H
#define SILT_FORWARDING_H

#include "kv/store/value_log.h"

/* The most that one forward takes in the segment. */
enum { FORWARD_MAX_BYTES = 2 * VARINT_MAX_BYTES + 1 + VALUE_POINTER_MAX_BYTES };

struct forward {
    struct silt_address from;
    struct value_pointer to;
};

struct forwarding;

/* Stores some forwards, which must ascend by address. */
int forwarding_create(const struct segment_env *env, const struct forward *forwards, size_t count,
                      struct forwarding **forwarding);

/* Both accept null. */
struct forwarding *forwarding_retain(struct forwarding *forwarding);
void forwarding_release(struct forwarding *forwarding);

const struct segment *forwarding_segment(const struct forwarding *forwarding);

/* The ids, ascending, of the segments that it leads from, and of those that it leads to. */
const struct buffer *forwarding_origins(const struct forwarding *forwarding);
const struct buffer *forwarding_targets(const struct forwarding *forwarding);

/* Returns 1 if it has replaced the pointer. A damaged forwarding replaces none. */
int forwarding_apply(struct forwarding *forwarding, struct value_pointer *pointer);

/* Reads it from storage. Any thread may. */
int forwarding_verify(const struct forwarding *forwarding);

void forwarding_encode(const struct forwarding *forwarding, struct buffer *out);

/* Fails as segment_decode does. */
struct forwarding *forwarding_decode(const struct segment_env *env, struct cursor *cursor);

#endif
