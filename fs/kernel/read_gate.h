/* Keeps the kernel from caching a file's pages again, between their being dropped and a switch to
 * a later state. Reads of such a file wait for the switch. */
#ifndef SILTFS_READ_GATE_H
#define SILTFS_READ_GATE_H

#include "fs/kernel/loop.h"
#include "fs/kernel/notifier.h"
#include "meta/base/number_map.h"

struct read_gate {
    atomic_bool is_closed;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t opened;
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

/* For each read, before it is served. */
void read_gate_pass(struct read_gate *gate, struct loop *loop, uint64_t ino);

#endif
