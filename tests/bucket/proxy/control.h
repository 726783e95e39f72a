/* The proxy's settings and counters. A request for /.proxy?NAME=NUMBER&... sets any of them, and is
 * answered with all of them as they then are, one NAME=NUMBER to a line. */
#ifndef SILTFS_TEST_PROXY_CONTROL_H
#define SILTFS_TEST_PROXY_CONTROL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum variable {
    LATENCY_MS,     /* added to each request */
    SEED,           /* chooses the requests for the next three */
    REFUSE_PERCENT, /* answered with 503, and not forwarded */
    RESET_PERCENT,  /* reset, and not forwarded */
    LOSE_PERCENT,   /* forwarded, and reset in place of the answer */
    HOLD,           /* requests wait until this is 0 again, and then arrive late */
    SKEW,           /* requests seem to come from a clock that is centuries slow */
    UNCONDITIONAL,  /* strips If-None-Match and the signature over it, so needs a public bucket */

    REQUESTS,
    GETS, /* without listings */
    LISTS,
    HEADS,
    PUTS,
    POSTS,
    DELETES,
    BYTES_UP, /* of bodies */
    BYTES_DOWN,
    FAULTS, /* requests that were refused, reset or lost */
    HELD,   /* requests that are waiting now */

    VARIABLES
};

extern _Atomic uint64_t variables[VARIABLES];

/* `query` ends at a space. False if it has a name that is not known. */
bool control_apply(const char *query);

void control_describe(char *text, size_t size);

#endif
