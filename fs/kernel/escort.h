/* Running a thread on the processor of the caller that it serves.
 *
 * Most of a round trip goes on waking the caller's processor, which falls idle during each request.
 * It does not if the request is served right there. The kernel would wake the caller on some other
 * idle processor, unless ours counts as idle, so an escort runs under SCHED_IDLE. Any other thread
 * can then starve it, with whatever locks it holds. So somebody must watch, and recall it.
 *
 * On some machines waking is cheap, and sharing a processor loses. So both ways are timed. */
#ifndef SILTFS_ESCORT_H
#define SILTFS_ESCORT_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* A run of one caller's requests that were all served in one way. */
struct lap {
    uint32_t requests;
    uint64_t spent_ns;
    bool is_away;
};

/* Start it zeroed. */
struct escort {
    _Atomic pid_t away; /* the thread, while it is escorting */
    atomic_bool is_recalled;

    /* The rest is the thread's own. */
    bool is_allowed;
    uint32_t caller;
    uint32_t streak;   /* the caller's requests in a row, before or since setting out */
    uint32_t setbacks; /* escorts in a row that were too short to pay */
    uint32_t waits;    /* since it last looked where the caller is */
    int32_t processor;

    uint64_t last_request_ns;
    struct lap lap, last_lap;
    uint32_t laps;
    int32_t doubt; /* above 0, staying at home has lately been quicker */
};

/* ---- For the thread itself ---- */

/* Finds out whether the thread could leave SCHED_IDLE again. Otherwise it never sets out. */
void escort_prepare(struct escort *escort);

/* Call it before serving a brief request, with the thread that waits for the answer. */
void escort_follow(struct escort *escort, uint32_t caller, uint64_t now_ns);

/* Call it when no request is ready. On a shared processor one usually is, since the caller runs
 * until it has made it. So the caller may have moved. */
void escort_note_wait(struct escort *escort);

/* Call it before any other work. */
void escort_end(struct escort *escort);

/* ---- For any thread ---- */

static inline bool escort_is_away(const struct escort *escort) {
    return escort->away != 0;
}

/* Gives the thread its priority and its processors back. Call it as long as the thread makes no
 * progress, since it may only just be setting out. */
void escort_recall(struct escort *escort);

#endif
