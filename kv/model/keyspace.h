/* The primitives of the cost model, from chapter 4 of Hyeontaek Lim's thesis: how many distinct
 * keys a number of requests touches, when keys are drawn from a Zipf distribution. */
#ifndef SILT_KEYSPACE_H
#define SILT_KEYSPACE_H

#include <stddef.h>

enum { KEYSPACE_CLASSES = 1024 };

/* Keys of nearly equal popularity are taken together. */
struct keyspace {
    double keys;
    size_t class_count;
    struct {
        double keys;
        double log_miss; /* of the chance that a request is not for a given one of them */
    } classes[KEYSPACE_CLASSES];
};

/* A skew of 0 is uniform. */
void keyspace_init(struct keyspace *space, double keys, double skew);

double keyspace_unique(const struct keyspace *space, double requests);

/* Infinite for all of the keys, or more. */
double keyspace_unique_inverse(const struct keyspace *space, double unique);

/* The size of the table that merging two of these sizes yields. */
double keyspace_merge(const struct keyspace *space, double first, double second);

/* The write amplification of SILT as published, with one SortedStore. */
double keyspace_plain_silt(const struct keyspace *space, double slots, double occupancy,
                           double hash_stores);

#endif
