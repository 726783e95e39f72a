/* Three items are made with a file system and never deleted, and any one of them settles it. If
 * damage hides them, a sample of the other items does. */
#include "meta/core/recognize.h"

#include <errno.h>

#include "kv/base/report.h"
#include "meta/core/volume.h"

enum { SAMPLE_GROUPS = 64, SAMPLE_GROUP_ITEMS = 64, ENOUGH = 1 };

static bool is_familiar(struct silt_key key, struct slice value) {
    struct inode inode = {0};
    struct counters counters;
    switch (key_parse(key).kind) {
    case ITEM_COUNTERS:
        return counters_decode(value, &counters);
    case ITEM_ENTRY:
    case ITEM_INODE:
        return inode_decode(value, &inode);
    case ITEM_UNKNOWN:
        return false;
    default:
        return true;
    }
}

/* -EIO if it cannot tell. */
static int find_landmark(struct silt *db) {
    const struct silt_key keys[] = {key_of_counters(), key_of_inode(META_ROOT),
                                    key_of_inode(META_TRASH)};
    struct buffer value = {0};
    int result = -EMEDIUMTYPE;
    for (size_t i = 0;
         result != 0 && !is_unrelated_to_bytes(result) && i < sizeof keys / sizeof *keys; i++) {
        int error = item_load_at(db, NULL, keys[i], &value);
        if (error ? error != -ENOENT : is_familiar(keys[i], buffer_slice(&value)))
            result = error;
    }
    buffer_free(&value);
    return result;
}

struct sample {
    uint64_t groups[SAMPLE_GROUPS];
    size_t group_count;
    uint64_t familiar, foreign, items_left;
};

static void note_group(void *context, uint64_t group) {
    struct sample *sample = context;
    for (size_t i = 0; i < sample->group_count; i++) {
        if (sample->groups[i] == group)
            return;
    }
    if (group < SILT_LOCAL_GROUP && sample->group_count < SAMPLE_GROUPS)
        sample->groups[sample->group_count++] = group;
}

static int note_item(void *context, const struct silt_item *item) {
    struct sample *sample = context;
    if (item->is_gap || (item->error && !item->is_stale))
        return 0;
    if (is_familiar(item->key, (struct slice){item->value, item->value_size}))
        sample->familiar++;
    else
        sample->foreign++;
    return --sample->items_left == 0 ? ENOUGH : 0;
}

static int judge_by_sample(struct silt *db) {
    struct sample sample = {0};
    struct silt_findings findings = {.group_seen = note_group, .context = &sample};
    int result = 0;
    for (struct silt_progress progress = {0};
         result == 0 && !progress.finished && sample.group_count < SAMPLE_GROUPS;)
        result = silt_verify(db, &progress, &findings);
    for (size_t i = 0; !is_unrelated_to_bytes(result) && i < sample.group_count; i++) {
        sample.items_left = SAMPLE_GROUP_ITEMS;
        result = silt_scan(db, sample.groups[i], 0, SILT_SCAN_SALVAGE, note_item, &sample);
    }
    if (is_unrelated_to_bytes(result))
        return result;
    return sample.foreign > sample.familiar ? -EMEDIUMTYPE : 0;
}

int volume_recognize(struct silt *db, const struct silt_reporter *reporter) {
    int error = find_landmark(db);
    if (error == -EIO)
        error = judge_by_sample(db);
    if (error == -EMEDIUMTYPE)
        report_line(reporter, "holds a libsilt store but no file system, and is left as it is");
    return error;
}
