/* Allocations that fail on demand. */
#include "tests/durability/allocator.h"

#include <dlfcn.h>
#include <openssl/crypto.h>

#include "kv/base/loader.h"
#include "tests/support/test.h"

bool (*allocation_fails)(void);

static bool fails(void) {
    return allocation_fails && allocation_fails();
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);

void *__wrap_malloc(size_t size) {
    return fails() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size) {
    return fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *memory, size_t size) {
    return fails() ? NULL : __real_realloc(memory, size);
}

static void *allocate_for_openssl(size_t size, const char *file, int line) {
    (void)file, (void)line;
    return __wrap_malloc(size);
}

static void *reallocate_for_openssl(void *memory, size_t size, const char *file, int line) {
    (void)file, (void)line;
    return __wrap_realloc(memory, size);
}

static void free_for_openssl(void *memory, const char *file, int line) {
    (void)file, (void)line;
    free(memory);
}

/* The linker does not reach into OpenSSL, which takes an allocator only before its first use. */
bool suite_set_up(const char *directory) {
    (void)directory;
    void *library = dlopen("libcrypto.so." LOADER_SPELL(OPENSSL_SHLIB_VERSION), RTLD_NOW);
    void *symbol = library ? dlsym(library, "CRYPTO_set_mem_functions") : NULL;
    __typeof__(CRYPTO_set_mem_functions) *set_functions;
    memcpy(&set_functions, &symbol, sizeof symbol);
    if (symbol && set_functions(allocate_for_openssl, reallocate_for_openssl, free_for_openssl))
        return true;
    printf("OpenSSL is missing, or does not take the tests' allocator\n");
    return false;
}
