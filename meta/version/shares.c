/* The items whose values may be shared are sorted by address, those of the base first. The first at
 * each address is the source of the others, which are then sorted back into the stream's order. */
#include "meta/version/shares.h"

#include <errno.h>

#include "kv/base/bits.h"

struct gathering {
    struct shares *shares;
    struct sorter by_address; /* address, 1 if it has changed, place, name */
    struct buffer segments;
    struct buffer record;

    struct meta *meta; /* whose items are passing */
    bool has_changed;
    uint64_t group;
    int is_garbage;

    struct buffer first; /* the record of the source */
};

struct holder {
    struct slice address;
    bool has_changed;
    struct silt_place place;
    struct slice name;
};

static void put_place(struct buffer *record, struct silt_place place) {
    sortable_put(record, place.group);
    sortable_put(record, place.resume);
}

static struct silt_place take_place(struct cursor *record) {
    uint64_t group = sortable_take(record);
    return (struct silt_place){group, sortable_take(record)};
}

static int note_item(void *context, const struct silt_item *item) {
    struct gathering *gathering = context;
    if (!item->shared_bytes || !item_is_contents(key_parse(item->key).kind))
        return 0;
    if (gathering->group != item->key.group) {
        gathering->group = item->key.group;
        gathering->is_garbage = pair_is_garbage(gathering->meta, gathering->group);
    }
    if (gathering->is_garbage)
        return gathering->is_garbage < 0 ? gathering->is_garbage : 0;
    if (gathering->has_changed)
        numbers_include(&gathering->segments, item->address.segment);
    buffer_put_bytes(&gathering->record, &item->address, sizeof item->address);
    buffer_put_u8(&gathering->record, gathering->has_changed);
    put_place(&gathering->record, (struct silt_place){item->key.group, item->resume});
    buffer_put_bytes(&gathering->record, item->key.name, item->key.name_size);
    return sorter_drain(&gathering->by_address, &gathering->record);
}

static struct holder holder_of(struct slice record) {
    struct cursor cursor = cursor_over(record);
    struct holder holder = {.address = cursor_bytes(&cursor, sizeof(struct silt_address))};
    holder.has_changed = cursor_u8(&cursor);
    holder.place = take_place(&cursor);
    holder.name = cursor_bytes(&cursor, cursor.left);
    return holder;
}

static int note_holder(void *context, struct slice bytes) {
    struct gathering *gathering = context;
    struct holder holder = holder_of(bytes), source = holder_of(buffer_slice(&gathering->first));
    if (!slice_equal(holder.address, source.address)) {
        gathering->first.size = 0;
        buffer_put_bytes(&gathering->first, bytes.data, bytes.size);
        return buffer_error(&gathering->first);
    }
    if (!holder.has_changed)
        return 0;
    struct buffer *record = &gathering->record;
    put_place(record, holder.place);
    buffer_put_string(record, holder.name);
    buffer_put_u8(record, source.has_changed);
    buffer_put_varint(record, source.place.group);
    buffer_put_bytes(record, source.name.data, source.name.size);
    gathering->shares->count++;
    return sorter_drain(&gathering->shares->by_place, record);
}

/* Damage in the base only means that more is sent. */
static int gather(struct gathering *gathering, struct meta *base, struct meta *snapshot) {
    int error =
        silt_changes(snapshot->db, snapshot->at, base ? meta_snapshot_of(base)->sequence : 0,
                     (struct silt_place){0}, SILT_SCAN_SMALL_VALUES, note_item, gathering);
    if (error || gathering->segments.failed)
        return error ? error : -ENOMEM;
    gathering->meta = base;
    gathering->has_changed = false;
    gathering->group = 0;
    if (base)
        error = silt_sharers(base->db, base->at, numbers_of(&gathering->segments),
                             numbers_count(&gathering->segments), note_item, gathering);
    return error && error != -EIO ? error
                                  : sorter_finish(&gathering->by_address, note_holder, gathering);
}

int shares_gather(struct shares *shares, struct meta *base, struct meta *snapshot) {
    struct silt_stats stats;
    silt_stats(snapshot->db, &stats);
    struct gathering gathering = {
        shares, {.is_secret = stats.is_encrypted}, .meta = snapshot, .has_changed = true};
    shares->by_place.is_secret = stats.is_encrypted;
    int error = stats.shared_segments ? gather(&gathering, base, snapshot) : 0;
    sorter_destroy(&gathering.by_address);
    buffer_free(&gathering.segments);
    buffer_free(&gathering.record);
    buffer_free(&gathering.first);
    return error;
}

void shares_destroy(struct shares *shares) {
    sorter_destroy(&shares->by_place);
}

/* Among names of one hash the orders may differ, and then one is sent whole. */
int shares_find(struct shares *shares, const struct pair *pair, struct change *change) {
    for (int result; shares->count > 0; shares->next.size = 0) {
        if (!shares->next.size && (result = sorter_next(&shares->by_place, &shares->next)) <= 0)
            return result;
        struct cursor cursor = cursor_over(shares->next);
        struct silt_place place = take_place(&cursor);
        if (place_precedes(place, pair->place))
            continue;
        if (place_precedes(pair->place, place) ||
            !slice_equal(cursor_string(&cursor, SILT_NAME_MAX),
                         (struct slice){pair->key.name, pair->key.name_size}))
            return 0;
        change->kind = cursor_u8(&cursor) ? CHANGE_SHARE_SENT : CHANGE_SHARE_BASE;
        change->source.group = cursor_varint(&cursor);
        change->source.name = cursor.data;
        change->source.name_size = cursor.left;
        shares->next.size = 0;
        return 1;
    }
    return 0;
}
