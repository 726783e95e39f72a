/* A request this small is never cut short. Only the wait at boot can be interrupted. */
#include "kv/base/entropy.h"

#include <errno.h>
#include <sys/random.h>

#include "kv/base/report.h"

int entropy_draw(const struct silt_reporter *reporter, void *data, size_t size) {
    ssize_t got;
    do
        got = getrandom(data, size, 0);
    while (got < 0 && errno == EINTR);
    return got == (ssize_t)size ? 0 : report(reporter, -EIO, "the system gives no random numbers");
}
