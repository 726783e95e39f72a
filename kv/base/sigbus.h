/* Copying to or from a mapped file, where the host reports a failure by SIGBUS.
 *
 * Signals are the program's, so this works only once it has called silt_handle_sigbus. Any other
 * SIGBUS ends the process, as it would have. */
#ifndef SILT_SIGBUS_H
#define SILT_SIGBUS_H

#include <stdbool.h>
#include <stddef.h>

/* As silt_handle_sigbus, but reads stay unmapped. The pages that they map would count as the
 * program's resident memory, which misleads whoever watches a daemon's. */
int sigbus_handle_for_writes(void);

/* Whether this thread could catch a fault. The answer may be a thousand calls old. */
bool sigbus_is_handled(void);

/* Whether it could, and reads may be mapped. */
bool sigbus_allows_reads(void);

/* Only if it is ready. Returns false after a fault, having copied any part. */
bool sigbus_copy(void *to, const void *from, size_t size);

#endif
