/* Storage that goes out of reach at a chosen request, as a bucket's does. One at a time. */
#ifndef SILTFS_TEST_OUTAGE_H
#define SILTFS_TEST_OUTAGE_H

#include "kv/storage/storage.h"

/* Reading, appending, making a log and uploading are requests from here on. Returns the storage. */
struct storage *outage_wrap(struct storage *storage);

/* After so many more requests one fails, and if it `lasts` so do all that follow. */
void outage_plan(uint64_t requests, bool lasts, int error);

/* As `keeps_waiting`: whoever waits sees the outage end. */
bool outage_outwait(void *context);

/* Returns how many requests have failed. */
uint64_t outage_end(void);

/* Real damage: this byte reads wrongly from now on. */
void outage_spoil(uint64_t segment, uint64_t offset);

#endif
