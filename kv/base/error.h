/* Inside the library -EBADMSG means that bytes were read and are wrong, and -EIO that they could
 * not be read. Its callers see both as -EIO. */
#ifndef SILT_ERROR_H
#define SILT_ERROR_H

#include <errno.h>
#include <stdbool.h>

static inline bool is_damage(int error) {
    return error == -EBADMSG || error == -EIO;
}

static inline int public_error(int error) {
    return error == -EBADMSG ? -EIO : error;
}

#endif
