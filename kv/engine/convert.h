/* Conversion: a frozen LogStore becomes one HashStore in each range that it touches. */
#ifndef SILT_CONVERT_H
#define SILT_CONVERT_H

#include "kv/engine/engine.h"

/* Converts the oldest log, which must be frozen. Needs work_lock. */
int convert_oldest_log(struct silt *db);

#endif
