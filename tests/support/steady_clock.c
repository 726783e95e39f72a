/* For programs linked with --wrap=clock_gettime. Times are stored as varints, so a real clock would
 * change the sizes of records, and a seed would not replay. */
#include <time.h>

int __real_clock_gettime(clockid_t clock, struct timespec *now);

int __wrap_clock_gettime(clockid_t clock, struct timespec *now) {
    if (clock != CLOCK_REALTIME)
        return __real_clock_gettime(clock, now);
    *now = (struct timespec){1700000000, 123456789};
    return 0;
}
