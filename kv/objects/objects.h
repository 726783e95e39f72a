/* An object store: named strings of bytes, each of which appears whole or not at all.
 *
 * Names are relative to the file system's prefix. Each operation is one attempt, and retrying is
 * left to the caller. Any thread may call any of them, except `close`.
 *
 * Errors   -ENOENT    there is no such object
 *          -EEXIST    the name is taken, or the object is not the one that was to be replaced
 *          -EPERM     the caller lacks the right. Who may not list may get this for -ENOENT too.
 *          -EAGAIN    it may work another time. A change may have been made, or may yet arrive.
 *          -ENOMEM
 *          Any other is a refusal that asking again will not change, such as -EACCES for wrong keys
 *          or -ENXIO for a missing bucket. Every error but the first two sets the call's cause. */
#ifndef SILT_OBJECTS_H
#define SILT_OBJECTS_H

#include <stdatomic.h>

#include "kv/base/codec.h"

enum { OBJECT_CAUSE_BYTES = 400, OBJECT_NAME_MAX = 1024, OBJECT_BATCH_MAX = 1000 };

/* Tells one version of an object from another. */
struct object_tag {
    char text[128];
};

struct object_call {
    uint32_t patience_ms;            /* it fails once nothing has moved for this long */
    const atomic_bool *is_cancelled; /* or null. It fails within 50 ms of this being set. */

    bool expects_denial;   /* so -EPERM is no reason to fetch new keys */
    struct object_tag tag; /* of the object that `get` has read, or `replace` has made */

    /* One line for a user, with no secret and no control character in it. */
    char cause[OBJECT_CAUSE_BYTES];
};

static inline bool object_call_is_cancelled(const struct object_call *call) {
    return call->is_cancelled && atomic_load(call->is_cancelled);
}

struct object_listing {
    const char *prefix; /* of the names; may be empty */
    uint32_t limit;     /* 1 to OBJECT_BATCH_MAX */

    /* Where to go on. Empty at first, and again after the last page. A failure leaves it alone. */
    struct buffer token;

    /* The page, in ascending order, each name with a null byte after it. Even an empty page need
     * not be the last. */
    struct buffer names;
};

/* An implementation's own struct begins with this. */
struct object_store {
    const struct object_ops *ops;
};

struct object_ops {
    /* Replaces the contents of `out` with the whole object. -EFBIG if that has more than
     * `limit_bytes`. */
    int (*get)(struct object_store *store, struct object_call *call, const char *name,
               uint64_t limit_bytes, struct buffer *out);

    /* Fills all of `data`, which is not empty. -ERANGE if the object ends too soon. */
    int (*get_range)(struct object_store *store, struct object_call *call, const char *name,
                     uint64_t offset, void *data, size_t size);

    /* Makes the object, on condition that there is none of that name. The store is given what it
     * needs to refuse bytes that were changed on the way. */
    int (*create)(struct object_store *store, struct object_call *call, const char *name,
                  struct slice bytes);

    /* The same, on condition that the object has the call's tag, or is absent if that is empty. */
    int (*replace)(struct object_store *store, struct object_call *call, const char *name,
                   struct slice bytes);

    /* Of 1 to OBJECT_BATCH_MAX objects. One that is not there is no error. */
    int (*remove)(struct object_store *store, struct object_call *call, const char *const *names,
                  size_t count);

    /* Replaces the listing's names with its next page. */
    int (*list)(struct object_store *store, struct object_call *call,
                struct object_listing *listing);

    void (*close)(struct object_store *store);
};

#endif
