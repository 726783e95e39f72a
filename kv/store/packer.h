/* Packing several large values at once, on every processor. Any thread may use a packer. */
#ifndef SILT_PACKER_H
#define SILT_PACKER_H

#include "kv/store/value_log.h"

enum { PACKER_VALUES_MAX = 16 };

struct packer;

/* Returns null if memory is short. */
struct packer *packer_new(const struct segment_env *env, bool may_start_threads);

/* Accepts null. */
void packer_free(struct packer *packer);

/* Has the result of value_pack for each value in turn, however many threads take part. */
void packer_pack(struct packer *packer, const struct slice *values, size_t count,
                 struct buffer *out, struct value_pointer *pointers);

#endif
