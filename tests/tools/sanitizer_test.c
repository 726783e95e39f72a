/* Without tests/sanitizer_options.c a program would crash, but too seldom to show why. */
#include "tests/support/shell.h"

#ifdef __SANITIZE_ADDRESS__
TEST(every_program_has_the_sanitizer_options_built_in) {
    expect_output("for program in siltfs {mkfs,fsck,mount}.siltfs; do"
                  "  ASAN_OPTIONS=help=1 $program --version 2>&1; done |"
                  "grep -c '__tls_get_addr.*Value: false'",
                  "4\n");
}
#endif
