/* Copying into a mapped file, where the host reports a failure by SIGBUS.
 *
 * Signals are the program's, so this works only once it has called silt_handle_sigbus. Any other
 * SIGBUS ends the process, as it would have. */
#ifndef SILT_SIGBUS_H
#define SILT_SIGBUS_H

#include <stdbool.h>
#include <stddef.h>

/* Whether this thread could catch a fault. The answer may be a thousand calls old. */
bool sigbus_is_handled(void);

/* Only if it is ready. Returns false after a fault, having copied any part. */
bool sigbus_copy(void *mapped, const void *data, size_t size);

#endif
