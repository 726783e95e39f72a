/* One file's records, and the path of a lookup. */
#include <errno.h>
#include <inttypes.h>

#include "kv/engine/engine.h"
#include "kv/engine/read/trace.h"
#include "meta/core/volume.h"
#include "tools/dump/dump.h"
#include "tools/print/units.h"

static json_t *name_spell(const char *kind, struct slice name) {
    return service_format("%s %.*s", kind, (int)name.size,
                          name.size ? (const char *)name.data : "");
}

static json_t *key_spell(struct silt_key key) {
    struct item_key parsed = key_parse(key);
    if (parsed.kind == ITEM_CHUNK && parsed.slot == SLOT_BASE)
        return json_sprintf("chunk %" PRIu64, parsed.number);
    if (parsed.kind == ITEM_CHUNK && parsed.slot == SLOT_LIST)
        return json_sprintf("chunk %" PRIu64 " patch list", parsed.number);
    if (parsed.kind == ITEM_CHUNK)
        return json_sprintf("chunk %" PRIu64 " patch %" PRId32, parsed.number, parsed.slot);
    if (parsed.kind == ITEM_INODE || parsed.kind == ITEM_PARENT)
        return json_string(parsed.kind == ITEM_INODE ? "inode" : "parent");
    if (parsed.kind == ITEM_XATTR)
        return name_spell("xattr", parsed.name);
    return name_spell(parsed.kind == ITEM_ENTRY ? "entry" : "unknown",
                      (struct slice){key.name, key.name_size});
}

/* Where the newest version of a key lies. */
struct record_location {
    const char *store;
    uint64_t segment, sequence, stored_bytes;
    bool in_value_log;
};

static void note_record(void *context, const struct trace_step *step) {
    struct record_location *where = context;
    if (step->record)
        *where = (struct record_location){step->store, step->segment, step->record->sequence,
                                          step->stored_bytes, step->record->kind == RECORD_POINTER};
}

/* Sets `outage`, and gives null, if the record is out of reach. */
static json_t *describe_record(const struct meta *meta, struct silt_key key, int *outage) {
    struct record_location where = {.store = "unknown"};
    int error = trace_get(meta->db->reader, snapshot_at(meta->at), key, note_record, &where);
    *outage = is_out_of_reach(error) ? error : 0;
    if (*outage)
        return NULL;
    return json_pack("{sI so ss sI sI sI sb sb}", "group", (json_int_t)key.group, "key",
                     key_spell(key), "store", where.store, "segment", (json_int_t)where.segment,
                     "sequence", (json_int_t)where.sequence, "stored_bytes",
                     (json_int_t)where.stored_bytes, "in_value_log", where.in_value_log, "damaged",
                     error == -EIO);
}

struct records {
    const struct meta *meta;
    struct buffer rows; /* of struct row */
};

struct row {
    json_t *fields;
};

/* A directory's entries are its children's records. */
static int add_own_record(void *context, const struct silt_item *item) {
    struct records *records = context;
    if (key_parse(item->key).kind == ITEM_ENTRY)
        return 0;
    int outage;
    struct row row = {describe_record(records->meta, item->key, &outage)};
    if (outage)
        return outage;
    buffer_put_bytes(&records->rows, &row, sizeof row);
    if (records->rows.failed)
        json_decref(row.fields);
    return buffer_error(&records->rows);
}

static int compare_rows(const void *a, const void *b) {
    return strverscmp(answer_text(((const struct row *)a)->fields, "key"),
                      answer_text(((const struct row *)b)->fields, "key"));
}

/* A scan gives them in hash order. */
static int add_own_records(const struct node_handle *handle, json_t *list) {
    struct records records = {.meta = handle->meta};
    int error = silt_scan_at(handle->meta->db, handle->meta->at, handle->ino, 0, SILT_SCAN_KEYS,
                             add_own_record, &records);
    struct row *rows = (struct row *)(void *)records.rows.data;
    size_t count = records.rows.size / sizeof *rows;
    if (count)
        qsort(rows, count, sizeof *rows, compare_rows);
    for (size_t i = 0; i < count; i++) {
        if (json_array_append_new(list, rows[i].fields) != 0)
            error = -ENOMEM;
    }
    buffer_free(&records.rows);
    return error;
}

static json_t *describe_inode(const struct inode *inode) {
    return json_pack("{sI ss si sI sI sI sI sI sI sI sI sI}", "number", (json_int_t)inode->ino,
                     "type", type_name(inode->mode), "mode", (int)(inode->mode & ALLPERMS), "links",
                     (json_int_t)inode->nlink, "uid", (json_int_t)inode->uid, "gid",
                     (json_int_t)inode->gid, "size_bytes", (json_int_t)inode->size, "mtime",
                     (json_int_t)inode->mtime.tv_sec, "inline_bytes", (json_int_t)inode->data.size,
                     "xattr_bytes", (json_int_t)inode->xattrs.size, "chunks",
                     (json_int_t)inode->chunk_count, "patched_chunks",
                     (json_int_t)inode->patched_count);
}

int dump_file(const struct target *target, json_t *report) {
    struct node_handle handle;
    struct inode inode = {0};
    int error = node_acquire(target->fs.trees, target->ino, &handle);
    if (!error)
        error = inode_load(handle.meta, handle.ino, &inode);
    if (!error) {
        json_t *records = json_array();
        if (inode.home == HOME_ENTRY)
            json_array_append_new(records,
                                  describe_record(handle.meta, place_key(&inode.place), &error));
        if (!error)
            error = add_own_records(&handle, records);
        json_object_update_new(
            report, json_pack("{so so}", "inode", describe_inode(&inode), "records", records));
    }
    inode_release(&inode);
    node_release(&handle);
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
    struct node_handle handle;
    int error = node_acquire(target->fs.trees, target->ino, &handle);
    if (error) {
        node_release(&handle);
        return error;
    }
    struct steps steps = {json_array(), 0};
    struct silt_key key =
        *name ? key_of_entry(handle.ino, slice_of_text(name)) : key_of_inode(handle.ino);
    error =
        trace_get(handle.meta->db->reader, snapshot_at(handle.meta->at), key, note_step, &steps);
    json_object_update_new(report,
                           json_pack("{s{sI so sb sI} so}", "lookup", "group",
                                     (json_int_t)key.group, "key", key_spell(key), "found", !error,
                                     "device_reads", (json_int_t)steps.reads, "steps", steps.rows));
    node_release(&handle);
    return error == -ENOENT ? 0 : error;
}
