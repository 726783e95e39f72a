/* This program's allocations come here, and so do OpenSSL's. */
#ifndef SILTFS_TEST_ALLOCATOR_H
#define SILTFS_TEST_ALLOCATOR_H

#include <stdbool.h>

/* If set, it is asked before each. */
extern bool (*allocation_fails)(void);

#endif
