/* Prefetching large values. A decompressed one is cached under its address, as a block is, so it
 * can never be stale, and serves snapshots too. */
#include <stdlib.h>

#include "kv/engine/read/reader_private.h"
#include "kv/store/value_log.h"

/* Reading a gap of this size costs a device less than another request does. */
enum { GAP_MAX_BYTES = 64 << 10 };

enum { STAGE_KEYS = 64, STREAM_MIN_BYTES = 256 << 10 };

struct wanted {
    struct value_pointer pointer;
    struct segment *segment;
};

static bool is_compressed(const struct value_pointer *pointer) {
    return pointer->stored_bytes < pointer->plain_bytes;
}

static struct key cache_key_of(const struct value_pointer *pointer) {
    struct key key = cache_key_of_block(pointer->segment, pointer->offset);
    key.name = (struct slice){pointer->seal, pointer->seal_bytes};
    return key;
}

int get_prefetched_value(struct reader *reader, const struct view *view,
                         const struct record *record, struct buffer *out) {
    struct wanted wanted;
    if (record->kind != RECORD_POINTER ||
        view_resolve(view, record->value, &wanted.pointer, &wanted.segment) != 0)
        return get_value(reader, view, record, out);
    struct key key = cache_key_of(&wanted.pointer);
    return is_compressed(&wanted.pointer) && cache_get(reader->cache, &key, out)
               ? 0
               : value_read(wanted.segment, &wanted.pointer, out);
}

struct silt_place reader_place_of(const struct reader *reader, struct silt_key key) {
    return (struct silt_place){
        key.group, hasher_hash(&reader->env->hasher, (struct slice){key.name, key.name_size})};
}

/* Returns how many values it has found. */
static size_t find_values(struct reader *reader, struct vantage vantage,
                          const struct silt_key *keys, size_t count, struct wanted *found) {
    struct visibility visibility = timeline_visibility(&vantage.view->timeline, vantage.at);
    struct buffer bytes = {0};
    size_t found_count = 0;
    int error = 0;
    for (size_t i = 0; i < count && !is_out_of_reach(error); i++) {
        struct key key = {{keys[i].group, reader_place_of(reader, keys[i]).resume},
                          {keys[i].name, keys[i].name_size}};
        struct record record;
        struct wanted *next = &found[found_count];
        error = get_record(reader, vantage.view, &visibility, &key, &bytes, &record);
        found_count +=
            !error && record.kind == RECORD_POINTER &&
            view_resolve(vantage.view, record.value, &next->pointer, &next->segment) == 0;
    }
    buffer_free(&bytes);
    return found_count;
}

static int compare_addresses(const void *one, const void *other) {
    const struct wanted *a = one, *b = other;
    return address_compare(value_address(&a->pointer), value_address(&b->pointer));
}

static enum storage_advice advice_for(enum silt_prefetch_mode mode, uint64_t size) {
    if (mode == SILT_PREFETCH_DISMISS)
        return ADVICE_WILL_NOT_READ;
    return mode == SILT_PREFETCH_DECOMPRESS && size >= STREAM_MIN_BYTES ? ADVICE_WILL_STREAM
                                                                        : ADVICE_WILL_READ;
}

/* They must be in order. Neighbours share a request. */
static void advise(const struct wanted *values, size_t count, enum silt_prefetch_mode mode) {
    for (size_t first = 0, next; first < count; first = next) {
        uint64_t start = values[first].pointer.offset, end = start;
        for (next = first; next < count && values[next].segment == values[first].segment &&
                           values[next].pointer.offset <= end + GAP_MAX_BYTES;
             next++)
            end = max_u64(end, values[next].pointer.offset + values[next].pointer.stored_bytes);
        segment_advise(values[first].segment, start, end - start, advice_for(mode, end - start));
    }
}

static void decompress(struct reader *reader, const struct wanted *values, size_t count) {
    struct buffer plain = {0};
    for (const struct wanted *value = values; value < values + count; value++) {
        struct key key = cache_key_of(&value->pointer);
        if (!is_compressed(&value->pointer) || cache_get(reader->cache, &key, &plain))
            continue;
        if (value_read(value->segment, &value->pointer, &plain) != 0)
            break;
        cache_offer(reader->cache, &key, buffer_slice(&plain), CACHE_FOR_EVER);
    }
    buffer_free(&plain);
}

/* A distant storage fetches ahead by itself, in far fewer requests than announcing would make. */
void reader_prefetch(struct reader *reader, struct vantage vantage, const struct silt_key *keys,
                     size_t count, enum silt_prefetch_mode mode) {
    bool is_distant = reader->env->storage->ops->keep != NULL;
    vantage.view = manifest_retain_view_at(reader->manifest, vantage);
    for (size_t done = 0; done < count; done += STAGE_KEYS) {
        struct wanted values[STAGE_KEYS];
        size_t found =
            find_values(reader, vantage, keys + done, min_u64(count - done, STAGE_KEYS), values);
        qsort(values, found, sizeof *values, compare_addresses);
        if (!is_distant)
            advise(values, found, mode);
        if (mode == SILT_PREFETCH_DECOMPRESS)
            decompress(reader, values, found);
    }
    view_release(vantage.view);
    manifest_tend_memory(reader->manifest);
}
