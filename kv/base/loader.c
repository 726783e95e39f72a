/* Loading libraries with dlopen. */
#include "kv/base/loader.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

static bool find(void *handle, const char *name, void *function) {
    void *address = dlsym(handle, name);
    memcpy(function, &address, sizeof address);
    return address;
}

bool loader_find_in_libc(const char *name, void *function) {
    return find(RTLD_DEFAULT, name, function);
}

static bool load(const struct loader_library *library, char *cause, size_t capacity) {
    const char *file = library->file;
    __typeof__(dlopen) *open_library = NULL;
    if (!loader_find_in_libc("dlopen", &open_library)) {
        snprintf(cause, capacity, "this needs %s, which a static program cannot load", file);
        return false;
    }
    void *handle = open_library(file, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
    if (!handle) {
        snprintf(cause, capacity, "this needs %s, which cannot be loaded: %s", file, dlerror());
        return false;
    }
    for (const struct loader_symbol *symbol = library->symbols; symbol->name; symbol++) {
        if (!find(handle, symbol->name, symbol->member)) {
            snprintf(cause, capacity, "this needs a later %s, one that has %s", file, symbol->name);
            return false;
        }
    }
    const char *fault = library->start ? library->start() : NULL;
    if (fault)
        snprintf(cause, capacity, "this needs %s, which %s", file, fault);
    return !fault;
}

int loader_load(struct loader_library *library, char *cause, size_t capacity) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    bool is_loaded = library->is_loaded || load(library, cause, capacity);
    library->is_loaded = is_loaded;
    pthread_mutex_unlock(&lock);
    return is_loaded ? 0 : -ELIBACC;
}
