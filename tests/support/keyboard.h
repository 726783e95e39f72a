/* Running a script on a terminal of its own, and typing at its prompts. */
#ifndef SILTFS_TEST_KEYBOARD_H
#define SILTFS_TEST_KEYBOARD_H

#include <signal.h>

#include "tests/support/shell.h"

/* Returns its status. It must ask for just these answers, which end with a null, and leave the echo
 * on. */
int keyboard_run(const char *script, const char *const *answers);

/* All that the terminal showed. */
const char *keyboard_screen(void);

#endif
