/* Names are bytes, and JSON's strings are text. In memory a string holds a name as it is, and only
 * what leaves the process is converted, so that no name is escaped twice. Each function returns
 * null if memory is short. */
#ifndef SILTFS_JSON_BYTES_H
#define SILTFS_JSON_BYTES_H

#include <jansson.h>

#include "kv/base/codec.h"

/* A string of any bytes, up to the first NUL. Jansson's own constructors take only UTF-8. */
json_t *service_string(const char *bytes);
json_t *service_slice(struct slice bytes);
__attribute__((format(printf, 1, 2))) json_t *service_format(const char *format, ...);

/* For a reader: the same value, with each string that is not UTF-8 spelled as in text. */
json_t *service_spell(const json_t *value);

/* For another process, which gets the same bytes back. The text is to be freed. */
char *service_encode(const json_t *value);
json_t *service_decode(const char *text, size_t size);

#endif
