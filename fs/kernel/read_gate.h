/* Holds up reads around a switch to a later state, for two reasons. Before it, the kernel must not
 * cache again the pages that have been dropped. After it, the kernel must not cut new contents to
 * the size that it remembers. */
#ifndef SILTFS_READ_GATE_H
#define SILTFS_READ_GATE_H

#include "fs/kernel/loop.h"
#include "fs/kernel/notifier.h"
#include "meta/base/number_map.h"

struct read_gate {
    atomic_bool is_closed;
    _Atomic uint64_t unsettled; /* switches after which the kernel may still have old sizes */

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t changed;
    struct number_map held;
    uint64_t dropping; /* the inode whose pages are being dropped, or 0 */
    bool was_read;     /* that one, meanwhile */
};

void read_gate_init(struct read_gate *gate);

void read_gate_close(struct read_gate *gate);
void read_gate_open(struct read_gate *gate);

/* Drops an inode's pages, and holds up its reads from then on, unless the gate is open. Returns
 * whether the kernel had the inode. One thread at a time. */
bool read_gate_drop(struct read_gate *gate, struct notifier *notifier, uint64_t ino);

/* The first comes before a switch, and the second once the kernel has dropped the attributes. */
void read_gate_unsettle(struct read_gate *gate);
void read_gate_settle(struct read_gate *gate, uint64_t switches);

/* For each read, before it is served and before it is answered. */
void read_gate_enter(struct read_gate *gate, struct loop *loop, uint64_t ino);
void read_gate_leave(struct read_gate *gate, struct loop *loop);

#endif
