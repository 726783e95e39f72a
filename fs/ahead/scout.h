/* Fetching and decompressing the directories that a walk through the tree will come to next. The
 * kernel does not know their files yet, so they wait in the store's cache.
 *
 * The scout walks as grep, tar and find do: depth first, in the order of listings. It sets out when
 * two directories running have been read in order. Its lead doubles whenever the program turns up
 * where it has been, and starts small again when the program goes elsewhere. */
#ifndef SILTFS_SCOUT_H
#define SILTFS_SCOUT_H

#include "fs/ahead/trails.h"

enum { SCOUT_DEPTH_MAX = 32, LANDMARKS = 512 };

/* Where the scout has been, and how far it had come by then. */
struct landmark {
    struct silt_place place;
    uint64_t covered_bytes;
};

/* Only the thread that has the route to itself may use it. */
struct route {
    size_t depth;
    struct silt_place places[SCOUT_DEPTH_MAX];
};

struct scout {
    struct crew crew;
    struct trails *trails;
    uint64_t lead_max_bytes;
    struct route route;

    pthread_mutex_t lock; /* over the rest */
    bool is_route_taken;
    const struct meta *meta; /* only for telling trees apart */
    uint64_t node;
    uint64_t ordered_directory; /* the last that was read in order */
    struct silt_place restart;  /* its group is 0 unless the route must start again from there */
    uint64_t covered_bytes, allowed_bytes, lead_bytes;
    uint64_t first_landmark, end_landmark; /* those that the program has not passed */
    struct landmark landmarks[LANDMARKS];
};

void scout_init(struct scout *scout, struct crew crew, struct trails *trails,
                uint64_t lead_max_bytes);

/* Tells of a miss, and of what its trail made of it. */
void scout_note(struct scout *scout, const struct node_handle *file, struct silt_place place,
                bool is_in_order);

/* Returns false if there is nothing to do. */
bool scout_step(struct scout *scout);

#endif
