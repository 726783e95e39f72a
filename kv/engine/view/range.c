/* Searching and editing one range. */
#include "kv/engine/view/range.h"

#include <assert.h>

static bool spans(const struct table *table, struct position position) {
    const struct table_summary *summary = table_summary(table);
    if (position.hash == group_marker(position.group).hash)
        return summary->first.group <= position.group && position.group <= summary->last.group;
    return position_compare(summary->first, position) <= 0 &&
           position_compare(position, summary->last) <= 0;
}

bool range_needs_history(const struct range *range, const struct visibility *visibility) {
    return visibility->void_count > 0 ||
           visibility->limit <
               table_summary(range->tables[range->table_count - 2])->newest_sequence;
}

int range_candidates(const struct range *range, const struct visibility *visibility,
                     struct position position, uint64_t *mask) {
    *mask = 0;
    uint64_t spanning = 0, digest = position_digest(position);
    for (size_t i = 0; i < range->table_count; i++) {
        if (spans(range->tables[i], position) && (!table_summary(range->tables[i])->is_history ||
                                                  range_needs_history(range, visibility))) {
            spanning |= (uint64_t)1 << i;
            table_prefetch_filter(range->tables[i], digest);
        }
    }
    uint64_t candidates = 0, clustered = 0;
    size_t top = range_unclustered_count(range);
    enum { UNASKED, ANSWERED, SILENT } cluster = UNASKED;
    for (; spanning; spanning &= spanning - 1) {
        size_t i = (size_t)__builtin_ctzll(spanning);
        struct table *table = range->tables[i];
        int answer = table_ask_filter(table, digest, i >= top && cluster != SILENT);
        if (answer == FILTER_COLD && cluster == UNASKED) {
            int result = cluster_find(range->tables[top], position, &clustered);
            if (result < 0)
                return result;
            cluster = result ? ANSWERED : SILENT;
        }
        if (answer == FILTER_COLD && cluster == SILENT)
            answer = table_ask_filter(table, digest, false);
        if (answer < 0)
            return answer;
        if (answer == FILTER_COLD ? clustered >> (i - top) & 1 : answer == FILTER_MAYBE)
            candidates |= (uint64_t)1 << i;
    }
    *mask = candidates;
    return 0;
}

void range_prefetch(const struct range *range, struct position position) {
    uint64_t digest = position_digest(position);
    for (size_t i = 0; i < range->table_count; i++)
        table_prefetch_filter(range->tables[i], digest);
}

int range_get(const struct range *range, struct cache *cache, const struct visibility *visibility,
              const struct key *key, struct buffer *bytes, struct record *record) {
    uint64_t left;
    int error = range_candidates(range, visibility, key->position, &left);
    for (error = error ? error : -ENOENT; left && error == -ENOENT; left &= left - 1)
        error =
            table_get(range->tables[__builtin_ctzll(left)], cache, visibility, key, bytes, record);
    return error;
}

bool range_uses(const struct range *range, const uint64_t *segments, size_t count) {
    for (size_t i = 0; i < range->table_count; i++) {
        if (table_uses(range->tables[i], segments, count))
            return true;
    }
    return false;
}

struct pile range_pile(const struct range *range, size_t first) {
    size_t end = range->table_count;
    while (end > first && !table_summary(range->tables[end - 1])->is_hash_store)
        end--;
    return (struct pile){range->tables + first, end - first};
}

struct table *range_sorted_store(const struct range *range) {
    size_t top = range_pile(range, 0).count;
    return top < range->table_count ? range->tables[top] : NULL;
}

uint64_t range_bytes(const struct range *range, size_t count) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += table_bytes(range->tables[i]);
    return bytes;
}

uint64_t range_data_bytes(const struct range *range) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < range->table_count; i++)
        bytes += table_summary(range->tables[i])->data_bytes;
    return bytes;
}

size_t range_unclustered_count(const struct range *range) {
    size_t count = 0;
    for (struct pile pile = range_pile(range, 0);
         count < pile.count && !table_summary(pile.tables[count])->cluster_bytes;)
        count++;
    return count;
}

size_t range_damaged_count(const struct range *range) {
    size_t count = 0;
    for (size_t i = 0; i < range->table_count; i++)
        count += table_is_damaged(range->tables[i]);
    return count;
}

void range_push(struct range *range, struct table *table) {
    assert(range->table_count < RANGE_TABLES_MAX);
    for (size_t i = range->table_count++; i > 0; i--)
        range->tables[i] = range->tables[i - 1];
    range->tables[0] = table;
}

void range_drop_newest(struct range *range, size_t count) {
    for (size_t i = 0; i < count; i++)
        table_release(range->tables[i]);
    range->table_count -= count;
    for (size_t i = 0; i < range->table_count; i++)
        range->tables[i] = range->tables[i + count];
}
