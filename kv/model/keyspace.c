/* Unique(p) is the sum, over all keys, of 1 - (1 - f(k))^p. The others follow from it. */
#include "kv/model/keyspace.h"

#include <math.h>

enum { BISECTIONS = 64 };

/* A class ends at this many times the rank where it starts. */
static const double class_growth = 1.05;

void keyspace_init(struct keyspace *space, double keys, double skew) {
    *space = (struct keyspace){.keys = keys};
    double weights[KEYSPACE_CLASSES] = {0}, total = 0, rank = 1;
    for (size_t i = 0; rank <= keys && i < KEYSPACE_CLASSES; i++, space->class_count++) {
        double end = fmin(fmax(floor(rank * class_growth), rank + 1), keys + 1);
        space->classes[i].keys = end - rank;
        weights[i] = pow((rank + end - 1) / 2, -skew);
        total += weights[i] * (end - rank);
        rank = end;
    }
    for (size_t i = 0; i < space->class_count; i++)
        space->classes[i].log_miss = log1p(-weights[i] / total);
}

double keyspace_unique(const struct keyspace *space, double requests) {
    double unique = 0;
    for (size_t i = 0; requests > 0 && i < space->class_count; i++)
        unique -= space->classes[i].keys * expm1(requests * space->classes[i].log_miss);
    return unique;
}

double keyspace_unique_inverse(const struct keyspace *space, double unique) {
    if (unique >= space->keys)
        return INFINITY;
    double low = 0, high = fmax(unique, 1);
    while (keyspace_unique(space, high) < unique && isfinite(high))
        high *= 2;
    for (size_t i = 0; i < BISECTIONS; i++) {
        double middle = (low + high) / 2;
        *(keyspace_unique(space, middle) < unique ? &low : &high) = middle;
    }
    return high;
}

double keyspace_merge(const struct keyspace *space, double first, double second) {
    return keyspace_unique(space, keyspace_unique_inverse(space, first) +
                                      keyspace_unique_inverse(space, second));
}

/* Each request is logged. Each full log becomes a HashStore, empty slots and all, and each set of
 * those rewrites the SortedStore. */
double keyspace_plain_silt(const struct keyspace *space, double slots, double occupancy,
                           double hash_stores) {
    double requests_per_log = keyspace_unique_inverse(space, slots * occupancy);
    return 1 + slots / requests_per_log + space->keys / (hash_stores * requests_per_log);
}
