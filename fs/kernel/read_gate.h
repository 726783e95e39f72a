/* Holds up reads around a switch to a later state, as a follower or a receive makes. Before it, the
 * kernel must not cache again the pages that have been dropped. After it, the kernel must not fit
 * new contents to the size that it remembers, by cutting them short or by adding zeros.
 *
 * The kernel learns a size from a GETATTR, or from a READ that comes up short. But it ignores the
 * answer to either if a notice about the file, or another size, came after the question. So:
 * 1. A changed file is read only once the last notice about it has reached the kernel. A reader
 *    that then comes to the old end asks for the size, and the answer counts.
 * 2. A short read that a notice has overtaken is refused, if the file has been larger. The kernel
 *    then asks again, and that answer counts.
 * 3. A read past the end of such a file is always refused. The kernel would take its start for the
 *    size, and then ignore the true one.
 * 4. A changed file's size too waits for the notice. The kernel takes up a size before it drops the
 *    old pages, and the last of those ends in zeros. */
#ifndef SILTFS_READ_GATE_H
#define SILTFS_READ_GATE_H

#include "fs/core/filesystem.h"
#include "fs/kernel/loop.h"
#include "fs/kernel/notifier.h"
#include "meta/base/number_map.h"

/* A notice that drops a file's pages. It waits for every read that it has overtaken. */
struct page_drop {
    pid_t thread;
    bool was_read;
    uint64_t refused_start, refused_end; /* the last read that is to be made again */
};

struct read_gate {
    const struct filesystem *fs;
    struct notifier *notifier;

    atomic_bool is_closed;
    _Atomic uint64_t changes;   /* to files, so far */
    _Atomic uint64_t unsettled; /* switches that the kernel has not been told all of */
    _Atomic uint64_t dropping;  /* the inode whose pages are being dropped, or 0 */

    pthread_mutex_t lock; /* over the rest, and for changing the last three */
    pthread_cond_t changed;
    uint64_t notice_ns; /* when the last one had been sent */
    struct page_drop drop;
    struct number_map held;     /* a bitmap, until the switch */
    struct number_map progress; /* of telling, for each file that has been switched */
    struct buffer untold;       /* those of them that nobody has begun with */
    bool is_switching;          /* so these two are not complete */
};

void read_gate_init(struct read_gate *gate, const struct filesystem *fs, struct notifier *notifier);
void read_gate_free(struct read_gate *gate);

/* ---- Switching, in this order ---- */

void read_gate_close(struct read_gate *gate);

/* Drops an inode's pages, and holds up its reads from then on, unless the gate is open. Returns
 * whether the kernel had the inode. */
bool read_gate_drop(struct read_gate *gate, uint64_t ino);

/* The first comes before the switch, and the second after it, for each inode that has changed. */
void read_gate_unsettle(struct read_gate *gate);
void read_gate_add_changed(struct read_gate *gate, uint64_t ino);

void read_gate_open(struct read_gate *gate);

/* For telling of the switch. It puts the changed files first, since their reads are waiting, and
 * says no more of one whose pages have gone. */
struct bulk_observer read_gate_observer(struct read_gate *gate);

void read_gate_settle(struct read_gate *gate, uint64_t switches);

/* The steps that a receive takes. It holds up all reads itself, so it leaves the gate open. */
struct commit_observer read_gate_commit_observer(struct read_gate *gate);

/* ---- Answering ---- */

/* Whether the kernel may cache an answer that has just been found. */
static inline bool read_gate_is_open(const struct read_gate *gate) {
    return !gate->is_closed;
}

static inline bool read_gate_is_settled(const struct read_gate *gate) {
    return !gate->unsettled;
}

/* Comes between finding an inode's attributes and giving them. */
void read_gate_await_notice(struct read_gate *gate, struct loop *loop, uint64_t ino);

struct gated_read {
    uint64_t ino;
    uint64_t start, end;
    bool is_past_end; /* as it was served: it starts beyond the size, and is not direct */
    bool is_direct;   /* so it is not filled with zeros, nor made again if it is refused */
    uint64_t changes; /* the gate's, when it entered */
};

/* For each read, before it is served and before it is answered with `size` bytes. The second may
 * give -EAGAIN, to have it enter and be served again, or -ESTALE, which is then the answer. */
void read_gate_enter(struct read_gate *gate, struct loop *loop, struct gated_read *read);
int read_gate_leave(struct read_gate *gate, struct loop *loop, const struct gated_read *read,
                    uint64_t size);

#endif
