/* Locks do not nest, so no two secrets share a page. */
#include "kv/crypt/secret.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

static atomic_bool has_met_limit;

void *secret_new(size_t size) {
    void *secret = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (secret == MAP_FAILED)
        return NULL;
    if (madvise(secret, size, MADV_DONTDUMP) != 0 || madvise(secret, size, MADV_WIPEONFORK) != 0) {
        munmap(secret, size);
        return NULL;
    }
    if (mlock(secret, size) != 0)
        has_met_limit = true;
    return secret;
}

void secret_free(void *secret, size_t size) {
    if (!secret)
        return;
    explicit_bzero(secret, size);
    munmap(secret, size);
}

bool secret_has_met_limit(void) {
    return has_met_limit;
}
