/* A store of values that many groups have, for tests of sharing and packing. */
#ifndef SILTFS_TEST_COPIES_H
#define SILTFS_TEST_COPIES_H

#include "tests/support/store.h"

enum { COPY_BYTES = 12 << 10, PAD_ITEMS = 40 };

/* Text that a dictionary helps with. It is valid until the thread's next call. */
struct slice copy_value(uint64_t number, size_t size);
struct silt_key copy_key(uint64_t group, uint64_t number);

/* Each group also gets small items, so that groups lie in different ranges. */
void copies_put(struct silt *db, uint64_t group, uint64_t count);
void copies_share(struct silt *db, uint64_t group, uint64_t from, uint64_t count);

/* These take the numbers from `first` up to `count`, in steps. */
void copies_delete(struct silt *db, uint64_t group, uint64_t first, uint64_t step, uint64_t count);
void copies_expect(struct silt *db, uint64_t group, uint64_t first, uint64_t step, uint64_t count);

/* Compacts, and returns what the live values take. */
uint64_t copies_settle(struct silt *db);

#endif
