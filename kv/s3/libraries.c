/* Their files, and the functions that are taken from each. */
#include "kv/s3/libraries.h"

#define SYMBOL(name) {#name, &loaded.name},

enum { CURL_OLDEST = 0x075800 };

struct library_functions loaded;

static const struct loader_symbol curl_symbols[] = {LIBCURL_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct loader_symbol expat_symbols[] = {LIBEXPAT_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct loader_symbol crypto_symbols[] = {LIBCRYPTO_FUNCTIONS(SYMBOL){NULL, NULL}};
static const struct loader_symbol jansson_symbols[] = {LIBJANSSON_FUNCTIONS(SYMBOL){NULL, NULL}};

static const char *start_curl(void) {
    if (loaded.curl_version_info(CURLVERSION_NOW)->version_num < CURL_OLDEST)
        return "must be version 7.88 or later";
    return loaded.curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK ? NULL : "fails to start";
}

static struct loader_library libraries[] = {
    [LIBRARY_CURL] = {"libcurl.so.4", curl_symbols, .start = start_curl},
    [LIBRARY_EXPAT] = {"libexpat.so.1", .symbols = expat_symbols},
    [LIBRARY_CRYPTO] = {"libcrypto.so." LOADER_SPELL(OPENSSL_SHLIB_VERSION),
                        .symbols = crypto_symbols},
    [LIBRARY_JANSSON] = {"libjansson.so.4", .symbols = jansson_symbols},
};

int library_load(enum library library, char cause[OBJECT_CAUSE_BYTES]) {
    return loader_load(&libraries[library], cause, OBJECT_CAUSE_BYTES);
}
