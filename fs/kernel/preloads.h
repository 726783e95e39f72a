/* Preloads under way. A preload puts a file in the kernel's page cache before any program asks.
 *
 * The kernel takes it unchecked. It overwrites whatever a page holds, and lengthens a file that is
 * shorter. So a preload must yield to everything else that concerns its file. A READ cannot wait
 * for it, since it may be waiting for a page that the READ has locked. Nor can the READ just be
 * answered, since a program could then map that page and store to it first.
 *
 * But the kernel copies each page from our memory only once it has the page's lock. So a preload is
 * *revoked* by making that memory unreadable. It then changes no page that it does not hold. */
#ifndef SILTFS_PRELOADS_H
#define SILTFS_PRELOADS_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { PRELOADS_MAX = 8, PRELOAD_MAX_BYTES = 512 << 10 };

/* One thread's. */
struct preload {
    _Atomic uint64_t node; /* or 0 */
    uint8_t *pages;
    bool is_committed;
    bool is_revoked;
};

struct preloads {
    pthread_mutex_t lock; /* over the flags, and for clearing a node */
    pthread_cond_t ended;
    struct preload all[PRELOADS_MAX];
};

#define PRELOADS_INITIALIZER                                                                       \
    { .lock = PTHREAD_MUTEX_INITIALIZER, .ended = PTHREAD_COND_INITIALIZER }

void preloads_free(struct preloads *preloads);

/* ---- Making one, in this order ---- */

/* It must begin before anything about the file is looked at. Returns false if memory is short. */
bool preload_begin(struct preload *preload, uint64_t node);

/* Returns whether the pages, which have been filled, may go to the kernel. */
bool preload_commit(struct preloads *preloads, struct preload *preload);

void preload_end(struct preloads *preloads, struct preload *preload);

/* ---- Yielding ---- */

/* It does not wait. Returns whether the kernel has one in hand, which may yet lengthen the file. */
bool preloads_revoke(struct preloads *preloads, uint64_t node);

/* Waits until the kernel has none in hand. That may need the file's reads to be served. */
void preloads_await(struct preloads *preloads, uint64_t node);

#endif
