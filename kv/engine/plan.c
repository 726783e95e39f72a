/* The merge policy: Rangemerge's choice of range, LSM-trie's piles, and QinDB's lazy collection. */
#include "kv/engine/plan.h"

enum {
    PILE_DUE_TABLES = 32,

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
        struct load *load = summary->filter_bytes ? &survey.pile : &survey.sorted;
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

static uint64_t urgency_of(const struct survey *survey, const struct geometry *geometry) {
    if (!survey->all_sound)
        return survey->sound_tables > 1
                   ? 100 * (survey->pile.tables + survey->sorted.tables) / PILE_DUE_TABLES
                   : 0;
    uint64_t by_height = 100 * survey->pile.tables / PILE_DUE_TABLES;
    uint64_t by_size = percent_of(survey->pile.bytes, geometry->table_bytes);
    uint64_t by_share =
        min_u64(2 * pile_share(survey), 100 * survey->pile.tables / PILE_PATIENCE_TABLES);
    return max_u64(max_u64(by_height, by_size), by_share);
}

uint64_t plan_pending(const struct view *view, const struct geometry *geometry,
                      struct merge *merge) {
    uint64_t highest = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct survey survey = survey_of(view_range(view, i));
        uint64_t urgency = urgency_of(&survey, geometry);
        if (urgency <= highest)
            continue;
        highest = urgency;
        bool small = survey.pile.tables >= PILE_DUE_TABLES &&
                     survey.pile.bytes < survey.sorted.bytes / SMALL_PILE_DIVISOR &&
                     pile_share(&survey) < 100 / SMALL_PILE_DIVISOR;
        *merge = (struct merge){
            .range = i,
            .table_count = min_u64(survey.sound_tables, small ? survey.pile.tables : SIZE_MAX)};
    }
    return highest;
}

/* Any record in the pile may have replaced one of its own size, and a tombstone anything. */
static uint64_t hidden_bytes(const struct survey *survey) {
    uint64_t tombstones = survey->pile.tombstones;
    uint64_t mean_bytes = survey->sorted.bytes / max_u64(survey->sorted.records, 1);
    uint64_t value_bytes = survey->pile.value_bytes + survey->sorted.value_bytes;
    return weight_of(survey->pile) + tombstones * mean_bytes +
           min_u64(tombstones * HIDDEN_VALUE_BYTES, value_bytes);
}

bool plan_cleaning(const struct view *view, uint64_t percent, struct merge *merge) {
    uint64_t most = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct survey survey = survey_of(view_range(view, i));
        uint64_t hidden = hidden_bytes(&survey);
        if (survey.all_sound && hidden > most &&
            percent_of(hidden, survey.pile.bytes + survey.sorted.bytes) >= percent) {
            most = hidden;
            *merge = (struct merge){.range = i, .table_count = survey.sound_tables};
        }
    }
    return most > 0;
}

/* Orders the segments that are worth collecting, emptiest first. Others get UINT64_MAX. */
static uint64_t victim_rank(const struct view *view, size_t index, uint64_t percent) {
    const struct value_segment *values = view_value(view, index);
    uint64_t size = segment_size(values->segment), live = min_u64(values->live_bytes, size);
    if (segment_is_unreadable(values->segment) || size - live < PAGE_BYTES ||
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

static bool range_uses(const struct range *range, uint64_t segment) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        for (size_t j = 0; j < summary->use_count && summary->uses[j].segment <= segment; j++) {
            if (summary->uses[j].segment == segment)
                return true;
        }
    }
    return false;
}

static bool plan_user_of(const struct view *view, uint64_t segment, struct merge *merge) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        if (range_uses(range, segment) && survey_of(range).all_sound) {
            *merge = (struct merge){i, range->table_count, 1, {segment}, false};
            return true;
        }
    }
    return false;
}

/* A segment that is part drained is emptier than before, so the work on it goes on until it is
 * gone. More than one is drained at a time only with space to spare. */
bool plan_collection(const struct view *view, const struct geometry *geometry, uint64_t percent,
                     struct merge *merge) {
    uint64_t rank = 0;
    const struct value_segment *victim;
    do
        victim = next_victim(view, percent, &rank);
    while (victim && (victim->live_bytes >= geometry->space.free_bytes ||
                      !plan_user_of(view, segment_id(victim->segment), merge)));
    if (!victim)
        return false;

    uint64_t free_bytes = geometry->space.free_bytes;
    uint64_t budget = min_u64(free_bytes - min_u64(free_bytes, geometry->reserve_bytes),
                              COLLECTION_MAX_UNITS * geometry->unit_bytes);
    uint64_t moved = victim->live_bytes;
    while (merge->victim_count < MERGE_VICTIMS_MAX &&
           (victim = next_victim(view, percent, &rank)) && (moved += victim->live_bytes) <= budget)
        merge->victims[merge->victim_count++] = segment_id(victim->segment);
    return true;
}
