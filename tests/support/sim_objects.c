/* The objects are a sorted array. */
#include "tests/support/sim_objects.h"

#include "tests/support/test.h"

struct object {
    uint64_t name;
    uint8_t *data;
    size_t size;
};

struct sim_objects {
    struct object *all;
    size_t count;
    void (*hook)(void *context);
    void *context;
};

struct sim_objects *sim_objects_new(void) {
    struct sim_objects *objects = calloc(1, sizeof *objects);
    expect(objects);
    return objects;
}

void sim_objects_free(struct sim_objects *objects) {
    if (!objects)
        return;
    for (size_t i = 0; i < objects->count; i++)
        free(objects->all[i].data);
    free(objects->all);
    free(objects);
}

struct sim_objects *sim_objects_copy(const struct sim_objects *objects) {
    struct sim_objects *copy = sim_objects_new();
    for (const struct object *object = objects->all; copy->count < objects->count; object++)
        sim_objects_put(copy, object->name, (struct slice){object->data, object->size});
    return copy;
}

void sim_objects_set_hook(struct sim_objects *objects, void (*hook)(void *context), void *context) {
    objects->hook = hook;
    objects->context = context;
}

static size_t count_before(const struct sim_objects *objects, uint64_t name) {
    size_t low = 0;
    for (size_t high = objects->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (objects->all[middle].name < name)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct object *find(const struct sim_objects *objects, uint64_t name) {
    size_t index = count_before(objects, name);
    expect(index < objects->count && objects->all[index].name == name);
    return &objects->all[index];
}

void sim_objects_put(struct sim_objects *objects, uint64_t name, struct slice bytes) {
    if (objects->hook)
        objects->hook(objects->context);
    size_t index = count_before(objects, name);
    expect(index == objects->count || objects->all[index].name != name);
    struct object object = {name, malloc(bytes.size + 1), bytes.size};
    struct object *all = realloc(objects->all, (objects->count + 1) * sizeof object);
    expect(object.data && all);
    if (bytes.size)
        memcpy(object.data, bytes.data, bytes.size);
    memmove(&all[index + 1], &all[index], (objects->count++ - index) * sizeof object);
    all[index] = object;
    objects->all = all;
}

void sim_objects_delete(struct sim_objects *objects, uint64_t name) {
    if (objects->hook)
        objects->hook(objects->context);
    struct object *object = find(objects, name);
    free(object->data);
    memmove(object, object + 1, (objects->all + --objects->count - object) * sizeof *object);
}

struct slice sim_objects_get(const struct sim_objects *objects, uint64_t name) {
    const struct object *object = find(objects, name);
    return (struct slice){object->data, object->size};
}

size_t sim_objects_count(const struct sim_objects *objects) {
    return objects->count;
}

uint64_t sim_objects_name(const struct sim_objects *objects, size_t index) {
    return objects->all[index].name;
}

uint64_t sim_objects_bytes(const struct sim_objects *objects) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < objects->count; i++)
        bytes += objects->all[i].size;
    return bytes;
}
