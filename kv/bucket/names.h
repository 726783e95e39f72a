/* The names of the objects under a prefix. None but the hint's is ever given to two different
 * objects. */
#ifndef SILT_BUCKET_NAMES_H
#define SILT_BUCKET_NAMES_H

#include <stdbool.h>
#include <stdint.h>

#define MARKER_NAME "siltfs"
#define HINT_NAME "siltfs.newest"
#define COMMITS_PREFIX "commits/"
#define PACKS_PREFIX "packs/"

/* Far enough from the end for a number never to wrap. */
#define COMMIT_NUMBER_MAX ((uint64_t)1 << 62)

struct pack_id {
    uint64_t epoch;  /* the number of the commit by which its writer claimed the bucket */
    uint64_t serial; /* counts that writer's packs */
    uint64_t nonce;  /* that writer's random number, since a new file system repeats epochs */
};

int pack_id_compare(struct pack_id a, struct pack_id b);

struct object_name {
    char text[64];
};

/* The newest commit comes first in a listing. */
struct object_name name_of_commit(uint64_t number);
struct object_name name_of_pack(struct pack_id id);

/* These accept only what those spell. */
bool name_parse_commit(const char *name, uint64_t *number);
bool name_parse_pack(const char *name, struct pack_id *id);

#endif
