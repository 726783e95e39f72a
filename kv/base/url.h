/* The URLs of images on web servers, as text that need not be well formed. */
#ifndef SILT_URL_H
#define SILT_URL_H

#include <stdbool.h>

/* Whether it starts with http:// or https://, in any case. */
bool url_is_web(const char *text);

/* Removes whatever may be a secret: the user and password, the query, and the fragment. Zeros take
 * up the bytes that this frees. Text that is no such URL is left alone. */
void url_strip_secrets(char *text);

#endif
