/* Inside the library -EBADMSG means that bytes were read and are wrong, and -EIO that they could
 * not be read. Its callers see both as -EIO. */
#ifndef SILT_ERROR_H
#define SILT_ERROR_H

#include <errno.h>
#include <stdbool.h>

static inline bool is_damage(int error) {
    return error == -EBADMSG || error == -EIO;
}

/* The bytes are elsewhere, and could not be had. Nothing may be concluded about them. */
static inline bool is_out_of_reach(int error) {
    return error == -EREMOTEIO || error == -ESTALE;
}

/* For code that works around bad or missing bytes: these two must end it all the same. */
static inline bool is_unrelated_to_bytes(int error) {
    return error == -ENOMEM || is_out_of_reach(error);
}

static inline int public_error(int error) {
    return error == -EBADMSG ? -EIO : error;
}

#endif
