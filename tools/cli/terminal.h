/* Asking for a passphrase on the controlling terminal, so that stdin and stdout stay free. */
#ifndef SILTFS_TERMINAL_H
#define SILTFS_TERMINAL_H

#include "kv/crypt/passphrase.h"

enum { TERMINAL_LINE_MAX = 4094 }; /* the kernel drops what is typed beyond 4,095 bytes */

/* Prints the prompt, escaped, and reads a line without echo. It explains nothing: -ENOTTY if there
 * is no terminal or we are in its background, -E2BIG, or -ECANCELED if no line came. */
int terminal_ask(const char *prompt, struct passphrase *answer);

#endif
