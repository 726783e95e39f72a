/* Compressing values again, a few segments at a time. The new forms wait in memory for their move.
 * A segment that would gain next to nothing, such as one of photographs, is only marked as packed.
 */
#include "kv/base/bits.h"
#include "kv/engine/merge/move.h"
#include "kv/engine/merge/pack_private.h"

enum {
    LOAD_MAX_BYTES = 64 << 20,
    LOADS_IN_SPOOL = 4,
    SEGMENTS_IN_STORE = 128,
    SEGMENT_MIN_BYTES = 256 << 10,
    TRIAL_VALUES = 32,
    GAIN_MIN_DIVISOR = 64,
};

struct load {
    struct pack *pack;
    struct dictionary *dictionary;
    struct buffer forwards; /* whose offsets are within `bytes` */
    struct buffer bytes;
    struct buffer spared; /* ids of segments */
};

static void compress_value(const struct pack *pack, struct pack_job *job) {
    job->result =
        value_pack_with(pack->env, pack->compressor, buffer_slice(&job->plain), &job->result_bytes);
    job->error = buffer_error(&job->result_bytes);
}

struct sizes {
    uint64_t before, after;
};

static int note_gain(void *context, const struct pack_job *job) {
    struct sizes *trial = context;
    trial->before += job->value.stored_bytes;
    trial->after += job->result.stored_bytes;
    return 0;
}

static bool has_gained(struct sizes sizes) {
    return sizes.after < sizes.before - sizes.before / GAIN_MIN_DIVISOR;
}

/* Returns 1 if some of one segment's values get smaller. */
static int try_some(struct pack *pack, const struct value_pointer *values, size_t count) {
    for (size_t i = 0; i < count && !round_is_full(pack); i += divide_up(count, TRIAL_VALUES))
        round_add(pack, &values[i]);
    struct sizes trial = {0};
    int error = round_run(pack, compress_value, note_gain, &trial);
    return error ? error : has_gained(trial);
}

static int add_to_load(void *context, const struct pack_job *job) {
    struct load *load = context;
    struct forward forward = {value_address(&job->value), job->result};
    forward.to.offset = load->bytes.size;
    buffer_put_bytes(&load->forwards, &forward, sizeof forward);
    buffer_put_bytes(&load->bytes, job->result_bytes.data, job->result_bytes.size);
    return load->forwards.failed || load->bytes.failed ? -ENOMEM : 0;
}

/* What has compressed before needs no trial. A damaged value stays where it is. */
static int compress_segment(struct load *load, const struct value_pointer *values, size_t count) {
    struct sizes so_far = {0};
    for (size_t i = 0; i < count; i++) {
        so_far.before += values[i].plain_bytes;
        so_far.after += values[i].stored_bytes;
    }
    int result = has_gained(so_far) ? 1 : try_some(load->pack, values, count);
    if (result == 0) {
        numbers_add(&load->spared, values->segment);
        return pack_advance(load->pack, so_far.after);
    }
    return result < 0 ? result
                      : rounds_run(load->pack, values, count, compress_value, add_to_load, load);
}

static int compress_page(struct load *load, const struct census *census) {
    const struct value_pointer *values = census_values(census);
    int error = 0;
    for (size_t first = 0, end = 0; !error && first < census_count(census); first = end) {
        while (end < census_count(census) && values[end].segment == values[first].segment)
            end++;
        error = compress_segment(load, values + first, end - first);
    }
    return error;
}

/* Frames that were made with no dictionary are read with the empty one. */
static void mark_spared(const struct load *load, const struct view *view) {
    for (size_t i = 0; i < numbers_count(&load->spared); i++) {
        const struct value_segment *values = view_find_values(view, numbers_of(&load->spared)[i]);
        if (values && !segment_dictionary(values->segment))
            segment_set_dictionary(values->segment, dictionary_empty());
    }
}

/* Needs the edit lock. The merges that must follow need their room too. */
static int start_move(const struct load *load) {
    struct maintainer *maintainer = load->pack->maintainer;
    struct geometry geometry = current_geometry(maintainer);
    if (load->bytes.size + geometry.range_bytes + geometry.unit_bytes > geometry.room.free_bytes)
        return -ENOSPC;
    struct move move;
    int error = move_begin(&move, maintainer, load->dictionary);

    /* A file can be shortened only to within about a segment of what it holds. */
    move.rewrite.values.segment_bytes =
        min_u64(geometry.value_segment_bytes,
                max_u64(geometry.room.used_bytes / SEGMENTS_IN_STORE, SEGMENT_MIN_BYTES));
    if (!error && load->bytes.size)
        error = pack_offer_dictionary(load->pack, load->dictionary);
    const struct forward *forwards = (const struct forward *)(void *)load->forwards.data;
    for (size_t i = 0; !error && i < load->forwards.size / sizeof *forwards; i++) {
        const struct value_pointer *to = &forwards[i].to;
        error = move_add(&move, forwards[i].from, *to,
                         (struct slice){load->bytes.data + to->offset, to->stored_bytes});
    }
    mark_spared(load, current_view(maintainer));
    return move_commit(&move, error);
}

static int unload(struct load *load) {
    struct manifest *manifest = load->pack->maintainer->manifest;
    int error = pack_lock(load->pack);
    if (!error)
        error = start_move(load);
    manifest_unlock(manifest);
    load->forwards.size = load->bytes.size = load->spared.size = 0;
    return error ? error : pack_settle(load->pack);
}

/* The reserve always has room for one. More are taken only with space to spare. */
static void list_segments(const struct pack *pack, uint64_t after, struct census *census) {
    struct geometry geometry = pack_geometry(pack);
    struct storage_room room = geometry.room;
    uint64_t budget =
        min_u64(room.free_bytes - min_u64(room.free_bytes, geometry.reserve_bytes), LOAD_MAX_BYTES);
    if (room.spool_bytes)
        budget = min_u64(budget, room.spool_bytes / LOADS_IN_SPOOL);
    census->page_values = geometry.move_values;
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct value_segment *values = view_value(view, i);
        uint64_t id = segment_id(values->segment);
        if (id <= after || id > pack->last_segment || segment_dictionary(values->segment))
            continue;
        bytes += values->live_bytes;
        if (census->segments.size && bytes > budget)
            break;
        numbers_add(&census->segments, id);
    }
    view_release(view);
}

static int pack_segments(struct load *load, struct census *census) {
    int error = buffer_error(&census->segments);
    while (!error && census->segments.size && !census->is_finished) {
        error = pack_turn(load->pack, census);
        if (!error)
            error = compress_page(load, census);
        if (!error)
            error = unload(load);
    }
    return error;
}

int pack_values(struct pack *pack, const struct training *training) {
    struct load load = {.pack = pack, .dictionary = training->dictionary};
    uint64_t duplicate_bytes = min_u64(pack->packing->duplicate_bytes, training->bytes);
    pack_start_stage(pack, SILT_PACK_VALUES, training->bytes - duplicate_bytes);
    int32_t level = (int32_t)max_u64(PACKED_VALUE_LEVEL, pack->env->compression);
    int error = dictionary_compressor(load.dictionary, level, &pack->compressor);
    for (uint64_t after = 0; !error && after < pack->last_segment;) {
        struct census census = {.is_for_move = true};
        list_segments(pack, after, &census);
        size_t count = numbers_count(&census.segments);
        after = count ? numbers_of(&census.segments)[count - 1] : UINT64_MAX;
        error = pack_segments(&load, &census);
        census_destroy(&census);
    }
    compressor_free(pack->compressor);
    buffer_free(&load.forwards);
    buffer_free(&load.bytes);
    buffer_free(&load.spared);
    return error;
}
