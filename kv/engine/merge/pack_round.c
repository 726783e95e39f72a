/* What the stages of a pack have in common: progress, the lock, and rounds of parallel jobs. */
#include "kv/engine/merge/move.h"
#include "kv/engine/merge/pack_private.h"

void pack_start_stage(struct pack *pack, enum silt_pack_stage stage, uint64_t total) {
    pack->packing->stage = stage;
    pack->packing->done = 0;
    pack->packing->total = total;
}

int pack_advance(struct pack *pack, uint64_t done) {
    struct silt_packing *packing = pack->packing;
    packing->done = min_u64(packing->done + done, packing->total);
    return packing->progress ? packing->progress(packing->context, packing) : 0;
}

int pack_lock(struct pack *pack) {
    struct maintainer *maintainer = pack->maintainer;
    for (;;) {
        int result = maintainer_lock(maintainer);
        if (!result) {
            writer_await_old_views(maintainer->writer);
            result = move_continue(maintainer);
        }
        if (result <= 0)
            return result;
        manifest_unlock(maintainer->manifest);
    }
}

int pack_settle(struct pack *pack) {
    int error = pack_lock(pack);
    manifest_unlock(pack->maintainer->manifest);
    return error;
}

struct segment *pack_retain_segment(const struct pack *pack, uint64_t id) {
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    const struct value_segment *values = view_find_values(view, id);
    struct segment *segment = values ? segment_retain(values->segment) : NULL;
    view_release(view);
    return segment;
}

struct geometry pack_geometry(const struct pack *pack) {
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    struct geometry geometry = maintainer_geometry(pack->maintainer, view);
    view_release(view);
    return geometry;
}

int pack_turn(const struct pack *pack, struct census *census) {
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    int error = census_turn(census, view);
    view_release(view);
    return error;
}

/* ---- Rounds ---- */

struct pack_job *round_add(struct pack *pack, const struct value_pointer *value) {
    assert(!round_is_full(pack));
    pack->round_bytes += value->plain_bytes;
    struct pack_job *job = &pack->jobs[pack->job_count++];
    job->value = *value;
    job->segment = pack_retain_segment(pack, value->segment);
    return job;
}

void round_empty(struct pack *pack) {
    for (struct pack_job *job = pack->jobs; job < pack->jobs + pack->job_count; job++) {
        segment_release(job->segment);
        segment_release(job->twin_segment);
        job->segment = job->twin_segment = NULL;
        buffer_free(&job->plain);
        buffer_free(&job->result_bytes);
    }
    pack->job_count = pack->round_bytes = 0;
}

struct round {
    struct pack *pack;
    job_runner *run;
};

static void run_job(void *context, size_t number) {
    const struct round *round = context;
    struct pack_job *job = &round->pack->jobs[number];
    job->error = job->segment ? value_read(job->segment, &job->value, &job->plain) : -ENOENT;
    if (!job->error)
        round->run(round->pack, job);
}

int round_run(struct pack *pack, job_runner *run, job_visitor *visit, void *context) {
    team_run(pack->team, run_job, &(struct round){pack, run}, pack->job_count);
    int error = 0;
    for (size_t i = 0; !error && i < pack->job_count; i++) {
        const struct pack_job *job = &pack->jobs[i];
        if (!job->error)
            error = visit(context, job);
        else if (is_unrelated_to_bytes(job->error))
            error = job->error;
    }
    round_empty(pack);
    return error;
}

int round_finish(struct pack *pack, job_runner *run, job_visitor *visit, void *context) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < pack->job_count; i++)
        bytes += pack->jobs[i].value.stored_bytes;
    int error = round_run(pack, run, visit, context);
    return error ? error : pack_advance(pack, bytes);
}

int rounds_run(struct pack *pack, const struct value_pointer *values, size_t count, job_runner *run,
               job_visitor *visit, void *context) {
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        round_add(pack, &values[i]);
        if (round_is_full(pack) || i + 1 == count)
            error = round_finish(pack, run, visit, context);
    }
    return error;
}
