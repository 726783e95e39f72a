/* Whether a mount on this host is writing to a bucket. That refuses nothing, since the same URL may
 * be another store at another endpoint. It only tells whether waiting could help. */
#ifndef SILTFS_BUCKET_USE_H
#define SILTFS_BUCKET_USE_H

#include <stdbool.h>

/* It returns soon even if that mount's daemon has been stopped. */
bool bucket_has_mounted_writer(const char *url);

#endif
