/* Gets: ask the cache, then the stores from newest to oldest, and follow a pointer to the value
 * log. A batched get takes each of those steps for all of its keys before the next, so that their
 * waits for memory and for storage overlap. */
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/engine/read/reader_private.h"
#include "kv/store/value_log.h"

enum { STAGE_KEYS = CACHE_MANY_MAX };

int get_record(struct reader *reader, const struct view *view, const struct visibility *visibility,
               const struct key *key, struct buffer *bytes, struct record *record) {
    uint64_t group = key->position.group;
    int error = -ENOENT;
    for (size_t i = view->log_count; error == -ENOENT && i-- > 0;) {
        if (is_visible(visibility, group, log_store_last_sequence(view->logs[i])))
            error = log_store_get(view->logs[i], key, bytes, record);
        if (!error && !is_visible(visibility, group, record->sequence))
            error = -ENOENT; /* the log was still empty a moment ago */
    }
    if (error == -ENOENT)
        error = range_get(view_range_of(view, key->position), reader->cache, visibility, key, bytes,
                          record);
    if (error)
        record->kind = RECORD_LOST;
    return !error && record->kind == RECORD_TOMBSTONE ? -ENOENT : error;
}

int get_value(struct reader *reader, const struct view *view, const struct record *record,
              struct buffer *out) {
    if (record->kind == RECORD_LOST)
        return report(&reader->env->storage->reporter, -EBADMSG,
                      "an item was lost to earlier damage");
    if (record->kind == RECORD_VALUE) {
        if (!buffer_reset(out, record->value.size))
            return -ENOMEM;
        memmove(out->data, record->value.data, record->value.size);
        return 0;
    }
    struct value_pointer pointer;
    struct segment *segment;
    if (view_resolve(view, record->value, &pointer, &segment) != 0)
        return report(&reader->env->storage->reporter, -EBADMSG,
                      "an item points to no value segment");
    return value_read(segment, &pointer, out);
}

uint64_t get_stored_bytes(const struct record *record) {
    struct value_pointer pointer;
    bool is_large = record->kind == RECORD_POINTER && value_pointer_decode(record->value, &pointer);
    return record->stored_bytes + (is_large ? pointer.stored_bytes : 0U);
}

bool get_shared_value(const struct view *view, const struct record *record,
                      struct value_pointer *pointer) {
    struct segment *segment;
    return record->kind == RECORD_POINTER &&
           view_resolve(view, record->value, pointer, &segment) == 0 && segment_is_shared(segment);
}

int get_item_value(struct reader *reader, const struct view *view, const struct record *record,
                   enum silt_scan_mode mode, struct buffer *out, struct silt_item *item) {
    item->stored_bytes = mode == SILT_SCAN_KEYS ? 0 : get_stored_bytes(record);
    struct value_pointer pointer;
    bool is_shared = mode != SILT_SCAN_KEYS && get_shared_value(view, record, &pointer);
    item->address = is_shared ? value_address(&pointer) : (struct silt_address){0};
    item->shared_bytes = is_shared ? pointer.stored_bytes : 0;
    item->is_left_out = mode == SILT_SCAN_SMALL_VALUES && record->kind == RECORD_POINTER;
    bool is_wanted =
        mode != SILT_SCAN_KEYS && !item->is_left_out && record->kind != RECORD_TOMBSTONE;
    int error = is_wanted ? get_value(reader, view, record, out) : 0;
    item->value = out->data;
    item->value_size = is_wanted && !error ? out->size : 0;
    item->error = public_error(error);
    return is_unrelated_to_bytes(error) ? error : 0;
}

struct get {
    struct key key;
    struct buffer bytes;
    struct record record;
    int error;
};

static void begin(struct reader *reader, struct silt_key key, const struct silt_value *value,
                  struct get *get) {
    struct slice name = {key.name, key.name_size};
    get->key = (struct key){{key.group, hasher_hash(&reader->env->hasher, name)}, name};
    get->bytes = (struct buffer){.data = value->data, .capacity = value->capacity};
    get->error = 0;
}

/* `clock` was read before the view was taken. */
static void finish(struct reader *reader, const struct view *view, uint64_t clock,
                   struct get *get) {
    if (!get->error)
        get->error = get_prefetched_value(reader, view, &get->record, &get->bytes);
    if (!get->error && get->bytes.size <= CACHED_VALUE_MAX_BYTES)
        cache_offer(reader->cache, &get->key, buffer_slice(&get->bytes), clock);
}

static int end(const struct get *get, struct silt_value *value) {
    *value =
        (struct silt_value){get->bytes.data, get->error ? 0 : get->bytes.size, get->bytes.capacity};
    return public_error(get->error);
}

static void tally(struct reader *reader, uint64_t gets, uint64_t hits) {
    atomic_fetch_add_explicit(&reader->gets, gets, memory_order_relaxed);
    if (hits)
        atomic_fetch_add_explicit(&reader->cache_hits, hits, memory_order_relaxed);
}

/* Returns the view, having read the clock before it, as the cache demands. */
static struct view *approach_stores(struct reader *reader, struct vantage vantage,
                                    struct position position, uint64_t *clock) {
    *clock = cache_clock(reader->cache);
    struct view *view = manifest_retain_view_at(reader->manifest, vantage);
    for (size_t i = 0; i < view->log_count; i++)
        log_store_prefetch(view->logs[i], position);
    range_prefetch(view_range_of(view, position), position);
    return view;
}

/* The cache holds the present alone. While gets miss it, they approach the stores before they ask
 * it, so that the waits for memory overlap. */
int reader_get(struct reader *reader, struct vantage vantage, struct silt_key key,
               struct silt_value *value) {
    uint64_t at = vantage.at;
    struct silt_value unwanted = {0};
    struct get get;
    begin(reader, key, value ? value : &unwanted, &get);
    uint64_t clock = 0;
    struct view *view = NULL;
    if (atomic_load_explicit(&reader->expects_miss, memory_order_relaxed)) {
        cache_prefetch(reader->cache, get.key.position);
        view = approach_stores(reader, vantage, get.key.position, &clock);
    }
    bool hit = at == AT_PRESENT && cache_get(reader->cache, &get.key, &get.bytes);
    tally(reader, 1, hit);
    atomic_store_explicit(&reader->expects_miss, !hit, memory_order_relaxed);
    if (hit) {
        view_release(view);
    } else {
        view = view ? view : approach_stores(reader, vantage, get.key.position, &clock);
        struct visibility visibility = timeline_visibility(&view->timeline, at);
        get.error = get_record(reader, view, &visibility, &get.key, &get.bytes, &get.record);
        if (value && at == AT_PRESENT)
            finish(reader, view, clock, &get);
        else if (value && !get.error)
            get.error = get_prefetched_value(reader, view, &get.record, &get.bytes);
        view_release(view);
        manifest_tend_memory(reader->manifest);
    }
    int error = end(&get, value ? value : &unwanted);
    free(unwanted.data);
    return error;
}

int reader_locate(struct reader *reader, struct vantage vantage, struct silt_key key,
                  struct value_pointer *pointer) {
    struct get get;
    begin(reader, key, &(struct silt_value){0}, &get);
    struct view *view = manifest_retain_view_at(reader->manifest, vantage);
    struct visibility visibility = timeline_visibility(&view->timeline, vantage.at);
    struct segment *segment;
    int error = get_record(reader, view, &visibility, &get.key, &get.bytes, &get.record);
    bool is_large = !error && get.record.kind == RECORD_POINTER;
    if (is_large)
        error = view_resolve(view, get.record.value, pointer, &segment);
    view_release(view);
    buffer_free(&get.bytes);
    return error ? public_error(error) : is_large;
}

/* Starts the read that get_record will most likely need. */
static void announce_record(const struct view *view, const struct visibility *visibility,
                            const struct key *key) {
    for (size_t i = view->log_count; i-- > 0;) {
        if (log_store_announce(view->logs[i], key))
            return;
    }
    const struct range *range = view_range_of(view, key->position);
    uint64_t candidates;
    if (range_candidates(range, visibility, key->position, &candidates) == 0 && candidates)
        table_announce(range->tables[__builtin_ctzll(candidates)], key->position);
}

static void announce_value(const struct view *view, const struct record *record) {
    struct value_pointer pointer;
    struct segment *segment;
    if (record->kind == RECORD_POINTER &&
        view_resolve(view, record->value, &pointer, &segment) == 0)
        segment_advise(segment, pointer.offset, pointer.stored_bytes, ADVICE_WILL_READ);
}

static void get_from_stores(struct reader *reader, struct get *const *gets, size_t count) {
    uint64_t clock = cache_clock(reader->cache);
    struct view *view = manifest_retain_view(reader->manifest);
    struct visibility visibility = timeline_visibility(&view->timeline, AT_PRESENT);
    for (size_t i = 0; count > 1 && i < count; i++)
        announce_record(view, &visibility, &gets[i]->key);
    for (size_t i = 0; i < count; i++) {
        gets[i]->error =
            get_record(reader, view, &visibility, &gets[i]->key, &gets[i]->bytes, &gets[i]->record);
        if (!gets[i]->error && count > 1)
            announce_value(view, &gets[i]->record);
    }
    for (size_t i = 0; i < count; i++)
        finish(reader, view, clock, gets[i]);
    view_release(view);
    manifest_tend_memory(reader->manifest);
}

static void get_stage(struct reader *reader, struct silt_request *requests, size_t size) {
    struct get gets[STAGE_KEYS], *misses[STAGE_KEYS];
    struct cache_request asked[STAGE_KEYS];
    for (size_t i = 0; i < size; i++) {
        begin(reader, requests[i].key, &requests[i].value, &gets[i]);
        asked[i] = (struct cache_request){.key = &gets[i].key, .value = &gets[i].bytes};
    }
    cache_get_many(reader->cache, asked, size);
    size_t miss_count = 0;
    for (size_t i = 0; i < size; i++) {
        if (!asked[i].hit)
            misses[miss_count++] = &gets[i];
    }
    tally(reader, size, size - miss_count);
    if (miss_count)
        get_from_stores(reader, misses, miss_count);
    for (size_t i = 0; i < size; i++)
        requests[i].error = end(&gets[i], &requests[i].value);
}

void reader_get_many(struct reader *reader, struct silt_request *requests, size_t count) {
    for (size_t done = 0; done < count; done += STAGE_KEYS)
        get_stage(reader, requests + done, min_u64(count - done, STAGE_KEYS));
}
