/* The objects are a sorted array. A listing's token is the last name that it gave. */
#include "tests/support/sim_objects.h"

#include <pthread.h>

#include "kv/base/hash.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

struct sim_objects {
    struct object_store store;
    pthread_mutex_t lock;
    struct sim_object *all;
    size_t count;
    uint32_t failure_odds;
    uint64_t random;
};

static size_t count_before(const struct sim_objects *objects, const char *name) {
    size_t low = 0;
    for (size_t high = objects->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(objects->all[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t sim_objects_count(const struct sim_objects *objects) {
    return objects->count;
}

const struct sim_object *sim_objects_at(const struct sim_objects *objects, size_t index) {
    return &objects->all[index];
}

const struct sim_object *sim_objects_find(const struct sim_objects *objects, const char *name) {
    size_t index = count_before(objects, name);
    bool is_there = index < objects->count && strcmp(objects->all[index].name, name) == 0;
    return is_there ? &objects->all[index] : NULL;
}

void sim_objects_delete(struct sim_objects *objects, const char *name) {
    if (!sim_objects_find(objects, name))
        return;
    struct sim_object *object = &objects->all[count_before(objects, name)];
    free(object->name);
    buffer_free(&object->bytes);
    memmove(object, object + 1, (objects->all + --objects->count - object) * sizeof *object);
}

void sim_objects_put(struct sim_objects *objects, const char *name, struct slice bytes) {
    struct sim_object object = {.name = strdup(name)};
    buffer_put_bytes(&object.bytes, bytes.data, bytes.size);
    expect(object.name && !object.bytes.failed);
    sim_objects_delete(objects, object.name);
    size_t index = count_before(objects, object.name);
    struct sim_object *all = reallocarray(objects->all, objects->count + 1, sizeof object);
    expect(all);
    memmove(&all[index + 1], &all[index], (objects->count++ - index) * sizeof object);
    all[index] = object;
    objects->all = all;
}

/* ---- Requests ---- */

static struct sim_objects *lock(struct object_store *store) {
    struct sim_objects *objects = (struct sim_objects *)store;
    pthread_mutex_lock(&objects->lock);
    return objects;
}

static int unlock(struct sim_objects *objects, struct object_call *call, int error) {
    pthread_mutex_unlock(&objects->lock);
    if (error && error != -ENOENT && error != -EEXIST)
        snprintf(call->cause, sizeof call->cause, "simulated error %d", -error);
    return error;
}

static bool fails(struct sim_objects *objects) {
    return objects->failure_odds && random_one_in(&objects->random, objects->failure_odds);
}

static struct object_tag tag_of(struct slice bytes) {
    struct object_tag tag;
    snprintf(tag.text, sizeof tag.text, "%llx", (unsigned long long)checksum(bytes, 0));
    return tag;
}

static int get(struct object_store *store, struct object_call *call, const char *name,
               uint64_t limit_bytes, struct buffer *out) {
    struct sim_objects *objects = lock(store);
    const struct sim_object *object = sim_objects_find(objects, name);
    if (fails(objects))
        return unlock(objects, call, -EAGAIN);
    if (!object || object->bytes.size > limit_bytes)
        return unlock(objects, call, object ? -EFBIG : -ENOENT);
    buffer_reset(out, 0);
    buffer_put_bytes(out, object->bytes.data, object->bytes.size);
    call->tag = tag_of(buffer_slice(&object->bytes));
    return unlock(objects, call, buffer_error(out));
}

static int get_range(struct object_store *store, struct object_call *call, const char *name,
                     uint64_t offset, void *data, size_t size) {
    expect(size > 0);
    struct sim_objects *objects = lock(store);
    const struct sim_object *object = sim_objects_find(objects, name);
    if (fails(objects))
        return unlock(objects, call, -EAGAIN);
    if (!object || offset + size > object->bytes.size)
        return unlock(objects, call, object ? -ERANGE : -ENOENT);
    memcpy(data, object->bytes.data + offset, size);
    return unlock(objects, call, 0);
}

static int replace(struct object_store *store, struct object_call *call, const char *name,
                   struct slice bytes) {
    struct sim_objects *objects = lock(store);
    const struct sim_object *old = sim_objects_find(objects, name);
    bool is_failing = fails(objects);
    bool is_other = strcmp(old ? tag_of(buffer_slice(&old->bytes)).text : "", call->tag.text) != 0;
    if (!is_other && (!is_failing || random_one_in(&objects->random, 2)))
        sim_objects_put(objects, name, bytes);
    if (!is_other && !is_failing)
        call->tag = tag_of(bytes);
    return unlock(objects, call, is_failing ? -EAGAIN : is_other ? -EEXIST : 0);
}

static int create(struct object_store *store, struct object_call *call, const char *name,
                  struct slice bytes) {
    call->tag = (struct object_tag){0};
    return replace(store, call, name, bytes);
}

static int remove_all(struct object_store *store, struct object_call *call,
                      const char *const *names, size_t count) {
    expect(count >= 1 && count <= OBJECT_BATCH_MAX);
    struct sim_objects *objects = lock(store);
    bool is_failing = fails(objects);
    for (size_t i = 0; i < count; i++) {
        if (!is_failing || random_one_in(&objects->random, 2))
            sim_objects_delete(objects, names[i]);
    }
    return unlock(objects, call, is_failing ? -EAGAIN : 0);
}

static bool is_listed(const struct sim_objects *objects, size_t index, const char *prefix) {
    return index < objects->count && strncmp(objects->all[index].name, prefix, strlen(prefix)) == 0;
}

static int list(struct object_store *store, struct object_call *call,
                struct object_listing *listing) {
    expect(listing->limit >= 1 && listing->limit <= OBJECT_BATCH_MAX);
    struct sim_objects *objects = lock(store);
    if (fails(objects))
        return unlock(objects, call, -EAGAIN);
    const char *last = listing->token.size ? (const char *)listing->token.data : "";
    size_t index = max_u64(count_before(objects, listing->prefix),
                           count_before(objects, last) + !!sim_objects_find(objects, last));
    buffer_reset(&listing->names, 0);
    for (uint32_t left = listing->limit; left && is_listed(objects, index, listing->prefix);
         left--) {
        last = objects->all[index++].name;
        buffer_put_bytes(&listing->names, last, strlen(last) + 1);
    }
    buffer_reset(&listing->token, 0);
    if (is_listed(objects, index, listing->prefix))
        buffer_put_bytes(&listing->token, last, strlen(last) + 1);
    return unlock(objects, call, listing->names.failed || listing->token.failed ? -ENOMEM : 0);
}

static void stay_open(struct object_store *store) {
    (void)store;
}

/* ---- The whole ---- */

struct sim_objects *sim_objects_new(void) {
    static const struct object_ops ops = {get,        get_range, create,   replace,
                                          remove_all, list,      stay_open};
    struct sim_objects *objects = malloc(sizeof *objects);
    expect(objects);
    *objects = (struct sim_objects){.store = {&ops}, .lock = PTHREAD_MUTEX_INITIALIZER};
    return objects;
}

void sim_objects_free(struct sim_objects *objects) {
    if (!objects)
        return;
    for (size_t i = 0; i < objects->count; i++) {
        free(objects->all[i].name);
        buffer_free(&objects->all[i].bytes);
    }
    free(objects->all);
    free(objects);
}

struct object_store *sim_objects_store(struct sim_objects *objects) {
    return &objects->store;
}

void sim_objects_set_failures(struct sim_objects *objects, uint32_t odds, uint64_t seed) {
    pthread_mutex_lock(&objects->lock);
    objects->failure_odds = odds;
    objects->random = seed;
    pthread_mutex_unlock(&objects->lock);
}

uint64_t sim_objects_bytes(struct sim_objects *objects) {
    uint64_t bytes = 0;
    pthread_mutex_lock(&objects->lock);
    for (size_t i = 0; i < objects->count; i++)
        bytes += objects->all[i].bytes.size;
    pthread_mutex_unlock(&objects->lock);
    return bytes;
}
