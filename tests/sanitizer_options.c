/* Linked into the programs and tests of a build with sanitizers, to hold in any environment.
 *
 * The runtimes of GCC 12 and Clang 14 assume an old glibc's header before any thread-local block
 * that starts 16 bytes into a page, and crash on what they read there. The libraries that come with
 * libcurl have such blocks. Without the interception, the leak check still scans them, as memory
 * that the loader allocated. */
static const char options[] = "intercept_tls_get_addr=0";

const char *__asan_default_options(void);
const char *__tsan_default_options(void);

const char *__asan_default_options(void) {
    return options;
}

const char *__tsan_default_options(void) {
    return options;
}
