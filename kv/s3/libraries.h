/* The libraries that only buckets and web servers need. They are loaded when first asked for. */
#ifndef SILT_S3_LIBRARIES_H
#define SILT_S3_LIBRARIES_H

#include <curl/curl.h>
#include <expat.h>
#include <jansson.h>
#include <openssl/evp.h>

#include "kv/base/loader.h"
#include "kv/objects/objects.h"

/* clang-format off */
#define LIBCURL_FUNCTIONS(each)                                                                    \
    each(curl_global_init) each(curl_version_info) each(curl_easy_init) each(curl_easy_reset)      \
    each(curl_easy_cleanup) each(curl_easy_strerror) each(curl_easy_setopt)                        \
    each(curl_easy_getinfo) each(curl_easy_header) each(curl_slist_append)                         \
    each(curl_slist_free_all) each(curl_multi_init) each(curl_multi_cleanup)                       \
    each(curl_multi_setopt) each(curl_multi_add_handle) each(curl_multi_remove_handle)             \
    each(curl_multi_perform) each(curl_multi_poll) each(curl_multi_info_read)                      \
    each(curl_url) each(curl_url_cleanup) each(curl_url_set) each(curl_url_get)                    \
    each(curl_url_strerror) each(curl_free) each(curl_getdate)

#define LIBEXPAT_FUNCTIONS(each)                                                                   \
    each(XML_ParserCreate) each(XML_ParserFree) each(XML_SetUserData) each(XML_SetElementHandler)  \
    each(XML_SetCharacterDataHandler) each(XML_SetStartDoctypeDeclHandler) each(XML_Parse)         \
    each(XML_StopParser)

#define LIBCRYPTO_FUNCTIONS(each)                                                                  \
    each(EVP_Digest) each(EVP_sha256) each(EVP_md5) each(EVP_EncodeBlock)

#define LIBJANSSON_FUNCTIONS(each)                                                                 \
    each(json_loadb) each(json_delete) each(json_object_get) each(json_string_value)               \
    each(json_integer_value)
/* clang-format on */

/* These names are also macros, which would hide the members. */
#undef curl_easy_setopt
#undef curl_easy_getinfo
#undef curl_multi_setopt

struct library_functions {
    LIBCURL_FUNCTIONS(LOADER_MEMBER)
    LIBEXPAT_FUNCTIONS(LOADER_MEMBER)
    LIBCRYPTO_FUNCTIONS(LOADER_MEMBER)
    LIBJANSSON_FUNCTIONS(LOADER_MEMBER)
};

/* A library's members are set once it has been loaded. */
extern struct library_functions loaded;

enum library { LIBRARY_CURL, LIBRARY_EXPAT, LIBRARY_CRYPTO, LIBRARY_JANSSON };

/* 0 or -ELIBACC. */
int library_load(enum library library, char cause[OBJECT_CAUSE_BYTES]);

#endif
