/* Holds up reads around a switch to a later state. Before it, the kernel must not cache again the
 * pages that have been dropped. After it, the kernel must not fit new contents to the size that it
 * remembers, by cutting them short or by adding zeros.
 *
 * The kernel learns a size from a GETATTR, or from a READ that comes up short. But it ignores the
 * answer to either if a notice about the file came after the question. So:
 * 1. A changed file is read only once the last notice about it has reached the kernel. A reader
 * that then comes to the old end asks for the size, and the answer counts.
 * 2. A short read that a notice has overtaken is refused, if the file has been larger. The kernel
 *    then asks again, and that answer counts. */
#ifndef SILTFS_READ_GATE_H
#define SILTFS_READ_GATE_H

#include "fs/kernel/loop.h"
#include "fs/kernel/notifier.h"
#include "meta/base/number_map.h"

/* A notice that drops a file's pages. It waits for every read that it has overtaken. */
struct page_drop {
    pid_t thread;
    bool was_read;
    uint64_t refused_start, refused_end; /* reads between these have been asked for again */
};

struct read_gate {
    atomic_bool is_closed;
    _Atomic uint64_t unsettled; /* switches that the kernel has not been told all of */
    _Atomic uint64_t dropping;  /* the inode whose pages are being dropped, or 0 */

    pthread_mutex_t lock; /* over the rest, and for changing the last two */
    pthread_cond_t changed;
    struct page_drop drop;
    struct number_map held;     /* a bitmap, until the switch */
    struct number_map progress; /* of telling, for each file that has been switched */
    bool is_switching;          /* so that is not complete */
};

void read_gate_init(struct read_gate *gate);

/* ---- Switching, in this order. Only one thread may send notices. ---- */

void read_gate_close(struct read_gate *gate);

/* Drops an inode's pages, and holds up its reads from then on, unless the gate is open. Returns
 * whether the kernel had the inode. */
bool read_gate_drop(struct read_gate *gate, struct notifier *notifier, uint64_t ino);

/* The first comes before the switch, and the second after it, for each file that has changed. */
void read_gate_unsettle(struct read_gate *gate);
void read_gate_add_changed(struct read_gate *gate, uint64_t ino);

void read_gate_open(struct read_gate *gate);

/* Whether reads of a file are waiting for the next. */
bool read_gate_awaits_notice(struct read_gate *gate, uint64_t ino);

/* As notifier_inode_changed, but it says no more of a changed file once its pages have gone. */
bool read_gate_tell(struct read_gate *gate, struct notifier *notifier, uint64_t ino,
                    bool with_data);

void read_gate_settle(struct read_gate *gate, uint64_t switches);

/* ---- Reading ---- */

struct gated_read {
    uint64_t ino;
    uint64_t start, end;
    bool reveals_shrinking; /* it is short, and ends before a size that the kernel has been given */
};

/* For each read, before it is served and before it is answered. The second may give -ESTALE, which
 * is then the answer. */
void read_gate_enter(struct read_gate *gate, struct loop *loop, uint64_t ino);
int read_gate_leave(struct read_gate *gate, struct loop *loop, const struct gated_read *read);

#endif
