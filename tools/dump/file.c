/* One file's records, and the path of a lookup. */
#include <errno.h>
#include <inttypes.h>

#include "kv/engine/get.h"
#include "kv/engine/trace.h"
#include "meta/core/volume.h"
#include "tools/dump/dump.h"
#include "tools/units.h"

static json_t *key_spell(struct silt_key key) {
    struct item_key parsed = key_parse(key);
    if (parsed.kind == ITEM_CHUNK && parsed.slot == SLOT_BASE)
        return json_sprintf("chunk %" PRIu64, parsed.number);
    if (parsed.kind == ITEM_CHUNK && parsed.slot == SLOT_LIST)
        return json_sprintf("chunk %" PRIu64 " patch list", parsed.number);
    if (parsed.kind == ITEM_CHUNK)
        return json_sprintf("chunk %" PRIu64 " patch %" PRId32, parsed.number, parsed.slot);
    return service_slice((struct slice){key.name, key.name_size});
}

static void note_record(void *row, const struct trace_step *step) {
    if (step->record)
        json_object_update_new(row,
                               json_pack("{ss sI sI sI sb}", "store", step->store, "segment",
                                         (json_int_t)step->segment, "sequence",
                                         (json_int_t)step->record->sequence, "stored_bytes",
                                         (json_int_t)get_stored_bytes(step->record), "in_value_log",
                                         step->record->kind == RECORD_POINTER));
}

struct records {
    struct meta *meta;
    json_t *rows;
};

static int add_record(void *context, const struct silt_item *item) {
    const struct records *records = context;
    json_t *row =
        json_pack("{sI so}", "group", (json_int_t)item->key.group, "key", key_spell(item->key));
    int error = trace_get(records->meta->db, records->meta->at, item->key, note_record, row);
    json_object_set_new(row, "damaged", json_boolean(error == -EIO));
    return json_array_append_new(records->rows, row) == 0 ? 0 : -ENOMEM;
}

/* A directory's entries are its children's records. */
static int add_own_record(void *context, const struct silt_item *item) {
    return key_parse(item->key).kind == ITEM_ENTRY ? 0 : add_record(context, item);
}

static json_t *describe_inode(const struct inode *inode) {
    return json_pack("{sI ss so sI sI sI sI ss sI sI sI sI}", "number", (json_int_t)inode->ino,
                     "type", type_name(inode->mode), "mode",
                     json_sprintf("%04o", inode->mode & ALLPERMS), "uid", (json_int_t)inode->uid,
                     "gid", (json_int_t)inode->gid, "links", (json_int_t)inode->nlink, "size",
                     (json_int_t)inode->size, "mtime", time_spell(inode->mtime.tv_sec).text,
                     "inline_bytes", (json_int_t)inode->data.size, "xattr_bytes",
                     (json_int_t)inode->xattrs.size, "chunks", (json_int_t)inode->chunk_count,
                     "patched_chunks", (json_int_t)inode->patched_count);
}

int dump_file(const struct target *target, json_t *report) {
    struct spot spot;
    struct inode inode = {0};
    int error = spot_enter(target->fs.forest, target->ino, &spot);
    if (!error)
        error = inode_load(spot.meta, spot.ino, &inode);
    struct records records = {spot.meta, json_array()};
    json_object_update_new(
        report, json_pack("{so so}", "inode", describe_inode(&inode), "records", records.rows));
    if (!error && inode.home == HOME_ENTRY)
        error = add_record(&records, &(struct silt_item){.key = place_key(&inode.place)});
    if (!error)
        error = silt_scan_at(spot.meta->db, spot.meta->at, spot.ino, 0, SILT_SCAN_KEYS,
                             add_own_record, &records);
    inode_release(&inode);
    spot_leave(&spot);
    return error;
}

struct steps {
    json_t *rows;
    uint64_t reads;
};

static void note_step(void *context, const struct trace_step *step) {
    struct steps *steps = context;
    steps->reads += step->reads;
    json_array_append_new(steps->rows, json_pack("{ss sI ss sI}", "store", step->store, "segment",
                                                 (json_int_t)step->segment, "outcome",
                                                 step->outcome, "reads", (json_int_t)step->reads));
}

int dump_lookup(const struct target *target, const char *name, json_t *report) {
    struct spot spot;
    int error =
        S_ISDIR(target->type) ? spot_enter(target->fs.forest, target->ino, &spot) : -ENOTDIR;
    if (error)
        return error;
    struct steps steps = {json_array(), 0};
    struct silt_key key =
        *name ? key_of_entry(spot.ino, slice_of_text(name)) : key_of_inode(spot.ino);
    error = trace_get(spot.meta->db, spot.meta->at, key, note_step, &steps);
    json_object_update_new(report,
                           json_pack("{s{sI so sb sI} so}", "lookup", "group",
                                     (json_int_t)key.group, "key", key_spell(key), "found", !error,
                                     "device_reads", (json_int_t)steps.reads, "steps", steps.rows));
    spot_leave(&spot);
    return error == -ENOENT ? 0 : error;
}
