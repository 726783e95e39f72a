/* A k-way merge over a binary heap. Exhausted inputs collect behind the heap. */
#include "kv/store/merger.h"

#include <errno.h>

#include "kv/base/error.h"

struct input {
    struct source *source;
    size_t age;
};

static struct input *inputs_of(const struct merger *merger) {
    return (struct input *)(void *)merger->inputs.data;
}

static size_t input_count(const struct merger *merger) {
    return merger->inputs.size / sizeof(struct input);
}

void merger_add(struct merger *merger, struct source *source) {
    struct input input = {source, input_count(merger)};
    if (source)
        buffer_put_bytes(&merger->inputs, &input, sizeof input);
    if (source && merger->inputs.failed)
        source->close(source);
    if (!source || merger->inputs.failed)
        merger->error = -ENOMEM;
}

static bool precedes(const struct input *a, const struct input *b) {
    int order = key_compare(&a->source->record.key, &b->source->record.key);
    return order ? order < 0 : a->age < b->age;
}

static void swap(struct input *a, struct input *b) {
    struct input held = *a;
    *a = *b;
    *b = held;
}

static void sift_down(struct merger *merger, size_t parent) {
    struct input *heap = inputs_of(merger);
    for (size_t child; (child = 2 * parent + 1) < merger->heap_size; parent = child) {
        if (child + 1 < merger->heap_size && precedes(&heap[child + 1], &heap[child]))
            child++;
        if (!precedes(&heap[child], &heap[parent]))
            return;
        swap(&heap[child], &heap[parent]);
    }
}

/* Steps one input, and moves it out of the heap if it has ended. */
static int step(struct merger *merger, size_t index) {
    struct input *heap = inputs_of(merger);
    struct source *source = heap[index].source;
    for (;;) {
        int result = source->next(source);
        if (is_damage(result) && merger->skips_damage) {
            merger->skipped++;
        } else if (result <= 0 || !merger->visibility ||
                   is_visible(merger->visibility, source->record.key.position.group,
                              source->record.sequence)) {
            if (result == 0)
                swap(&heap[index], &heap[--merger->heap_size]);
            return result < 0 ? result : 0;
        }
    }
}

static int start(struct merger *merger) {
    merger->started = true;
    merger->heap_size = input_count(merger);
    for (size_t i = merger->heap_size; i-- > 0;) {
        int error = step(merger, i);
        if (error)
            return error;
    }
    for (size_t i = merger->heap_size / 2; i-- > 0;)
        sift_down(merger, i);
    return 0;
}

static const struct record *top(const struct merger *merger) {
    return &inputs_of(merger)->source->record;
}

/* Passes the record that was returned last, and the older versions unless they are wanted. */
static int pass_key(struct merger *merger) {
    merger->previous = top(merger)->key;
    merger->previous_name.size = 0;
    buffer_put_bytes(&merger->previous_name, merger->previous.name.data,
                     merger->previous.name.size);
    merger->previous.name = buffer_slice(&merger->previous_name);
    int error = buffer_error(&merger->previous_name);
    for (bool passing = !error; passing; passing = merger->is_older && !merger->keeps_versions) {
        error = step(merger, 0);
        if (!error)
            sift_down(merger, 0);
        merger->is_older =
            !error && merger->heap_size && key_compare(&top(merger)->key, &merger->previous) == 0;
    }
    return error;
}

int merger_next(struct merger *merger, const struct record **record) {
    if (!merger->error && !merger->started)
        merger->error = start(merger);
    else if (!merger->error && merger->heap_size)
        merger->error = pass_key(merger);
    if (merger->error || merger->heap_size == 0)
        return merger->error;
    *record = top(merger);
    return 1;
}

void merger_destroy(struct merger *merger) {
    for (size_t i = 0; i < input_count(merger); i++)
        inputs_of(merger)[i].source->close(inputs_of(merger)[i].source);
    buffer_free(&merger->inputs);
    buffer_free(&merger->previous_name);
}
