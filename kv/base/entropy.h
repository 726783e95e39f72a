/* The system's random numbers, for secrets and for names that must not repeat. */
#ifndef SILT_ENTROPY_H
#define SILT_ENTROPY_H

#include "kv/silt.h"

/* At most 256 bytes. Reports a failure, which is -EIO. */
int entropy_draw(const struct silt_reporter *reporter, void *data, size_t size);

#endif
