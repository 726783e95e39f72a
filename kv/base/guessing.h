/* Threads that read what nobody has asked for yet. They do not sit out an outage, which would hold
 * up closing and whoever wants their locks: a request is tried once, and its failure is not
 * reported. */
#ifndef SILT_GUESSING_H
#define SILT_GUESSING_H

#include <stdbool.h>

/* It holds for the rest of the calling thread's life. */
void thread_begin_guessing(void);

bool thread_is_guessing(void);

#endif
