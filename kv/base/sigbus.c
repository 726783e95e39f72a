#include "kv/base/sigbus.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>

#include "kv/silt.h"

enum { CALLS_PER_CHECK = 1024 };

static _Thread_local sigjmp_buf *volatile landing;
static atomic_bool maps_reads;

static void on_fault(int number, siginfo_t *info, void *context) {
    (void)context;
    bool is_from_kernel = info->si_code > 0;
    if (landing && is_from_kernel)
        siglongjmp(*landing, 1);
    signal(number, SIG_DFL);
    raise(number);
}

int sigbus_handle_for_writes(void) {
    struct sigaction before, ours = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    if (sigaction(SIGBUS, NULL, &before) != 0)
        return -errno;
    if (before.sa_handler != SIG_DFL && before.sa_sigaction != on_fault)
        return -EBUSY;
    return sigaction(SIGBUS, &ours, NULL) == 0 ? 0 : -errno;
}

int silt_handle_sigbus(void) {
    maps_reads = true;
    return sigbus_handle_for_writes();
}

static bool check(void) {
    struct sigaction action;
    sigset_t blocked;
    return sigaction(SIGBUS, NULL, &action) == 0 && action.sa_sigaction == on_fault &&
           pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGBUS);
}

bool sigbus_is_handled(void) {
    static _Thread_local uint32_t calls;
    static _Thread_local bool is_ready;
    if (calls++ % CALLS_PER_CHECK == 0)
        is_ready = check();
    return is_ready;
}

bool sigbus_allows_reads(void) {
    return maps_reads && sigbus_is_handled();
}

bool sigbus_copy(void *to, const void *from, size_t size) {
    sigjmp_buf here;
    if (sigsetjmp(here, 0) != 0) {
        landing = NULL;
        return false;
    }
    landing = &here;
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(to, from, size);
    atomic_signal_fence(memory_order_seq_cst);
    landing = NULL;
    return true;
}
