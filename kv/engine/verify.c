/* Verifying a store, a range or some value segments at a time, and the mark that damage leaves on
 * it. */
#include "kv/base/bits.h"
#include "kv/engine/engine.h"
#include "kv/engine/view/census.h"

/* The words of silt_progress.state. */
enum { NEXT_GROUP, NEXT_HASH, NEXT_SEGMENT };

/* A dictionary with no whole copy shows as the loss of all that was packed with it. */
static int verify_dictionaries(const struct view *view, struct silt_findings *findings) {
    struct buffer list = {0};
    int result = view_list_dictionaries(view, &list);
    for (size_t i = 0; result >= 0 && i < dictionaries_count(&list); i++) {
        result = dictionary_verify(dictionaries_of(&list)[i]);
        findings->repairable += result >= 0 && dictionary_needs_repair(dictionaries_of(&list)[i]);
    }
    buffer_free(&list);
    if (result >= 0)
        result = view->forwarding ? forwarding_verify(view->forwarding) : 0;
    findings->repairable += is_damage(result);
    return is_damage(result) ? 0 : result;
}

static int verify_root_and_logs(struct silt *db, struct silt_findings *findings) {
    db->storage->ops->uncache(db->storage);
    manifest_lock(db->manifest);
    const struct log_replay *replay = writer_replay(db->writer);
    findings->repairable += replay->lost_witness;
    findings->losses += replay->lost_batches || replay->unreadable || db->storage->lacks_commits;
    int error = db->storage->ops->verify(db->storage, &findings->repairable);
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; !error && i < view->log_count; i++)
        error =
            log_store_verify(view->logs[i], writer_log_ends(db->writer, view->logs[i]), findings);
    if (!error)
        error = verify_dictionaries(view, findings);
    manifest_unlock(db->manifest);
    return error;
}

/* A segment must count all that is live in it, and be marked if any of that is shared. */
static bool is_miscounted(const struct value_segment *values, uint64_t live_bytes) {
    return live_bytes <= segment_size(values->segment) &&
           (values->is_shared ? values->counted_bytes < live_bytes
                              : values->used_bytes != live_bytes);
}

static int verify_next_segments(const struct view *view, struct silt_progress *progress,
                                struct silt_findings *findings) {
    struct census census = {.page_values = CENSUS_VALUES_MAX};
    uint64_t bytes = 0, *next = &progress->state[NEXT_SEGMENT];
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        if (segment_id(segment) < *next)
            continue;
        if (bytes < CENSUS_MAX_BYTES)
            numbers_add(&census.segments, segment_id(segment));
        bytes += segment_size(segment);
    }
    struct buffer live = {0};
    int error = census_measure(&census, view, &live);
    for (size_t i = 0; !error && i < numbers_count(&census.segments); i++) {
        const struct value_segment *values =
            view_find_values(view, numbers_of(&census.segments)[i]);
        *next = segment_id(values->segment) + 1;
        if (!census.met_damage && is_miscounted(values, numbers_of(&live)[i])) {
            segment_report_damage(values->segment, 0, "count of shared values");
            findings->repairable++;
        }
    }
    progress->total = progress->done + divide_up(bytes + 1, CENSUS_MAX_BYTES);
    progress->finished = bytes < CENSUS_MAX_BYTES;
    buffer_free(&live);
    census_destroy(&census);
    return error;
}

static int verify_next_range(const struct view *view, struct silt_progress *progress,
                             struct silt_findings *findings) {
    uint64_t *state = progress->state;
    size_t index = view_find_range(view, (struct position){state[NEXT_GROUP], state[NEXT_HASH]});
    const struct range *range = view_range(view, index);
    progress->total = progress->done + view_range_count(view) - index;
    if (index + 1 < view_range_count(view)) {
        state[NEXT_GROUP] = range[1].start.group;
        state[NEXT_HASH] = range[1].start.hash;
    } else {
        state[NEXT_SEGMENT] = 1;
        progress->finished = !view->has_sharing || view_value_count(view) == 0;
        progress->total += !progress->finished;
    }
    int error = 0;
    for (size_t i = 0; !error && i < range->table_count; i++) {
        error = table_verify(range->tables[i], findings);
        if (!error && table_summary(range->tables[i])->cluster_bytes)
            error = cluster_verify(range_pile(range, i));
        findings->repairable += table_has_bad_part(range->tables[i]);
    }
    return error;
}

int silt_verify(struct silt *db, struct silt_progress *progress, struct silt_findings *findings) {
    struct silt_progress before = *progress;
    struct view *view = manifest_retain_view(db->manifest);
    progress->total = 1 + view_range_count(view);
    int error = 0;
    if (progress->state[NEXT_SEGMENT])
        error = verify_next_segments(view, progress, findings);
    else if (progress->done)
        error = verify_next_range(view, progress, findings);
    view_release(view);
    if (progress->done++ == 0)
        error = verify_root_and_logs(db, findings);
    if (is_out_of_reach(error))
        *progress = before; /* so that another call takes the same step */
    return public_error(error);
}

int silt_mark_needs_check(struct silt *db, bool needs_check) {
    manifest_lock(db->manifest);
    int error = -EROFS;
    if (!db->storage->read_only) {
        db->storage->needs_check = needs_check;
        error = manifest_store_marks(db->manifest);
    }
    manifest_unlock(db->manifest);
    if (!error)
        error = db->storage->ops->sync(db->storage);
    return error ? error : storage_upload(db->storage, UPLOAD_IF_ASKED);
}
