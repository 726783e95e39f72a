/* Loading libraries with dlopen. */
#include "kv/s3/libraries.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>

#include "kv/s3/text.h"

#define QUOTED(text) #text
#define EXPANDED(macro) QUOTED(macro)
#define SYMBOL(name) {#name, &loaded.name},

enum { CURL_OLDEST = 0x075800 };

struct symbol {
    const char *name;
    void *member;
};

struct library_functions loaded;

static const struct symbol curl_symbols[] = {LIBCURL_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct symbol expat_symbols[] = {LIBEXPAT_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct symbol crypto_symbols[] = {LIBCRYPTO_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct symbol jansson_symbols[] = {LIBJANSSON_FUNCTIONS(SYMBOL){NULL, NULL}};

static const struct {
    const char *file;
    const struct symbol *symbols;
} libraries[] = {
    [LIBRARY_CURL] = {"libcurl.so.4", curl_symbols},
    [LIBRARY_EXPAT] = {"libexpat.so.1", expat_symbols},
    [LIBRARY_CRYPTO] = {"libcrypto.so." EXPANDED(OPENSSL_SHLIB_VERSION), crypto_symbols},
    [LIBRARY_JANSSON] = {"libjansson.so.4", jansson_symbols},
};

static bool find(void *handle, const char *name, void *function) {
    void *address = dlsym(handle, name);
    memcpy(function, &address, sizeof address);
    return address;
}

bool library_find_in_libc(const char *name, void *function) {
    return find(RTLD_DEFAULT, name, function);
}

static int start_curl(char *cause) {
    const curl_version_info_data *version = loaded.curl_version_info(CURLVERSION_NOW);
    if (version->version_num < CURL_OLDEST)
        return fail_with(cause, -ELIBACC, "this needs libcurl 7.88 or later, and not %s",
                         version->version);
    if (loaded.curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
        return fail_with(cause, -ELIBACC, "this needs libcurl, which fails to start");
    return 0;
}

static int load(enum library library, char *cause) {
    const char *file = libraries[library].file;
    __typeof__(dlopen) *open_library = NULL;
    if (!library_find_in_libc("dlopen", &open_library))
        return fail_with(cause, -ELIBACC, "this needs %s, which a static program cannot load",
                         file);
    void *handle = open_library(file, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
    if (!handle)
        return fail_with(cause, -ELIBACC, "this needs %s, which cannot be loaded: %s", file,
                         dlerror());
    for (const struct symbol *symbol = libraries[library].symbols; symbol->name; symbol++) {
        if (!find(handle, symbol->name, symbol->member))
            return fail_with(cause, -ELIBACC, "this needs a later %s, one that has %s", file,
                             symbol->name);
    }
    return library == LIBRARY_CURL ? start_curl(cause) : 0;
}

int library_load(enum library library, char cause[OBJECT_CAUSE_BYTES]) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static bool is_loaded[sizeof libraries / sizeof *libraries];
    pthread_mutex_lock(&lock);
    int error = is_loaded[library] ? 0 : load(library, cause);
    is_loaded[library] = !error;
    pthread_mutex_unlock(&lock);
    return error;
}
