/* The flag is the thread's, since every layer lies between it and the request. */
#include "kv/base/guessing.h"

static _Thread_local bool is_guessing;

void thread_begin_guessing(void) {
    is_guessing = true;
}

bool thread_is_guessing(void) {
    return is_guessing;
}
