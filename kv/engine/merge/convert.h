/* Conversion: a frozen LogStore becomes one HashStore in each range that it touches. */
#ifndef SILT_CONVERT_H
#define SILT_CONVERT_H

#include "kv/engine/merge/maintainer.h"

/* Converts the oldest log, which must be frozen. Needs the edit lock. */
int convert_oldest_log(struct maintainer *maintainer);

#endif
