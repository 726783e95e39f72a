/* An endpoint that fails is given a rest, which doubles each time. After it, only a read tries the
 * endpoint again, since a read that hangs is repeated elsewhere and a write is not. */
#include "kv/s3/health.h"

#include "kv/base/worker.h"

enum {
    REST_MIN_MS = 2000,
    REST_MAX_MS = 32000,
    SLOW_MIN_MS = 100,
    SLOW_UNTIMED_MS = 500,
    SLOW_FACTOR = 4,
    SMOOTHING = 8,
};

void health_init(struct health *health, uint32_t endpoint_count) {
    *health = (struct health){.endpoint_count = endpoint_count};
    pthread_mutex_init(&health->lock, NULL);
}

void health_destroy(struct health *health) {
    pthread_mutex_destroy(&health->lock);
}

uint32_t health_choose(struct health *health, const struct request *request, uint32_t home,
                       uint32_t tried, bool is_needed) {
    uint32_t choice = HEALTH_NONE;
    uint64_t now_ms = clock_ms(), soonest_ms = UINT64_MAX;
    pthread_mutex_lock(&health->lock);
    for (uint32_t i = 0; i < health->endpoint_count; i++) {
        uint32_t endpoint = (home + i) % health->endpoint_count;
        uint64_t until_ms = health->endpoints[endpoint].rests_until_ms;
        if (tried >> endpoint & 1)
            continue;
        if (until_ms == 0 || (until_ms <= now_ms && request_is_read(request))) {
            choice = endpoint;
            break;
        }
        if (is_needed && until_ms < soonest_ms) {
            choice = endpoint;
            soonest_ms = until_ms;
        }
    }
    pthread_mutex_unlock(&health->lock);
    return choice;
}

/* Requests that fail together count as one. */
void health_note_failure(struct health *health, uint32_t endpoint) {
    uint64_t now_ms = clock_ms();
    pthread_mutex_lock(&health->lock);
    uint32_t *rest_ms = &health->endpoints[endpoint].rest_ms;
    if (health->endpoints[endpoint].rests_until_ms <= now_ms)
        *rest_ms = (uint32_t)min_u64(max_u64(*rest_ms * 2, REST_MIN_MS), REST_MAX_MS);
    health->endpoints[endpoint].rests_until_ms = now_ms + *rest_ms;
    pthread_mutex_unlock(&health->lock);
}

/* Listings, whole objects, and three sizes of range. */
static size_t class_of(const struct request *request) {
    if (request->kind != REQUEST_GET_RANGE)
        return request->kind == REQUEST_GET;
    return 2U + (request->limit_bytes > 128 << 10) + (request->limit_bytes > 1 << 20);
}

void health_note_answer(struct health *health, uint32_t endpoint, const struct request *request,
                        uint64_t elapsed_us) {
    pthread_mutex_lock(&health->lock);
    health->endpoints[endpoint].rest_ms = 0;
    health->endpoints[endpoint].rests_until_ms = 0;
    if (request_is_read(request)) {
        uint64_t *usual_us = &health->usual_us[class_of(request)];
        *usual_us = *usual_us ? (*usual_us * (SMOOTHING - 1) + elapsed_us) / SMOOTHING : elapsed_us;
    }
    pthread_mutex_unlock(&health->lock);
}

uint64_t health_slow_ms(struct health *health, const struct request *request) {
    pthread_mutex_lock(&health->lock);
    uint64_t usual_us = health->usual_us[class_of(request)];
    pthread_mutex_unlock(&health->lock);
    return usual_us ? max_u64(usual_us * SLOW_FACTOR / 1000, SLOW_MIN_MS) : SLOW_UNTIMED_MS;
}
