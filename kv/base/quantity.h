/* Sizes, durations and counts, as people write them. Space around one is ignored. A size or a count
 * whose point may mark thousands, or whose comma may start a fraction, is refused: 4.000, 0,500. */
#ifndef SILT_QUANTITY_H
#define SILT_QUANTITY_H

#include <stdbool.h>
#include <stdint.h>

/* Takes 4096, 512M, 2g or 1.5GiB. Every suffix is a power of 1024. */
bool size_parse(const char *text, uint64_t *bytes);

/* Takes a number of seconds, such as 5 or 0.5. */
bool seconds_parse(const char *text, uint32_t *milliseconds);

/* Takes 250000, 250,000, 250k, 1.5M, 2G or 1e9. These suffixes are powers of 1000. */
bool count_parse(const char *text, uint64_t *count);

#endif
