/* Which endpoints have failed of late, and how long reads usually take. Any thread may call. */
#ifndef SILT_S3_HEALTH_H
#define SILT_S3_HEALTH_H

#include <pthread.h>

#include "kv/s3/request.h"

enum { HEALTH_NONE = SETTINGS_ENDPOINTS_MAX, HEALTH_READ_CLASSES = 5 };

struct health {
    uint32_t endpoint_count;
    pthread_mutex_t lock;
    struct {
        uint32_t rest_ms; /* 0 unless its last request failed */
        uint64_t rests_until_ms;
    } endpoints[SETTINGS_ENDPOINTS_MAX];
    uint64_t usual_us[HEALTH_READ_CLASSES]; /* 0 until one is timed */
};

void health_init(struct health *health, uint32_t endpoint_count);
void health_destroy(struct health *health);

/* The first sound endpoint from `home` on whose bit is not in `tried`. Failing that, and if
 * `is_needed`, the one whose rest ends first. Otherwise HEALTH_NONE. */
uint32_t health_choose(struct health *health, const struct request *request, uint32_t home,
                       uint32_t tried, bool is_needed);

void health_note_failure(struct health *health, uint32_t endpoint);
void health_note_answer(struct health *health, uint32_t endpoint, const struct request *request,
                        uint64_t elapsed_us);

/* After this long a read is slow, and worth repeating elsewhere. */
uint64_t health_slow_ms(struct health *health, const struct request *request);

#endif
