/* Finding equal values, in memory that does not grow with their number. One sort brings together
 * those that hash alike. A second puts the pairs in the order of the segments that they would
 * empty. The hash only suggests a pair: its bytes are compared before one gives way to the other.
 */
#include "kv/base/bits.h"
#include "kv/engine/merge/move.h"
#include "kv/engine/merge/pack_private.h"
#include "kv/sort/sorter.h"

struct twins {
    struct pack *pack;
    struct training *training;
    struct sorter by_hash;    /* hash, 0 if it is packed, address, pointer */
    struct sorter by_address; /* address, pointer, the pointer that is to replace it */
    struct buffer record, pointer;
    struct buffer forwards;
};

static void put_pointer(struct twins *twins, const struct value_pointer *value) {
    buffer_reset(&twins->pointer, 0);
    value_pointer_encode(value, &twins->pointer);
    twins->record.failed |= twins->pointer.failed;
    buffer_put_string(&twins->record, buffer_slice(&twins->pointer));
}

static void put_value(struct twins *twins, const struct value_pointer *value) {
    sortable_put(&twins->record, value->segment);
    sortable_put(&twins->record, value->offset);
    put_pointer(twins, value);
}

static bool take_pointer(struct cursor *cursor, struct value_pointer *value) {
    return value_pointer_decode(cursor_string(cursor, VALUE_POINTER_MAX_BYTES), value);
}

static bool take_value(struct cursor *cursor, struct value_pointer *value) {
    cursor_bytes(cursor, sizeof(struct silt_address));
    return take_pointer(cursor, value);
}

/* ---- Hashing ---- */

static void hash_value(const struct pack *pack, struct pack_job *job) {
    job->hash =
        hash_pair(hasher_hash(&pack->env->hasher, buffer_slice(&job->plain)), job->plain.size);
}

static int note_hash(void *context, const struct pack_job *job) {
    struct twins *twins = context;
    training_see_value(twins->training, job);
    buffer_put_u64(&twins->record, job->hash);
    buffer_put_u8(&twins->record, !segment_dictionary(job->segment));
    put_value(twins, &job->value);
    return sorter_drain(&twins->by_hash, &twins->record);
}

static int hash_segments(struct twins *twins, struct census *census) {
    int error = 0;
    while (!error && !census->is_finished) {
        error = pack_turn(twins->pack, census);
        if (!error)
            error = rounds_run(twins->pack, census_values(census), census_count(census), hash_value,
                               note_hash, twins);
    }
    return error;
}

/* Lists some that follow a segment, and returns the live bytes of all that do. */
static uint64_t list_segments(const struct pack *pack, uint64_t after, struct buffer *ids) {
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        uint64_t id = segment_id(view_value(view, i)->segment);
        if (id <= after || id > pack->last_segment)
            continue;
        if (bytes < CENSUS_MAX_BYTES)
            numbers_add(ids, id);
        bytes += view_value(view, i)->live_bytes;
    }
    view_release(view);
    return bytes;
}

static int hash_all(struct twins *twins) {
    int error = 0;
    for (uint64_t after = 0; !error && after < twins->pack->last_segment;) {
        struct census census = {.page_values = CENSUS_VALUES_MAX};
        uint64_t bytes = list_segments(twins->pack, after, &census.segments);
        if (after == 0)
            pack_start_stage(twins->pack, SILT_PACK_COMPARING, bytes);
        size_t count = numbers_count(&census.segments);
        after = count ? numbers_of(&census.segments)[count - 1] : UINT64_MAX;
        error = hash_segments(twins, &census);
        census_destroy(&census);
    }
    return error;
}

/* ---- Pairing. The first of each hash stays. ---- */

static int pair_all(struct twins *twins) {
    struct value_pointer first = {0}, value;
    uint64_t first_hash = 0;
    struct slice record;
    int error = 0, more = 0;
    while (!error && (more = sorter_next(&twins->by_hash, &record)) > 0) {
        struct cursor cursor = cursor_over(record);
        uint64_t hash = cursor_u64(&cursor);
        cursor_u8(&cursor);
        if (!take_value(&cursor, &value))
            return -EIO;
        if (first.segment && hash == first_hash) {
            put_value(twins, &value);
            put_pointer(twins, &first);
            twins->pack->packing->total += value.stored_bytes;
            error = sorter_drain(&twins->by_address, &twins->record);
        } else {
            first = value;
            first_hash = hash;
        }
    }
    return more < 0 ? more : error;
}

/* ---- Comparing ---- */

static void compare_value(const struct pack *pack, struct pack_job *job) {
    (void)pack;
    job->error = job->twin_segment ? value_read(job->twin_segment, &job->result, &job->result_bytes)
                                   : -ENOENT;
    if (!job->error && !slice_equal(buffer_slice(&job->plain), buffer_slice(&job->result_bytes)))
        job->error = -ENOENT;
}

static int note_twin(void *context, const struct pack_job *job) {
    struct twins *twins = context;
    struct forward forward = {value_address(&job->value), job->result};
    buffer_put_bytes(&twins->forwards, &forward, sizeof forward);
    twins->pack->packing->duplicate_bytes += job->value.stored_bytes;
    return buffer_error(&twins->forwards);
}

static size_t forward_count(const struct twins *twins) {
    return twins->forwards.size / sizeof(struct forward);
}

static int redirect(struct twins *twins) {
    struct maintainer *maintainer = twins->pack->maintainer;
    const struct forward *forwards = (const struct forward *)(void *)twins->forwards.data;
    int error = pack_lock(twins->pack);
    if (!error && twins->forwards.size) {
        struct move move;
        error = move_begin(&move, maintainer, NULL);
        for (size_t i = 0; !error && i < forward_count(twins); i++)
            move_redirect(&move, forwards[i].from, forwards[i].to);
        error = move_commit(&move, error);
    }
    manifest_unlock(maintainer->manifest);
    twins->forwards.size = 0;
    return error ? error : pack_settle(twins->pack);
}

static int add_pair(struct pack *pack, struct slice record) {
    struct cursor cursor = cursor_over(record);
    struct value_pointer value, twin;
    if (!take_value(&cursor, &value) || !take_pointer(&cursor, &twin))
        return -EIO;
    struct pack_job *job = round_add(pack, &value);
    job->result = twin;
    job->twin_segment = pack_retain_segment(pack, twin.segment);
    return 0;
}

static int compare_all(struct twins *twins) {
    struct pack *pack = twins->pack;
    size_t limit = pack_geometry(pack).move_values;
    int error = 0;
    for (int more = 1; !error && more;) {
        struct slice record;
        more = sorter_next(&twins->by_address, &record);
        error = more > 0 ? add_pair(pack, record) : more;
        bool fills_move = !more || forward_count(twins) + pack->job_count >= limit;
        if (!error && (fills_move || round_is_full(pack)))
            error = round_finish(pack, compare_value, note_twin, twins);
        if (!error && fills_move)
            error = redirect(twins);
    }
    return error;
}

int pack_twins(struct pack *pack, struct training *training) {
    bool is_secret = pack->env->cipher != NULL;
    struct twins twins = {pack, training, .by_hash.is_secret = is_secret,
                          .by_address.is_secret = is_secret};
    int error = hash_all(&twins);
    if (!error)
        error = pair_all(&twins);
    sorter_destroy(&twins.by_hash);
    if (!error)
        error = compare_all(&twins);
    round_empty(pack);
    sorter_destroy(&twins.by_address);
    buffer_free(&twins.record);
    buffer_free(&twins.pointer);
    buffer_free(&twins.forwards);
    return error;
}
