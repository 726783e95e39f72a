/* Choosing a dictionary. A new one is trained on samples that are spread evenly over the stored
 * bytes, unless there is too little to pack for one to pay, or to matter beside what is packed. */
#include "kv/engine/merge/pack_private.h"

enum {
    WORTH_TRAINING_BYTES = 512 << 10,
    NEW_DATA_DIVISOR = 8,

    /* A dictionary is this share of the data, within bounds. */
    SIZE_DIVISOR = 256,
    SIZE_MIN_BYTES = 16 << 10,
    SIZE_MAX_BYTES = 512 << 10,

    SAMPLE_BYTES = 8 << 10,
    SAMPLES_PER_KIB = 8, /* of the dictionary */
};

static size_t size_for(const struct training *training) {
    return max_u64(min_u64(training->bytes / SIZE_DIVISOR, SIZE_MAX_BYTES), SIZE_MIN_BYTES);
}

static void consider(struct training *training, const struct segment *segment) {
    struct dictionary *dictionary = segment_dictionary(segment);
    if (dictionary && dictionary_sequence(dictionary) > dictionary_sequence(training->dictionary)) {
        dictionary_release(training->dictionary);
        training->dictionary = dictionary_retain(dictionary);
    }
}

/* A store that has been given a small unit is a model of a larger one. */
static void plan(const struct pack *pack, struct training *training, uint64_t all_bytes) {
    uint64_t unit = pack->maintainer->options->unit_bytes;
    if (is_damage(dictionary_load(training->dictionary))) {
        dictionary_release(training->dictionary);
        training->dictionary = dictionary_empty();
    }
    if (training->bytes >= min_u64(unit ? unit : UINT64_MAX, WORTH_TRAINING_BYTES) &&
        (training->dictionary == dictionary_empty() ||
         training->bytes >= all_bytes / NEW_DATA_DIVISOR))
        training->stride_bytes =
            divide_up(training->bytes, (size_for(training) >> 10) * SAMPLES_PER_KIB);
}

int training_finish(const struct pack *pack, struct training *training) {
    if (training->stride_bytes == 0)
        return 0;
    struct buffer bytes = {0};
    int error = samples_train(&training->samples, size_for(training), &bytes);
    struct dictionary *trained =
        error ? NULL : dictionary_new(buffer_slice(&bytes), pack->sequence);
    buffer_free(&bytes);
    samples_free(&training->samples);
    if (!trained)
        return -ENOMEM;
    dictionary_release(training->dictionary);
    training->dictionary = trained;
    return 0;
}

void training_destroy(struct training *training) {
    dictionary_release(training->dictionary);
    samples_free(&training->samples);
}

/* One that the view lacks may have been stored before, but storage has been free to forget that. */
int pack_offer_dictionary(const struct pack *pack, struct dictionary *dictionary) {
    struct buffer list = {0};
    struct segment *former = NULL;
    int error = view_list_dictionaries(current_view(pack->maintainer), &list);
    if (!error && dictionary != dictionary_empty() &&
        dictionaries_find(&list, dictionary) == dictionaries_count(&list))
        error = dictionary_store(dictionary, pack->env, &former);
    segment_release(former);
    buffer_free(&list);
    return error;
}

/* ---- Values ---- */

void training_start_for_values(const struct pack *pack, struct training *training) {
    *training = (struct training){.dictionary = dictionary_empty()};
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    uint64_t all_bytes = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct value_segment *values = view_value(view, i);
        consider(training, values->segment);
        all_bytes += values->live_bytes;
        training->bytes += segment_dictionary(values->segment) ? 0 : values->live_bytes;
    }
    view_release(view);
    plan(pack, training, all_bytes);
}

/* What would not compress has nothing to teach. */
void training_see_value(struct training *training, const struct pack_job *job) {
    if (training->stride_bytes == 0 || segment_dictionary(job->segment))
        return;
    bool has_resisted = job->value.stored_bytes == job->value.plain_bytes &&
                        segment_env(job->segment)->compression > 0;
    training->passed_bytes += job->value.stored_bytes;
    if (training->passed_bytes >= training->stride_bytes && !has_resisted)
        samples_add(&training->samples,
                    (struct slice){job->plain.data, min_u64(job->plain.size, SAMPLE_BYTES)});
    training->passed_bytes %= training->stride_bytes;
}

/* ---- Tables ---- */

bool range_is_new_to_packing(const struct range *range) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct dictionary *dictionary = segment_dictionary(table_segment(range->tables[i]));
        if (!dictionary ||
            table_summary(range->tables[i])->newest_sequence > dictionary_sequence(dictionary))
            return true;
    }
    return false;
}

static int sample_range(struct training *training, const struct range *range) {
    int error = 0;
    for (size_t i = 0; !error && i < range->table_count; i++)
        error = table_sample(range->tables[i], training->stride_bytes, &training->samples);
    return error;
}

int training_run_for_tables(const struct pack *pack, struct training *training) {
    *training = (struct training){.dictionary = dictionary_empty()};
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    uint64_t all_bytes = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = 0; j < range->table_count; j++)
            consider(training, table_segment(range->tables[j]));
        all_bytes += range_data_bytes(range);
        training->bytes += range_is_new_to_packing(range) ? range_data_bytes(range) : 0;
    }
    plan(pack, training, all_bytes);
    int error = 0;
    for (size_t i = 0; !error && training->stride_bytes && i < view_range_count(view); i++) {
        if (range_is_new_to_packing(view_range(view, i)))
            error = sample_range(training, view_range(view, i));
    }
    view_release(view);
    return error ? error : training_finish(pack, training);
}
