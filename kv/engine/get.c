/* Gets: ask the cache, then the stores from newest to oldest, and follow a pointer to the value
 * log. A batched get takes each of those steps for all of its keys before the next, so that their
 * waits for memory and for the device overlap. */
#include "kv/engine/get.h"

#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/store/value_log.h"

enum { STAGE_KEYS = CACHE_MANY_MAX };

int get_record(struct silt *db, const struct view *view, const struct visibility *visibility,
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
        error = range_get(view_range_of(view, key->position), db->cache, visibility, key, bytes,
                          record);
    if (error)
        record->kind = RECORD_LOST;
    return !error && record->kind == RECORD_TOMBSTONE ? -ENOENT : error;
}

int get_value(struct silt *db, const struct view *view, const struct record *record,
              struct buffer *out) {
    if (record->kind == RECORD_LOST)
        return report(&db->image.reporter, -EBADMSG, "an item was lost to earlier damage");
    if (record->kind == RECORD_VALUE) {
        if (!buffer_reset(out, record->value.size))
            return -ENOMEM;
        memmove(out->data, record->value.data, record->value.size);
        return 0;
    }
    struct value_pointer pointer;
    struct segment *segment;
    if (view_resolve(view, record->value, &pointer, &segment) != 0)
        return report(&db->image.reporter, -EBADMSG, "an item points to no value segment");
    return value_read(segment, &pointer, out);
}

uint64_t get_stored_bytes(const struct record *record) {
    struct value_pointer pointer;
    bool is_large = record->kind == RECORD_POINTER && value_pointer_decode(record->value, &pointer);
    return record->stored_bytes + (is_large ? pointer.stored_bytes : 0U);
}

int get_item_value(struct silt *db, const struct view *view, const struct record *record,
                   enum silt_scan_mode mode, struct buffer *out, struct silt_item *item) {
    item->stored_bytes = mode == SILT_SCAN_KEYS ? 0 : get_stored_bytes(record);
    item->is_left_out = mode == SILT_SCAN_SMALL_VALUES && record->kind == RECORD_POINTER;
    bool is_wanted =
        mode != SILT_SCAN_KEYS && !item->is_left_out && record->kind != RECORD_TOMBSTONE;
    int error = is_wanted ? get_value(db, view, record, out) : 0;
    item->value = out->data;
    item->value_size = is_wanted && !error ? out->size : 0;
    item->error = engine_public_error(error);
    return error == -ENOMEM ? error : 0;
}

struct get {
    struct key key;
    struct buffer bytes;
    struct record record;
    int error;
};

static void begin(struct silt *db, struct silt_key key, const struct silt_value *value,
                  struct get *get) {
    struct slice name = {key.name, key.name_size};
    get->key = (struct key){{key.group, hasher_hash(&db->image.hasher, name)}, name};
    get->bytes = (struct buffer){.data = value->data, .capacity = value->capacity};
    get->error = 0;
}

/* `clock` was read before the view was taken. */
static void finish(struct silt *db, const struct view *view, uint64_t clock, struct get *get) {
    if (!get->error)
        get->error = get_value(db, view, &get->record, &get->bytes);
    if (!get->error && get->bytes.size <= CACHED_VALUE_MAX_BYTES)
        cache_offer(db->cache, &get->key, buffer_slice(&get->bytes), clock);
}

static int end(const struct get *get, struct silt_value *value) {
    *value =
        (struct silt_value){get->bytes.data, get->error ? 0 : get->bytes.size, get->bytes.capacity};
    return engine_public_error(get->error);
}

static void tally(struct silt *db, uint64_t gets, uint64_t hits) {
    atomic_fetch_add_explicit(&db->gets, gets, memory_order_relaxed);
    if (hits)
        atomic_fetch_add_explicit(&db->cache_hits, hits, memory_order_relaxed);
}

/* The cache holds the present alone. */
int silt_get_at(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
                struct silt_value *value) {
    struct silt_value unwanted = {0};
    struct get get;
    begin(db, key, value ? value : &unwanted, &get);
    bool hit = !at && cache_get(db->cache, &get.key, &get.bytes);
    tally(db, 1, hit);
    if (!hit) {
        uint64_t clock = db->cache_clock;
        struct view *view = engine_view(db);
        struct visibility visibility = engine_visibility(view, at);
        get.error = get_record(db, view, &visibility, &get.key, &get.bytes, &get.record);
        if (value && !at)
            finish(db, view, clock, &get);
        else if (value && !get.error)
            get.error = get_value(db, view, &get.record, &get.bytes);
        view_release(view);
        engine_tend_memory(db);
    }
    int error = end(&get, value ? value : &unwanted);
    free(unwanted.data);
    return error;
}

int silt_get(struct silt *db, struct silt_key key, struct silt_value *value) {
    return silt_get_at(db, NULL, key, value);
}

/* Starts the read that get_record will most likely need. */
static void announce_record(const struct view *view, const struct visibility *visibility,
                            const struct key *key) {
    for (size_t i = view->log_count; i-- > 0;) {
        if (log_store_announce(view->logs[i], key))
            return;
    }
    const struct range *range = view_range_of(view, key->position);
    uint64_t candidates = range_candidates(range, visibility, key->position);
    if (candidates)
        table_announce(range->tables[__builtin_ctzll(candidates)], key->position);
}

static void announce_value(const struct view *view, const struct record *record) {
    struct value_pointer pointer;
    struct segment *segment;
    if (record->kind == RECORD_POINTER &&
        view_resolve(view, record->value, &pointer, &segment) == 0)
        segment_announce(segment, pointer.offset, pointer.stored_bytes);
}

static void get_from_stores(struct silt *db, struct get *const *gets, size_t count) {
    uint64_t clock = db->cache_clock;
    struct view *view = engine_view(db);
    struct visibility visibility = engine_visibility(view, NULL);
    for (size_t i = 0; count > 1 && i < count; i++)
        announce_record(view, &visibility, &gets[i]->key);
    for (size_t i = 0; i < count; i++) {
        gets[i]->error =
            get_record(db, view, &visibility, &gets[i]->key, &gets[i]->bytes, &gets[i]->record);
        if (!gets[i]->error && count > 1)
            announce_value(view, &gets[i]->record);
    }
    for (size_t i = 0; i < count; i++)
        finish(db, view, clock, gets[i]);
    view_release(view);
    engine_tend_memory(db);
}

static void get_stage(struct silt *db, struct silt_request *requests, size_t size) {
    struct get gets[STAGE_KEYS], *misses[STAGE_KEYS];
    struct cache_request asked[STAGE_KEYS];
    for (size_t i = 0; i < size; i++) {
        begin(db, requests[i].key, &requests[i].value, &gets[i]);
        asked[i] = (struct cache_request){.key = &gets[i].key, .value = &gets[i].bytes};
    }
    cache_get_many(db->cache, asked, size);
    size_t miss_count = 0;
    for (size_t i = 0; i < size; i++) {
        if (!asked[i].hit)
            misses[miss_count++] = &gets[i];
    }
    tally(db, size, size - miss_count);
    if (miss_count)
        get_from_stores(db, misses, miss_count);
    for (size_t i = 0; i < size; i++)
        requests[i].error = end(&gets[i], &requests[i].value);
}

void silt_get_many(struct silt *db, struct silt_request *requests, size_t count) {
    for (size_t done = 0; done < count; done += STAGE_KEYS)
        get_stage(db, requests + done, min_u64(count - done, STAGE_KEYS));
}
