/* The merge policy: Rangemerge's choice of range, LSM-trie's piles, and QinDB's lazy collection. */
#include "kv/engine/merge/plan.h"

#include "kv/base/bits.h"
#include "kv/engine/view/census.h"

enum {
    FAN_IN_OVERDUE = PILE_FAN_IN + 6,
    /* Merging within a pile must make each of the tables at least this many times as large. */
    FAN_IN_GAIN = 16,
    PILE_DUE_TABLES = 46,
    PILE_OVERDUE_TABLES = 54,
    /* Until a pile has this many tables, being large beside its SortedStore does not make it due.
     */
    PILE_PATIENCE_TABLES = 4,

    /* A pile under this share of its SortedStore is merged with itself, not into that. */
    SMALL_PILE_DIVISOR = 8,

    /* A guess at the value that a tombstone hides, where the range has large values at all. */
    HIDDEN_VALUE_BYTES = 64 << 10,
    COLLECTION_MAX_UNITS = 8,
};

struct load {
    uint64_t tables;
    uint64_t bytes;
    uint64_t value_bytes;
    uint64_t records;
    uint64_t tombstones;
};

struct survey {
    struct load pile;
    struct load sorted;
    size_t sound_tables; /* those newer than any damaged one, which alone can be merged */
    bool all_sound;
};

static struct survey survey_of(const struct range *range) {
    struct survey survey = {.all_sound = true};
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        struct load *load = summary->is_hash_store ? &survey.pile : &survey.sorted;
        load->tables++;
        load->bytes += table_bytes(range->tables[i]);
        load->value_bytes += summary->value_bytes;
        load->records += summary->records;
        load->tombstones += summary->tombstones;
        survey.all_sound = survey.all_sound && !table_is_damaged(range->tables[i]);
        survey.sound_tables += survey.all_sound;
    }
    return survey;
}

static uint64_t percent_of(uint64_t part, uint64_t whole) {
    return part / max_u64(whole / 100, 1);
}

static uint64_t weight_of(struct load load) {
    return load.bytes + load.value_bytes;
}

/* How large the pile is beside the SortedStore, in percent. */
static uint64_t pile_share(const struct survey *survey) {
    return max_u64(percent_of(weight_of(survey->pile), weight_of(survey->sorted)),
                   100 * survey->pile.records / max_u64(survey->sorted.records, 1));
}

/* MERGE_DUE at `due`, and MERGE_OVERDUE at `overdue`. */
static uint64_t urgency_between(uint64_t value, uint64_t due, uint64_t overdue) {
    if (value < due)
        return 0;
    return MERGE_DUE + (MERGE_OVERDUE - MERGE_DUE) * (value - due) / max_u64(overdue - due, 1);
}

struct choice {
    uint64_t urgency;
    size_t range;
    size_t table_count;
};

static void consider(struct choice *best, struct choice other) {
    if (other.urgency > best->urgency)
        *best = other;
}

/* How many of the newest tables are of about one size. */
static size_t tier_of(const struct range *range, size_t limit) {
    uint64_t sum = 0, largest = 0;
    size_t count = 0;
    for (size_t i = 0; i < limit; i++) {
        sum += table_summary(range->tables[i])->data_bytes;
        largest = max_u64(largest, table_summary(range->tables[i])->data_bytes);
        count = sum / FAN_IN_GAIN >= largest ? i + 1 : count;
    }
    return count;
}

/* What a range needs for its own sake: a pile that is quick to search, and not too large to merge.
 */
static struct choice choose_within(const struct view *view, size_t index,
                                   const struct geometry *geometry) {
    const struct range *range = view_range(view, index);
    struct survey survey = survey_of(range);
    size_t mergeable = min_u64(survey.sound_tables, survey.pile.tables),
           tier = tier_of(range, mergeable);
    struct choice best = {urgency_between(tier, PILE_FAN_IN, FAN_IN_OVERDUE), index, tier};
    bool small = !survey.all_sound || pile_share(&survey) < 100 / SMALL_PILE_DIVISOR;
    if (survey.sound_tables > 1)
        consider(&best, (struct choice){urgency_between(range->table_count, PILE_DUE_TABLES,
                                                        PILE_OVERDUE_TABLES),
                                        index, small ? mergeable : range->table_count});
    if (!survey.all_sound)
        return best;
    uint64_t by_size =
        urgency_between(survey.pile.bytes, geometry->table_bytes * 3 / 4, geometry->table_bytes);
    uint64_t by_share =
        min_u64(pile_share(&survey), 100 * survey.pile.tables / PILE_PATIENCE_TABLES);
    consider(&best, (struct choice){max_u64(by_size, by_share), index, range->table_count});
    return best;
}

/* Filters cost memory, so all piles together get a fixed share of the records. Always emptying the
 * fullest spreads the ranges evenly over their cycle, and makes each merge twice the mean size. */
static struct choice choose_for_memory(const struct view *view, const struct geometry *geometry) {
    uint64_t piled = 0, all = 0, fullest = 0;
    struct choice choice = {0};
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct survey survey = survey_of(view_range(view, i));
        all += survey.pile.records + survey.sorted.records;
        piled += survey.all_sound ? survey.pile.records : 0;
        uint64_t fullness = (survey.pile.records << 20) / (survey.sorted.records + 1);
        if (survey.all_sound && fullness > fullest) {
            fullest = fullness;
            choice = (struct choice){0, i, survey.sound_tables};
        }
    }
    uint64_t limit =
        max_u64(all * geometry->pile_percent / 100, (uint64_t)PILE_FLOOR_LOGS * geometry->log.keys);
    choice.urgency = fullest ? urgency_between(piled, limit - limit / 32, limit) : 0;
    return choice;
}

/* Under a cap, filters that no cluster covers must stay in memory. They get half of it. */
static uint64_t unclustered_bytes(const struct range *range) {
    uint64_t bytes = 0;
    for (size_t i = range_unclustered_count(range); i-- > 0;)
        bytes += table_summary(range->tables[i])->filter_bytes;
    return range_damaged_count(range) ? 0 : bytes;
}

static struct choice choose_for_cap(const struct view *view, const struct geometry *geometry,
                                    uint64_t *mean_bytes) {
    uint64_t sum = 0, most = 0, limit = geometry->index_limit_bytes / 2 + 1;
    struct choice choice = {0};
    for (size_t i = 0; geometry->index_limit_bytes && i < view_range_count(view); i++) {
        uint64_t bytes = unclustered_bytes(view_range(view, i));
        sum += bytes;
        if (bytes > most) {
            most = bytes;
            choice = (struct choice){0, i, range_unclustered_count(view_range(view, i))};
        }
    }
    choice.urgency = most ? urgency_between(sum, limit - limit / 4, limit) : 0;
    *mean_bytes = choice.urgency ? sum / view_range_count(view) : UINT64_MAX;
    return choice;
}

static uint64_t input_bytes(const struct view *view, struct choice choice) {
    return range_bytes(view_range(view, choice.range), choice.table_count);
}

uint64_t plan_pending(const struct view *view, const struct geometry *geometry, struct plan *plan) {
    uint64_t mean_unclustered;
    struct choice best = choose_for_cap(view, geometry, &mean_unclustered);
    consider(&best, choose_for_memory(view, geometry));
    for (size_t i = 0; i < view_range_count(view); i++)
        consider(&best, choose_within(view, i, geometry));

    plan->count = 0;
    uint64_t bytes = input_bytes(view, best), others = 0;
    for (size_t i = view_range_count(view); best.urgency >= MERGE_DUE && i-- > 0;) {
        struct choice choice = i == best.range ? best : choose_within(view, i, geometry);
        if (choice.urgency < MERGE_DUE && unclustered_bytes(view_range(view, i)) > mean_unclustered)
            choice = (struct choice){MERGE_DUE, i, range_unclustered_count(view_range(view, i))};
        if (i != best.range) {
            if (choice.urgency < MERGE_DUE || others + 1 == PLAN_MERGES_MAX ||
                bytes + input_bytes(view, choice) > geometry->unit_bytes)
                continue;
            bytes += input_bytes(view, choice);
            others++;
        }
        plan->merges[plan->count++] = (struct merge){.range = i, .table_count = choice.table_count};
    }
    return best.urgency;
}

uint64_t plan_backlog_bytes(const struct view *view, const struct geometry *geometry) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct choice choice = choose_within(view, i, geometry);
        bytes += choice.urgency >= MERGE_DUE ? input_bytes(view, choice) : 0;
    }
    return bytes;
}

/* Any record in the pile may have replaced one of its own size, and a tombstone anything. */
static uint64_t hidden_bytes(const struct survey *survey) {
    uint64_t tombstones = survey->pile.tombstones;
    uint64_t mean_bytes = survey->sorted.bytes / max_u64(survey->sorted.records, 1);
    uint64_t value_bytes = survey->pile.value_bytes + survey->sorted.value_bytes;
    return weight_of(survey->pile) + tombstones * mean_bytes +
           min_u64(tombstones * HIDDEN_VALUE_BYTES, value_bytes);
}

bool plan_cleaning(const struct view *view, const struct retention *retention, uint64_t percent,
                   struct merge *merge) {
    uint64_t most = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct survey survey = survey_of(view_range(view, i));
        uint64_t hidden =
            hidden_bytes(&survey) + retention_released_bytes(retention, view, view_range(view, i));
        if (survey.all_sound && hidden > most &&
            percent_of(hidden, survey.pile.bytes + survey.sorted.bytes) >= percent) {
            most = hidden;
            *merge = (struct merge){.range = i, .table_count = survey.sound_tables};
        }
    }
    return most > 0;
}

/* How many ranges from `first` on can become one. Local groups keep ranges of their own, which
 * conversion relies on to find groups beyond every table. */
static size_t joinable_count(const struct view *view, size_t first, uint64_t small_bytes) {
    bool is_local = group_is_local(view_range(view, first)->start.group);
    size_t end = first;
    for (uint64_t sum = 0; end < view_range_count(view); end++) {
        const struct range *range = view_range(view, end);
        uint64_t bytes = range_data_bytes(range);
        sum += bytes;
        if (bytes > small_bytes || sum > 2 * small_bytes || range_damaged_count(range) > 0 ||
            group_is_local(range->start.group) != is_local)
            break;
    }
    return end - first;
}

/* A join frees next to nothing, so it is not for storage that is down to its reserve. */
bool plan_join(const struct view *view, const struct geometry *geometry, uint64_t percent,
               struct merge *merge) {
    if (geometry->room.free_bytes < geometry->reserve_bytes)
        return false;
    for (size_t i = 0; i < view_range_count(view); i++) {
        size_t count = joinable_count(view, i, geometry->table_bytes * percent / 100);
        if (count > 1) {
            *merge = (struct merge){.range = i,
                                    .table_count = view_range(view, i)->table_count,
                                    .joined_count = count - 1};
            return true;
        }
    }
    return false;
}

/* Orders the segments that are worth collecting, emptiest first. Others get UINT64_MAX. */
static uint64_t victim_rank(const struct view *view, size_t index, uint64_t percent) {
    const struct value_segment *values = view_value(view, index);
    uint64_t size = segment_size(values->segment), live = min_u64(values->live_bytes, size);
    if (segment_is_unreadable(values->segment) || size - live < STORAGE_GRAIN_BYTES ||
        percent_of(size - live, size) < percent)
        return UINT64_MAX;
    return live / divide_up(size, 1024) << 32 | index;
}

/* Steps `rank` to the next victim's. Start it at 0. */
static const struct value_segment *next_victim(const struct view *view, uint64_t percent,
                                               uint64_t *rank) {
    uint64_t lowest = UINT64_MAX;
    for (size_t i = 0; i < view_value_count(view); i++) {
        uint64_t candidate = victim_rank(view, i, percent);
        if (candidate >= *rank)
            lowest = min_u64(lowest, candidate);
    }
    *rank = lowest + 1;
    return lowest == UINT64_MAX ? NULL : view_value(view, (uint32_t)lowest);
}

bool plan_eviction(const struct view *view, uint64_t segment, struct merge *merge) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        if (range_uses(range, &segment, 1) && survey_of(range).all_sound) {
            *merge = (struct merge){.range = i,
                                    .table_count = range->table_count,
                                    .victim_count = 1,
                                    .victims = {segment}};
            return true;
        }
    }
    return false;
}

/* A move frees nothing until it has merged, so it does not start without the room for that. */
static uint64_t bytes_to_collect(const struct value_segment *victim,
                                 const struct geometry *geometry) {
    return victim->live_bytes + (segment_is_shared(victim->segment) ? geometry->range_bytes : 0);
}

/* Their values can go to one segment, by one means. */
static bool are_alike(const struct segment *a, const struct segment *b) {
    return segment_is_shared(a) == segment_is_shared(b) &&
           segment_dictionary(a) == segment_dictionary(b);
}

/* A segment that is part drained is emptier than before, so the work on it goes on until it is
 * gone. More than one is drained at a time only with space to spare. */
bool plan_collection(const struct view *view, const struct geometry *geometry, uint64_t percent,
                     struct merge *merge) {
    uint64_t rank = 0;
    const struct value_segment *victim;
    do
        victim = next_victim(view, percent, &rank);
    while (victim && (bytes_to_collect(victim, geometry) >= geometry->room.free_bytes ||
                      !plan_eviction(view, segment_id(victim->segment), merge)));
    if (!victim)
        return false;

    uint64_t free_bytes = geometry->room.free_bytes;
    uint64_t budget = min_u64(free_bytes - min_u64(free_bytes, geometry->reserve_bytes),
                              COLLECTION_MAX_UNITS * geometry->unit_bytes);
    uint64_t moved = victim->live_bytes;
    const struct segment *first = victim->segment;
    while (merge->victim_count < MERGE_VICTIMS_MAX &&
           (victim = next_victim(view, percent, &rank))) {
        if (!are_alike(first, victim->segment))
            continue;
        if ((moved += victim->live_bytes) > budget)
            break;
        merge->victims[merge->victim_count++] = segment_id(victim->segment);
    }
    return true;
}

/* A census reads only tables, so it must wait while a log has shares in the segment. */
static bool can_be_counted(const struct view *view, const struct segment *segment) {
    uint64_t id = segment_id(segment);
    for (size_t i = 0; i < view_range_count(view); i++) {
        if (range_damaged_count(view_range(view, i)) > 0 && range_uses(view_range(view, i), &id, 1))
            return false;
    }
    return !segment_is_unreadable(segment) && !view_is_lending(view, id);
}

void plan_census(const struct view *view, uint64_t percent, struct buffer *segments) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_value_count(view) && bytes < CENSUS_MAX_BYTES; i++) {
        const struct value_segment *values = view_value(view, i);
        uint64_t size = segment_size(values->segment);
        uint64_t dead = size - values->counted_bytes + values->doubted_bytes;
        if (values->doubted_bytes > 0 && percent_of(dead, size) >= percent &&
            can_be_counted(view, values->segment)) {
            numbers_add(segments, segment_id(values->segment));
            bytes += size;
        }
    }
}

/* Whatever was written after the forwarding has been forwarded. */
static bool awaits_forwarding(const struct range *range, const struct forwarding *forwarding) {
    const struct buffer *origins = forwarding_origins(forwarding);
    for (size_t i = 0; i < range->table_count; i++) {
        if (table_id(range->tables[i]) < segment_id(forwarding_segment(forwarding)) &&
            table_uses(range->tables[i], numbers_of(origins), numbers_count(origins)))
            return true;
    }
    return false;
}

bool plan_forwarding(const struct view *view, struct merge *merge) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        if (awaits_forwarding(range, view->forwarding) && survey_of(range).all_sound) {
            *merge = (struct merge){.range = i, .table_count = range->table_count};
            return true;
        }
    }
    return false;
}
