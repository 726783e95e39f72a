/* The start of a move, its merges, and its end. */
#include "kv/engine/merge/move.h"

#include "kv/base/bits.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/plan.h"

int move_begin(struct move *move, struct maintainer *maintainer, struct dictionary *dictionary) {
    assert(!current_view(maintainer)->forwarding);
    move->forwards = (struct buffer){0};
    int error = rewrite_begin(&move->rewrite, maintainer, TABLE_HASH_STORE);
    move->rewrite.values.dictionary = dictionary;
    return error;
}

static void add_forward(struct move *move, struct silt_address from, struct value_pointer to) {
    buffer_put_bytes(&move->forwards, &(struct forward){from, to}, sizeof(struct forward));
}

int move_add(struct move *move, struct silt_address from, struct value_pointer to,
             struct slice stored) {
    int error = value_writer_add(&move->rewrite.values, stored, &to);
    add_forward(move, from, to);
    return error;
}

/* Its twin may have died, and now lives again. */
void move_redirect(struct move *move, struct silt_address from, struct value_pointer to) {
    struct value_segment *target = view_find_values(move->rewrite.next, to.segment);
    if (!target)
        return;
    segment_set_shared(target->segment, true);
    target->counted_bytes = segment_size(target->segment);
    add_forward(move, from, to);
}

int move_commit(struct move *move, int error) {
    struct rewrite *rewrite = &move->rewrite;
    size_t count = move->forwards.size / sizeof(struct forward), segment_count = 0;
    struct segment **segments;
    if (!error)
        error = buffer_error(&move->forwards);
    if (!error)
        error = value_writer_finish(&rewrite->values, &segments, &segment_count);
    for (size_t i = 0; !error && i < segment_count; i++)
        segment_set_shared(segments[i], true);
    if (!error && count)
        error = forwarding_create(rewrite->env, (const struct forward *)(void *)move->forwards.data,
                                  count, &rewrite->next->forwarding);
    buffer_free(&move->forwards);
    return rewrite_end(rewrite, error);
}

static bool log_has_old_pointers(const struct view *view) {
    const struct buffer *origins = forwarding_origins(view->forwarding);
    for (size_t i = 0; i < numbers_count(origins); i++) {
        if (view_is_lending(view, numbers_of(origins)[i]))
            return true;
    }
    return false;
}

/* The uses that the targets have gained may hide some that they have lost. */
static int finish(struct maintainer *maintainer) {
    int error =
        log_has_old_pointers(current_view(maintainer)) ? maintainer_convert_all(maintainer) : 0;
    struct view *next = error ? NULL : view_copy(current_view(maintainer));
    if (!next)
        return error ? error : -ENOMEM;
    const struct buffer *targets = forwarding_targets(next->forwarding);
    for (size_t i = 0; i < numbers_count(targets); i++) {
        struct value_segment *target = view_find_values(next, numbers_of(targets)[i]);
        target->doubted_bytes = target->counted_bytes;
    }
    forwarding_release(next->forwarding);
    next->forwarding = NULL;
    error = writer_commit(maintainer->writer, next);
    return error ? error : 1;
}

/* A damaged range keeps its old pointers, and they keep their values. */
int move_continue(struct maintainer *maintainer) {
    const struct view *view = current_view(maintainer);
    if (!view->forwarding)
        return 0;
    struct merge merge;
    return plan_forwarding(view, &merge) ? maintainer_merge(maintainer, &merge, 1)
                                         : finish(maintainer);
}
