/* The storage keeps its own struct, and gets a copy of its operations with four of them replaced.
 */
#include "tests/meta/outage.h"

#include <errno.h>

#include "tests/support/test.h"

enum { SPOILED_MAX = 32 };

static const struct storage_ops *inner;
static struct storage_ops outer;

static struct {
    _Atomic int error; /* 0 while no outage is planned */
    _Atomic int64_t requests_left;
    atomic_bool lasts;
    _Atomic uint64_t failures;
} plan;

static struct { uint64_t segment, offset; } spoiled[SPOILED_MAX];
static int spoiled_count;

static int request(void) {
    int error = plan.error;
    int64_t left = error ? plan.requests_left-- : 1;
    bool fails = left == 0 || (left < 0 && plan.lasts);
    plan.failures += fails;
    return fails ? error : 0;
}

static int read_bytes(const struct storage_segment *segment, uint64_t offset, void *data,
                      size_t size) {
    int error = request();
    if (!error)
        error = inner->read(segment, offset, data, size);
    for (int i = 0; !error && i < spoiled_count; i++) {
        if (spoiled[i].segment == segment->id && spoiled[i].offset - offset < size)
            ((uint8_t *)data)[spoiled[i].offset - offset] ^= 1;
    }
    return error;
}

static int append(struct storage_segment *segment, struct slice bytes) {
    return request() ? -EREMOTEIO : inner->append(segment, bytes);
}

static int make_log(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes) {
    return request() ? -EREMOTEIO : inner->make_log(segment, size, reserve_bytes);
}

static int upload(struct storage *storage, enum upload_extent extent) {
    (void)storage, (void)extent;
    return request() ? -EREMOTEIO : 0;
}

struct storage *outage_wrap(struct storage *storage) {
    inner = storage->ops;
    outer = *inner;
    outer.read = read_bytes;
    outer.append = append;
    outer.make_log = make_log;
    outer.upload = upload;
    storage->ops = &outer;
    return storage;
}

void outage_plan(uint64_t requests, bool lasts, int error) {
    plan.requests_left = (int64_t)requests;
    plan.lasts = lasts;
    plan.failures = 0;
    plan.error = error;
}

bool outage_outwait(void *context) {
    (void)context;
    plan.lasts = false;
    return true;
}

uint64_t outage_end(void) {
    plan.error = 0;
    return atomic_exchange(&plan.failures, 0);
}

void outage_spoil(uint64_t segment, uint64_t offset) {
    expect(spoiled_count < SPOILED_MAX);
    spoiled[spoiled_count].segment = segment;
    spoiled[spoiled_count++].offset = offset;
}
