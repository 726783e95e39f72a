/* The store's structures, as docs/format.md names them. */
#include <inttypes.h>

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/engine/read/trace.h"
#include "kv/image/image.h"
#include "tools/dump/dump.h"

static json_t *position_of(struct position position) {
    return json_sprintf("%" PRIu64 ":%016" PRIx64, position.group, position.hash);
}

/* What an image's superblock says, or a bucket's newest commit. */
static struct bucket_summary summarize(struct storage *storage) {
    struct bucket_summary summary;
    if (bucket_summarize(storage, &summary))
        return summary;
    const struct superblock *superblock = image_superblock(image_of(storage));
    return (struct bucket_summary){.commit = superblock->generation,
                                   .capacity_bytes =
                                       superblock->capacity_bytes % CAPACITY_UNLIMITED,
                                   .root = superblock->root};
}

/* The key is left out, since it is a secret. */
void dump_superblock(struct silt *db, json_t *report) {
    struct bucket_summary summary = summarize(db->storage);
    const struct storage_root *root = &summary.root;
    json_object_set_new(
        report, "superblock",
        json_pack("{si so sI sI sI sb si si sb sb sb}", "format_version", SILT_FORMAT_VERSION,
                  "label", service_string(root->label), "generation", (json_int_t)summary.commit,
                  "capacity_bytes", (json_int_t)summary.capacity_bytes, "witnessed_sequence",
                  (json_int_t)root->witnessed_sequence, "has_horizon",
                  root->horizon != SILT_NO_HORIZON, "hash_bits", root->hash_bits, "zstd_level",
                  root->compression, "encrypted", root->envelope_size > 0, "needs_check",
                  root->needs_check, "copy_damaged", (bool)db->storage->root_is_damaged));
}

static json_t *stored_row_of(const struct storage_segment *segment, json_t *more) {
    char object[BUCKET_NAME_BYTES];
    bool is_image = image_of(segment->storage) != NULL;
    uint64_t offset =
        is_image ? image_segment_start(segment) : bucket_segment_start(segment, object);
    json_t *row = json_pack("{sI ss* sI sI}", "segment", (json_int_t)segment->id, "object",
                            is_image ? NULL : object, "offset", (json_int_t)offset, "bytes",
                            (json_int_t)segment->size);
    json_object_update_new(row, more);
    return row;
}

/* In a bucket the manifest is no segment. */
static json_t *manifest_row_of(struct storage *storage, json_t *more) {
    struct bucket_summary summary;
    if (!bucket_summarize(storage, &summary))
        return stored_row_of(image_manifest(image_of(storage)), more);
    json_t *row = json_pack("{sI}", "bytes", (json_int_t)summary.manifest_bytes);
    json_object_update_new(row, more);
    return row;
}

static json_t *row_of(const struct segment *segment, json_t *more) {
    return stored_row_of(segment_stored(segment), more);
}

static json_t *dictionary_rows(const struct view *view) {
    struct buffer list = {0};
    json_t *rows = view_list_dictionaries(view, &list) == 0 ? json_array() : NULL;
    for (size_t i = 0; i < dictionaries_count(&list); i++) {
        struct dictionary *dictionary = dictionaries_of(&list)[i];
        struct segment *segment = dictionary_retain_segment(dictionary);
        json_array_append_new(
            rows, row_of(segment, json_pack("{sI}", "sequence",
                                            (json_int_t)dictionary_sequence(dictionary))));
        segment_release(segment);
    }
    buffer_free(&list);
    return rows;
}

void dump_manifest(struct silt *db, json_t *report) {
    const struct view *view = manifest_view(db->manifest);
    const struct timeline *timeline = &view->timeline;
    json_t *logs = json_array(), *values = json_array(), *snapshots = json_array();
    for (size_t i = 0; i < view->log_count; i++) {
        struct log_usage usage = log_store_usage(view->logs[i]);
        json_array_append_new(
            logs, row_of(log_store_segment(view->logs[i]),
                         json_pack("{sI sI sI}", "used_bytes", (json_int_t)usage.used_bytes, "keys",
                                   (json_int_t)usage.keys, "last_sequence",
                                   (json_int_t)usage.last_sequence)));
    }
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        json_array_append_new(
            values, row_of(segment, json_pack("{sI sb sb}", "live_bytes",
                                              (json_int_t)view_value(view, i)->live_bytes, "shared",
                                              segment_is_shared(segment), "packed",
                                              segment_dictionary(segment) != NULL)));
    }
    for (size_t i = 0; i < timeline_count(timeline); i++)
        json_array_append_new(
            snapshots, json_pack("{so sI}", "name", service_string(timeline_at(timeline, i)->name),
                                 "sequence", (json_int_t)timeline_at(timeline, i)->sequence));
    json_t *manifest = manifest_row_of(
        db->storage,
        json_pack("{sI sI sI sI sI sb}", "next_segment", (json_int_t)db->storage->next_segment_id,
                  "converted_sequence", (json_int_t)view->converted_sequence, "ranges",
                  (json_int_t)view_range_count(view), "rollbacks", (json_int_t)timeline->rollbacks,
                  "voids", (json_int_t)timeline_visibility(timeline, AT_PRESENT).void_count,
                  "has_draft", timeline->has_draft));
    json_object_update_new(report, json_pack("{so so so so so}", "manifest", manifest, "logs", logs,
                                             "value_segments", values, "dictionaries",
                                             dictionary_rows(view), "snapshots", snapshots));
}

void dump_ranges(struct silt *db, json_t *report) {
    const struct view *view = manifest_view(db->manifest);
    json_t *rows = json_array();
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = 0; j < range->table_count; j++) {
            const struct table_summary *summary = table_summary(range->tables[j]);
            json_t *row =
                json_pack("{sI so ss}", "range", (json_int_t)i, "start", position_of(range->start),
                          "store", trace_store_name(range->tables[j]));
            json_object_update_new(
                row, row_of(table_segment(range->tables[j]),
                            json_pack("{sI sI sI sI}", "records", (json_int_t)summary->records,
                                      "tombstones", (json_int_t)summary->tombstones, "index_bytes",
                                      (json_int_t)summary->index_bytes, "filter_bytes",
                                      (json_int_t)summary->filter_bytes)));
            json_array_append_new(rows, row);
        }
    }
    json_object_set_new(report, "ranges", rows);
}
