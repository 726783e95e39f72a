/* The entry points for libFuzzer. SILTFS_FUZZ_TARGET names the target, and its seeds are written to
 * the directory SILTFS_FUZZ_SEEDS if that is set. */
#include <stdarg.h>

#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

uint64_t test_seed(void) {
    return 1;
}

void test_enter_memory(void) {
}

void test_context(const char *format, ...) {
    (void)format;
}

void test_fail(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: ", file, line);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    abort();
}

static void write_seed(struct slice input, void *directory) {
    static int number;
    char path[4096];
    snprintf(path, sizeof path, "%s/seed-%d", (const char *)directory, number++);
    FILE *file = fopen(path, "w");
    expect(file && (input.size == 0 || fwrite(input.data, input.size, 1, file) == 1) &&
           fclose(file) == 0);
}

int LLVMFuzzerInitialize(__attribute__((unused)) int *argc, __attribute__((unused)) char ***argv) {
    expect(getenv("SILTFS_FUZZ_TARGET"));
    if (getenv("SILTFS_FUZZ_SEEDS"))
        fuzz_seeds(getenv("SILTFS_FUZZ_TARGET"), write_seed, getenv("SILTFS_FUZZ_SEEDS"));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    fuzz_run(getenv("SILTFS_FUZZ_TARGET"), (struct slice){data, size});
    return 0;
}
