/* Finding what has changed. Tables know their newest record, and the age of each block, so only the
 * blocks that hold changes are read. Measuring snapshots works the same way. */
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/base/worker.h"
#include "kv/engine/read/reader_private.h"
#include "kv/sort/sorter.h"
#include "kv/store/merger.h"

enum { RESTART = INT32_MAX, PATIENCE_MS = 1000 };

struct walk {
    struct reader *reader;
    struct vantage vantage;
    uint64_t since;
    bool seeks_replaced;           /* only keys that may have an older version matter */
    const struct buffer *segments; /* if set, only ranges that point into these matter */
    int (*visit)(struct walk *walk, const struct record *record);

    struct position from;
    struct view *view;
    struct visibility visibility;
    uint64_t review_ms; /* when to see if the view is outdated, or 0 until its first record */
    struct buffer value;
};

/* The tables of one range after another, as a single source. */
struct chain {
    struct source source;
    const struct walk *walk;
    size_t next_range;
    struct merger merger;
};

static void add_tables(struct chain *chain, const struct range *range) {
    const struct walk *walk = chain->walk;
    if (walk->segments &&
        !range_uses(range, numbers_of(walk->segments), numbers_count(walk->segments)))
        return;
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        uint64_t since = walk->seeks_replaced && summary->is_history ? 0 : walk->since;
        bool is_wanted = walk->seeks_replaced ? summary->is_hash_store || summary->is_history
                                              : !summary->is_history ||
                                                    range_needs_history(range, &walk->visibility);
        if (is_wanted && summary->newest_sequence > since && !group_is_local(summary->first.group))
            merger_add(&chain->merger, table_read_since(range->tables[i], since));
    }
}

static int next_in_chain(struct source *source) {
    struct chain *chain = (struct chain *)source;
    const struct view *view = chain->walk->view;
    const struct record *record;
    int result;
    while ((result = merger_next(&chain->merger, &record)) == 0 &&
           chain->next_range < view_range_count(view)) {
        merger_destroy(&chain->merger);
        chain->merger = (struct merger){.visibility = &chain->walk->visibility};
        add_tables(chain, view_range(view, chain->next_range++));
    }
    if (result > 0)
        source->record = *record;
    return result;
}

static void close_chain(struct source *source) {
    merger_destroy(&((struct chain *)source)->merger);
}

/* Once a newer view is out, it stops at the next range or after a while, so as not to hold on to
 * freed space. It never stops among names of one hash. */
static bool should_restart(struct walk *walk, struct position position, size_t *range) {
    size_t before = *range;
    while (*range + 1 < view_range_count(walk->view) &&
           position_compare(view_range(walk->view, *range + 1)->start, position) <= 0)
        ++*range;
    bool has_moved = position_compare(position, walk->from) > 0;
    uint64_t now_ms = clock_ms();
    walk->from = position;
    walk->review_ms = walk->review_ms ? walk->review_ms : now_ms + PATIENCE_MS;
    if (!has_moved || (*range == before && now_ms < walk->review_ms))
        return false;
    walk->review_ms = 0;
    struct view *current = manifest_retain_view_at(walk->reader->manifest, walk->vantage);
    bool is_outdated = current != walk->view;
    view_release(current);
    return is_outdated;
}

static int walk_view(struct walk *walk) {
    const struct view *view = walk->view;
    size_t range = view_find_range(view, walk->from);
    struct chain chain = {
        .source = {.next = next_in_chain, .close = close_chain}, .walk = walk, .next_range = range};
    struct merger merger = {.visibility = &walk->visibility};
    for (size_t i = view->log_count; i-- > 0;) {
        uint64_t last = log_store_last_sequence(view->logs[i]);
        if (last > walk->since && is_visible(&walk->visibility, 0, last))
            merger_add(&merger, log_store_read_since(view->logs[i], walk->since));
    }
    merger_add(&merger, &chain.source);

    int result = 0, more = 0;
    const struct record *record;
    while (!result && (more = merger_next(&merger, &record)) > 0 &&
           !group_is_local(record->key.position.group)) {
        if (position_compare(record->key.position, walk->from) < 0 ||
            (record->sequence <= walk->since && !walk->seeks_replaced))
            continue;
        result = should_restart(walk, record->key.position, &range) ? RESTART
                                                                    : walk->visit(walk, record);
    }
    merger_destroy(&merger);
    return result || more >= 0 ? result : public_error(more);
}

static int walk_all(struct walk *walk) {
    int result;
    do {
        walk->view = manifest_retain_view_at(walk->reader->manifest, walk->vantage);
        walk->visibility = timeline_visibility(&walk->view->timeline, walk->vantage.at);
        result = walk_view(walk);
        view_release(walk->view);
    } while (result == RESTART);
    manifest_tend_memory(walk->reader->manifest);
    buffer_free(&walk->value);
    return result;
}

/* ---- Changes ---- */

struct listing {
    struct walk walk;
    enum silt_scan_mode mode;
    silt_visitor *visit;
    void *context;
};

static int list_change(struct walk *walk, const struct record *record) {
    const struct listing *listing = (const struct listing *)walk;
    const struct key *key = &record->key;
    struct silt_item item = {.key = {key->position.group, key->name.data, key->name.size},
                             .is_deleted = record->kind == RECORD_TOMBSTONE,
                             .resume = key->position.hash};
    int error =
        get_item_value(walk->reader, walk->view, record, listing->mode, &walk->value, &item);
    return error ? error : listing->visit(listing->context, &item);
}

int reader_changes(struct reader *reader, struct vantage vantage, uint64_t since,
                   struct silt_place from, enum silt_scan_mode mode, silt_visitor *visit,
                   void *context) {
    struct listing listing = {{.reader = reader,
                               .vantage = vantage,
                               .since = since,
                               .visit = list_change,
                               .from = {from.group, from.resume}},
                              mode,
                              visit,
                              context};
    return walk_all(&listing.walk);
}

/* ---- Sharers ---- */

static int list_sharer(struct walk *walk, const struct record *record) {
    struct value_pointer pointer;
    return get_shared_value(walk->view, record, &pointer) &&
                   numbers_contain(walk->segments, pointer.segment)
               ? list_change(walk, record)
               : 0;
}

int reader_sharers(struct reader *reader, struct vantage vantage, const uint64_t *segments,
                   size_t count, silt_visitor *visit, void *context) {
    struct buffer ids = {0};
    buffer_put_bytes(&ids, segments, count * sizeof *segments);
    struct listing listing = {
        {.reader = reader, .vantage = vantage, .segments = &ids, .visit = list_sharer},
        SILT_SCAN_SMALL_VALUES,
        visit,
        context};
    int result = ids.failed || count == 0 ? buffer_error(&ids) : walk_all(&listing.walk);
    buffer_free(&ids);
    return result;
}

/* ---- The space that snapshots hold ---- */

#define SEVERAL_HOLDERS UINT64_MAX

struct measurement {
    struct walk walk;
    struct timeline timeline;
    struct buffer sequences; /* of its snapshots */

    /* For each use of a value that may be shared: its address, and which snapshot alone sees it. */
    struct sorter holders;
    struct buffer segments;
};

static int note_holder(struct measurement *measurement, struct silt_address address, uint64_t bytes,
                       uint64_t holder) {
    uint64_t words[] = {address.segment, address.offset, bytes, holder};
    numbers_include(&measurement->segments, address.segment);
    return sorter_add(&measurement->holders, (struct slice){(const uint8_t *)words, sizeof words});
}

static int note_version(struct measurement *measurement, const struct record *record,
                        uint64_t holder) {
    struct value_pointer value;
    bool is_shared = get_shared_value(measurement->walk.view, record, &value);
    if (holder != SEVERAL_HOLDERS)
        timeline_at(&measurement->timeline, holder)->exclusive_bytes +=
            is_shared ? record->stored_bytes : get_stored_bytes(record);
    return is_shared ? note_holder(measurement, value_address(&value), value.stored_bytes, holder)
                     : 0;
}

static int note_present_holder(void *context, const struct silt_item *item) {
    return note_holder(context, item->address, item->shared_bytes, SEVERAL_HOLDERS);
}

/* A shared value is a snapshot's own only if all of its uses are. */
static int count_shared_values(struct measurement *measurement) {
    enum { BYTES = 2, HOLDER, WORDS };
    int result = reader_sharers(
        measurement->walk.reader, VANTAGE_PRESENT, numbers_of(&measurement->segments),
        numbers_count(&measurement->segments), note_present_holder, measurement);
    uint64_t value[WORDS] = {[HOLDER] = SEVERAL_HOLDERS};
    for (bool has_more = result == 0; has_more;) {
        struct slice record;
        uint64_t use[WORDS] = {0};
        has_more = (result = sorter_next(&measurement->holders, &record)) > 0;
        if (has_more)
            memcpy(use, record.data, sizeof use);
        if (memcmp(use, value, HOLDER * sizeof *use) == 0) {
            value[HOLDER] = value[HOLDER] == use[HOLDER] ? use[HOLDER] : SEVERAL_HOLDERS;
            continue;
        }
        if (value[HOLDER] != SEVERAL_HOLDERS)
            timeline_at(&measurement->timeline, value[HOLDER])->exclusive_bytes += value[BYTES];
        memcpy(value, use, sizeof value);
    }
    return result ? result : buffer_error(&measurement->segments);
}

/* Steps back through a key's versions. One that a single snapshot sees is that snapshot's. */
static int count_versions(struct walk *walk, const struct record *newest) {
    struct measurement *measurement = (struct measurement *)walk;
    struct visibility visibility = walk->visibility;
    size_t before = SIZE_MAX; /* snapshots older than the version after this one */
    while (before > 0) {
        struct record record;
        int error =
            get_record(walk->reader, walk->view, &visibility, &newest->key, &walk->value, &record);
        if (error && record.kind != RECORD_TOMBSTONE)
            return is_unrelated_to_bytes(error) ? error : 0;
        size_t older = numbers_below(&measurement->sequences, record.sequence);
        if (!error && before != SIZE_MAX && older < before &&
            (error =
                 note_version(measurement, &record, older + 1 == before ? older : SEVERAL_HOLDERS)))
            return error;
        before = min_u64(older, before - 1);
        visibility.limit = before ? numbers_of(&measurement->sequences)[before - 1] : 0;
    }
    return 0;
}

static int measure(struct measurement *measurement) {
    for (size_t i = 0; i < timeline_count(&measurement->timeline); i++)
        numbers_add(&measurement->sequences, timeline_at(&measurement->timeline, i)->sequence);
    measurement->walk.since = timeline_at(&measurement->timeline, 0)->sequence;
    int error = measurement->sequences.failed ? -ENOMEM : walk_all(&measurement->walk);
    if (!error)
        error = count_shared_values(measurement);
    sorter_destroy(&measurement->holders);
    buffer_free(&measurement->segments);
    buffer_free(&measurement->sequences);
    return error == -EIO ? 0 : error; /* damage must not keep anyone from listing them */
}

int reader_list_snapshots(struct reader *reader, bool measures, silt_snapshot_visitor *visit,
                          void *context) {
    struct measurement measurement = {.walk = {.reader = reader,
                                               .vantage = VANTAGE_PRESENT,
                                               .seeks_replaced = true,
                                               .visit = count_versions},
                                      .holders.is_secret = reader->env->cipher != NULL};
    struct view *view = manifest_retain_view(reader->manifest);
    int result = timeline_copy(&measurement.timeline, &view->timeline);
    view_release(view);
    if (!result && measures && timeline_count(&measurement.timeline) > 0)
        result = measure(&measurement);
    for (size_t i = 0; !result && i < timeline_count(&measurement.timeline); i++)
        result = visit(context, timeline_at(&measurement.timeline, i));
    timeline_destroy(&measurement.timeline);
    return result;
}
