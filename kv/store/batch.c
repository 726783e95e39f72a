/* Collecting the changes of a batch. */
#include "kv/store/batch.h"

#include <errno.h>
#include <stdlib.h>

struct change {
    struct position position;
    enum record_kind kind;
    size_t offset; /* in `bytes`, of the name and then the value */
    size_t name_size;
    size_t value_size;
    struct value_pointer pointer;
    bool is_transient;

    /* A share has its source's name in place of a value. */
    bool is_share;
    const struct silt_snapshot *source_at;
    uint64_t source_group;
};

enum { SHELVED_MAX_BYTES = 4 << 20, SOON_READ_MAX_BYTES = 256 };

struct silt_batch {
    const struct segment_env *env;
    struct packer *packer;
    batch_shelf *shelf;
    struct buffer changes;
    struct buffer bytes;
    struct buffer values;
    struct batch_size size;
    int error;
};

struct silt_batch *batch_new(const struct segment_env *env, struct packer *packer,
                             batch_shelf *shelf) {
    struct silt_batch *batch = atomic_exchange(shelf, NULL);
    if (batch)
        return batch;
    batch = malloc(sizeof *batch);
    if (batch)
        *batch = (struct silt_batch){.env = env, .packer = packer, .shelf = shelf};
    return batch;
}

void batch_destroy(struct silt_batch *batch) {
    if (!batch)
        return;
    buffer_free(&batch->changes);
    buffer_free(&batch->bytes);
    buffer_free(&batch->values);
    free(batch);
}

void silt_batch_free(struct silt_batch *batch) {
    silt_batch_clear(batch);
    if (batch && batch->changes.capacity + batch->bytes.capacity + batch->values.capacity <=
                     SHELVED_MAX_BYTES)
        batch = atomic_exchange(batch->shelf, batch);
    batch_destroy(batch);
}

void silt_batch_clear(struct silt_batch *batch) {
    if (!batch)
        return;
    batch->changes.size = batch->bytes.size = batch->values.size = 0;
    batch->changes.failed = batch->bytes.failed = batch->values.failed = false;
    batch->size = (struct batch_size){0};
    batch->error = 0;
}

static int check_limits(const struct silt_batch *batch, size_t name_size, size_t value_size) {
    if (name_size > SILT_NAME_MAX)
        return -ENAMETOOLONG;
    if (value_size > SILT_VALUE_MAX)
        return -EFBIG;
    size_t size = batch->size.user_bytes + batch->changes.size + name_size + value_size;
    return size > SILT_BATCH_MAX ? -E2BIG : 0;
}

/* A large value is packed here, unless `packed` says where it already lies in `values`. */
static void add(struct silt_batch *batch, struct silt_key key, enum record_kind kind,
                struct slice value, bool is_transient, const struct value_pointer *packed) {
    if (!batch || batch->error)
        return;
    batch->error = check_limits(batch, key.name_size, value.size);
    if (batch->error)
        return;

    struct slice name = {key.name, key.name_size};
    struct change change = {.position = {key.group, hasher_hash(&batch->env->hasher, name)},
                            .kind = kind,
                            .offset = batch->bytes.size,
                            .name_size = name.size,
                            .is_transient = is_transient};
    buffer_put_bytes(&batch->bytes, name.data, name.size);
    if (kind == RECORD_POINTER) {
        change.pointer = packed ? *packed : value_pack(batch->env, value, &batch->values);
    } else {
        change.value_size = value.size;
        buffer_put_bytes(&batch->bytes, value.data, value.size);
    }
    buffer_put_bytes(&batch->changes, &change, sizeof change);
    if (batch->changes.failed || batch->bytes.failed || batch->values.failed)
        batch->error = -ENOMEM;

    batch->size.records++;
    batch->size.local_records += key.group >= SILT_LOCAL_GROUP;
    batch->size.name_bytes += name.size;
    batch->size.inline_bytes += kind == RECORD_POINTER ? VALUE_POINTER_MAX_BYTES : value.size;
    batch->size.value_log_bytes = batch->values.size;
    batch->size.user_bytes += name.size + value.size;
}

void silt_batch_put(struct silt_batch *batch, struct silt_key key, const void *value, size_t size) {
    add(batch, key, size > VALUE_INLINE_MAX_BYTES ? RECORD_POINTER : RECORD_VALUE,
        (struct slice){value, size}, false, NULL);
}

static bool is_packed_ahead(const struct silt_pair *pair) {
    return pair->value_size > VALUE_INLINE_MAX_BYTES && pair->value_size <= SILT_VALUE_MAX;
}

static void put_some(struct silt_batch *batch, const struct silt_pair *pairs, size_t count) {
    struct slice values[PACKER_VALUES_MAX] = {0};
    struct value_pointer pointers[PACKER_VALUES_MAX];
    size_t large_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (is_packed_ahead(&pairs[i]))
            values[large_count++] = (struct slice){pairs[i].value, pairs[i].value_size};
    }
    packer_pack(batch->packer, values, large_count, &batch->values, pointers);
    for (size_t i = 0, large = 0; i < count; i++) {
        if (is_packed_ahead(&pairs[i])) {
            add(batch, pairs[i].key, RECORD_POINTER, values[large], false, &pointers[large]);
            large++;
        } else {
            silt_batch_put(batch, pairs[i].key, pairs[i].value, pairs[i].value_size);
        }
    }
}

void silt_batch_put_many(struct silt_batch *batch, const struct silt_pair *pairs, size_t count) {
    for (size_t done = 0; !batch_error(batch) && done < count; done += PACKER_VALUES_MAX)
        put_some(batch, pairs + done, min_u64(count - done, PACKER_VALUES_MAX));
}

void silt_batch_put_transient(struct silt_batch *batch, struct silt_key key, const void *value,
                              size_t size) {
    add(batch, key, RECORD_VALUE, (struct slice){value, size}, true, NULL);
}

void silt_batch_delete(struct silt_batch *batch, struct silt_key key) {
    add(batch, key, RECORD_TOMBSTONE, (struct slice){0}, false, NULL);
}

static struct change *change_at(const struct silt_batch *batch, size_t index) {
    return (struct change *)(void *)batch->changes.data + index;
}

void batch_add_share(struct silt_batch *batch, struct silt_key key, struct share_source source) {
    add(batch, key, RECORD_POINTER, (struct slice){0}, false, &(struct value_pointer){0});
    if (batch_error(batch))
        return;
    struct change *change = change_at(batch, batch->size.records - 1);
    change->is_share = true;
    change->source_at = source.at;
    change->source_group = source.key.group;
    change->value_size = source.key.name_size;
    buffer_put_bytes(&batch->bytes, source.key.name, source.key.name_size);
    batch->error = buffer_error(&batch->bytes);
    batch->size.shares++;
}

struct value_pointer *batch_share(const struct silt_batch *batch, size_t index,
                                  struct share_source *source) {
    struct change *change = change_at(batch, index);
    const uint8_t *name = batch->bytes.data + change->offset + change->name_size;
    *source =
        (struct share_source){change->source_at, {change->source_group, name, change->value_size}};
    return change->is_share ? &change->pointer : NULL;
}

int batch_error(const struct silt_batch *batch) {
    return batch ? batch->error : -ENOMEM;
}

const struct batch_size *batch_size(const struct silt_batch *batch) {
    return &batch->size;
}

struct slice batch_values(const struct silt_batch *batch) {
    return buffer_slice(&batch->values);
}

struct record batch_record(const struct silt_batch *batch, size_t index,
                           struct value_pointer *pointer) {
    const struct change *change = change_at(batch, index);
    const uint8_t *name = batch->bytes.data + change->offset;
    *pointer = change->pointer;
    return (struct record){
        .key = {change->position, {name, change->name_size}},
        .kind = change->kind,
        .value = {name + change->name_size, change->is_share ? 0 : change->value_size}};
}

bool batch_will_be_read(const struct silt_batch *batch, size_t index) {
    const struct change *changes = change_at(batch, 0);
    bool will = changes[index].is_transient && changes[index].value_size <= SOON_READ_MAX_BYTES;
    for (size_t later = index + 1; will && later < batch->size.records; later++)
        will = position_compare(changes[later].position, changes[index].position) != 0;
    return will;
}
