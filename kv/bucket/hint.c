/* The hint's bytes are a checksum and the number. */
#include "kv/bucket/hint.h"

#include <errno.h>

#include "kv/base/hash.h"
#include "kv/bucket/names.h"

enum {
    HINT_BYTES = CHECKSUM_BYTES + 8,
    HINT_LIMIT_BYTES = 64 << 10, /* so that a damaged one can be read for its tag, and replaced */
    READ_ATTEMPTS = 4,
    FOLLOW_ATTEMPTS = 32,
};

static uint64_t decode(struct slice bytes) {
    bool is_whole = bytes.size == HINT_BYTES && checksum_is_sealed(bytes, 0);
    uint64_t number = is_whole ? load_u64(bytes.data + CHECKSUM_BYTES) : 0;
    return number <= COMMIT_NUMBER_MAX ? number : 0;
}

/* Bytes may have been spoiled on the way, so the store gets a few chances. */
int hint_read(struct remote *remote, struct hint *hint, enum persistence persistence) {
    struct buffer bytes = {0};
    int error = 0;
    *hint = (struct hint){0};
    for (int i = 0; !error && !hint->number && i < READ_ATTEMPTS; i++) {
        error =
            remote_get_tagged(remote, HINT_NAME, HINT_LIMIT_BYTES, &bytes, &hint->tag, persistence);
        hint->number = error ? 0 : decode(buffer_slice(&bytes));
    }
    buffer_free(&bytes);
    hint->is_known = !error || error == -ENOENT || error == -EFBIG;
    return hint->is_known ? 0 : error;
}

int hint_write(struct remote *remote, struct hint *hint, uint64_t number) {
    uint8_t bytes[HINT_BYTES];
    store_u64(bytes + CHECKSUM_BYTES, number);
    checksum_seal(bytes, sizeof bytes, 0);
    int error = remote_replace(remote, HINT_NAME, (struct slice){bytes, sizeof bytes}, &hint->tag);
    hint->is_known = !error;
    hint->number = error ? hint->number : number;
    return error;
}

/* The steps double until one passes the end, and are then halved. */
static int find_last(struct remote *remote, uint64_t *last) {
    bool has_passed = false;
    for (uint64_t step = 1; step > 0; step = has_passed ? step / 2 : step * 2) {
        int error = step <= COMMIT_NUMBER_MAX - *last
                        ? remote_look_for(remote, name_of_commit(*last + step).text, INSIST)
                        : -ENOENT;
        if (error && error != -ENOENT)
            return error;
        *last += error ? 0 : step;
        has_passed |= error != 0;
    }
    return 0;
}

/* A commit that was absent had not been made yet, unless the hint has moved meanwhile. */
int hint_follow(struct remote *remote, uint64_t *number) {
    struct hint hint;
    int error = hint_read(remote, &hint, INSIST);
    for (int i = 0; !error && i < FOLLOW_ATTEMPTS; i++) {
        uint64_t start = *number = hint.number;
        error = start ? find_last(remote, number) : 0;
        if (!error && start)
            error = hint_read(remote, &hint, INSIST);
        if (!error && hint.number == start)
            return 0;
    }
    return error ? error : -EAGAIN;
}
