/* The cost model of this engine. It is for incompressible items with keys in random order, which is
 * the worst case: compression and groups that are written in order both cost less. */
#ifndef SILT_PREDICT_H
#define SILT_PREDICT_H

#include "kv/silt.h"

struct workload_shape {
    double items;
    double name_bytes;
    double value_bytes;
    double skew; /* Zipf's exponent, for overwrites and lookups */
};

struct prediction {
    /* Bytes written per byte put, log included. */
    double fill_amplification;
    double overwrite_amplification;

    double reads_per_lookup;   /* with a warm cache */
    double filled_index_bytes; /* of the tables, as a fill ends */
    double table_index_bytes;  /* the same, under overwrites */
    double log_index_bytes;    /* while writing */
    double store_bytes;
};

/* Heeds cache_bytes, index_bytes, pile_percent and sorted_filters. */
struct prediction predict(struct workload_shape shape, struct silt_options options);

#endif
