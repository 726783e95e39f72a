/* Running commands as a user would, with the programs under test first on the PATH. */
#ifndef SILTFS_TEST_SHELL_H
#define SILTFS_TEST_SHELL_H

#include "tests/support/test.h"

/* Runs a bash script that stops at its first error, and returns its status. */
int shell_status(const char *script);

/* What the last script printed, on both streams. */
const char *shell_output(void);

#define sh(script)                                                                                 \
    (shell_status(script) == 0 ? (void)0 : fail_test("the script failed: %s", shell_output()))

#define expect_output(script, text)                                                                \
    (sh(script), strcmp(shell_output(), text) == 0                                                 \
                     ? (void)0                                                                     \
                     : fail_test("expected \"%s\", got \"%s\"", text, shell_output()))

/* The command must exit with `status` and print one line, which contains `cause`. */
void expect_refusal(const char *command, int status, const char *cause);

/* A top-level number from `siltfs stat --json`. */
int64_t stat_field(const char *target, const char *name);

#endif
