/* The answer to "stat" in Prometheus's text format. */
#ifndef SILTFS_PROMETHEUS_H
#define SILTFS_PROMETHEUS_H

#include <jansson.h>

/* Every sample is labelled with `image`. */
void prometheus_print(const json_t *stats, const char *image);

#endif
