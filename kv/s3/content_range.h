/* The header by which a reply says which bytes it holds. libcurl does not look at it. */
#ifndef SILT_S3_CONTENT_RANGE_H
#define SILT_S3_CONTENT_RANGE_H

#include <stdbool.h>
#include <stdint.h>

struct content_range {
    uint64_t first;
    uint64_t last;
    uint64_t total; /* UINT64_MAX if it is not known */
};

bool content_range_parse(const char *header, struct content_range *range);

/* The form that comes with a refusal, and has only the total. */
bool content_range_parse_total(const char *header, uint64_t *total);

#endif
