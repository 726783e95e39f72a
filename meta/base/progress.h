/* How far long work has got. */
#ifndef SILTFS_PROGRESS_H
#define SILTFS_PROGRESS_H

#include <stdint.h>

struct progress {
    const char *activity;  /* a few words; other words begin another stage */
    uint64_t done, total;  /* in any unit; the total is 0 if it is unknown, and may be a guess */
    uint64_t files, bytes; /* so far, or 0 if they are not counted */
};

/* A result other than 0 ends the work. */
typedef int progress_visitor(void *context, struct progress progress);

/* For work that goes in like steps through so many bytes. */
static inline struct progress progress_through(const char *activity, uint64_t done, uint64_t total,
                                               uint64_t bytes) {
    double share = done < total ? (double)done / (double)total : 1;
    return (struct progress){activity, done, total, 0, (uint64_t)(share * (double)bytes)};
}

#endif
