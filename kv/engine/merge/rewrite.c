/* Writing the tables and values that a conversion or a merge yields. */
#include "kv/engine/merge/rewrite.h"

#include "kv/engine/merge/maintainer_private.h"

int rewrite_begin(struct rewrite *rewrite, struct maintainer *maintainer, enum table_kind kind) {
    *rewrite = (struct rewrite){
        .maintainer = maintainer,
        .env = manifest_env(maintainer->manifest),
        .kind = kind,
        .values = {.env = manifest_env(maintainer->manifest),
                   .segment_bytes = current_geometry(maintainer).value_segment_bytes}};
    rewrite->visibility = timeline_visibility(&current_view(maintainer)->timeline, AT_LATEST);
    int error = manifest_may_edit(maintainer->manifest);
    if (!error)
        error = retention_init(&rewrite->retention, maintainer->versions);
    if (error)
        return error;
    rewrite->next = view_copy(current_view(maintainer));
    return rewrite->next ? 0 : -ENOMEM;
}

static enum table_kind kind_of_newest(const struct rewrite *rewrite) {
    return rewrite->kind == TABLE_SORTED_STORE && rewrite->maintainer->options->sorted_filters
               ? TABLE_FILTERED_SORTED_STORE
               : rewrite->kind;
}

/* A dictionary that is lost leaves the table unpacked. */
static int open_table(struct rewrite *rewrite, enum table_kind kind, struct table_writer **writer) {
    *writer = table_writer_new(rewrite->env, kind, rewrite->maintainer->options->block_bytes);
    if (!*writer)
        return -ENOMEM;
    struct packing packing = rewrite->packing;
    int32_t level =
        (int32_t)max_u64(packing.is_quick ? 1 : PACKED_TABLE_LEVEL, rewrite->env->compression);
    int error = packing.dictionary ? table_writer_pack(*writer, packing.dictionary, level) : 0;
    return is_damage(error) ? 0 : error;
}

static int add_to_table(struct rewrite *rewrite, const struct record *record) {
    struct maintainer *maintainer = rewrite->maintainer;
    if (maintainer->is_in_background && manifest_is_wanted_urgently(maintainer->manifest))
        return -ECANCELED;
    bool is_history = rewrite->adds_older && rewrite->kind == TABLE_SORTED_STORE;
    struct table_writer **writer = is_history ? &rewrite->history : &rewrite->table;
    int error =
        *writer ? 0
                : open_table(rewrite, is_history ? TABLE_HISTORY : kind_of_newest(rewrite), writer);
    return error ? error : table_writer_add(*writer, record);
}

static int add_pointer(struct rewrite *rewrite, struct record record,
                       const struct value_pointer *pointer) {
    rewrite->pointer.size = 0;
    value_pointer_encode(pointer, &rewrite->pointer);
    record.kind = RECORD_POINTER;
    record.value = buffer_slice(&rewrite->pointer);
    return rewrite->pointer.failed ? -ENOMEM : add_to_table(rewrite, &record);
}

static int add_forwarded(struct rewrite *rewrite, const struct record *record) {
    struct value_pointer pointer;
    int result = value_pointer_decode(record->value, &pointer)
                     ? forwarding_apply(rewrite->next->forwarding, &pointer)
                     : 0;
    if (result < 0)
        return result;
    return result ? add_pointer(rewrite, *record, &pointer) : add_to_table(rewrite, record);
}

/* Appends `stored` to the value log, and adds a record that points to it. */
static int add_stored(struct rewrite *rewrite, struct record record, struct value_pointer pointer) {
    int error = buffer_error(&rewrite->stored);
    if (!error)
        error = value_writer_add(&rewrite->values, buffer_slice(&rewrite->stored), &pointer);
    return error ? error : add_pointer(rewrite, record, &pointer);
}

int rewrite_add(struct rewrite *rewrite, const struct record *record) {
    if (record->kind == RECORD_POINTER && rewrite->next->forwarding)
        return add_forwarded(rewrite, record);
    if (record->value.size <= VALUE_INLINE_MAX_BYTES)
        return add_to_table(rewrite, record);
    rewrite->stored.size = 0;
    return add_stored(rewrite, *record, value_pack(rewrite->env, record->value, &rewrite->stored));
}

/* The seal stays in the pointer, so a damaged value is still damaged in its new place. One that
 * cannot be read stays where it is. */
int rewrite_add_moved(struct rewrite *rewrite, const struct record *record, struct segment *from,
                      struct value_pointer pointer) {
    int error = segment_load(from, pointer.offset, pointer.stored_bytes, &rewrite->stored);
    if (!is_damage(error))
        return error ? error : add_stored(rewrite, *record, pointer);
    segment_mark_unreadable(from);
    return add_to_table(rewrite, record);
}

static int finish_table(struct rewrite *rewrite, struct table_writer **writer,
                        struct range *target) {
    if (!*writer)
        return 0;
    struct pile under = range_pile(target, 0);
    bool clusters =
        rewrite->clusters && rewrite->kind == TABLE_HASH_STORE && range_damaged_count(target) == 0;
    size_t pins =
        retention_pins_below(&rewrite->retention, table_writer_summary(*writer)->newest_sequence);
    struct table *table;
    int error = table_writer_finish(*writer, clusters ? &under : NULL, pins, &table);
    if (!error)
        range_push(target, table);
    table_writer_free(*writer);
    *writer = NULL;
    return error;
}

int rewrite_cut(struct rewrite *rewrite, size_t range) {
    int error = finish_table(rewrite, &rewrite->history, view_range(rewrite->next, range));
    return error ? error : finish_table(rewrite, &rewrite->table, view_range(rewrite->next, range));
}

static int adopt_values(struct rewrite *rewrite) {
    struct segment **segments;
    size_t count;
    int error = value_writer_finish(&rewrite->values, &segments, &count);
    for (size_t i = 0; !error && i < count; i++)
        error = view_add_values(rewrite->next, segments[i]);
    return error;
}

int rewrite_end(struct rewrite *rewrite, int error) {
    if (!error)
        error = adopt_values(rewrite);
    table_writer_free(rewrite->table);
    table_writer_free(rewrite->history);
    retention_destroy(&rewrite->retention);
    value_writer_destroy(&rewrite->values);
    buffer_free(&rewrite->stored);
    buffer_free(&rewrite->pointer);
    if (!error)
        return writer_commit(rewrite->maintainer->writer, rewrite->next);
    view_release(rewrite->next);
    return error;
}
