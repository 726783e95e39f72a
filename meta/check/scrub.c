/* Reading every byte of an inode that may be changing. It takes no locks and compares no counts. */
#include "meta/check/check.h"
#include "meta/item/inode.h"

enum { STEP_BYTES = 16 << 20, ITEM_OVERHEAD_BYTES = 256, PAUSED = 1 };

struct step {
    scrub_visitor *visit;
    void *context;
    uint64_t from;
    uint64_t resume;
    uint64_t items, bytes;
    bool found_damage;
};

static bool visit_entry(const struct step *step, const struct silt_item *item, struct slice name) {
    struct inode inode = {0};
    char text[META_NAME_MAX + 1] = "";
    memcpy(text, name.data, name.size);
    struct scrub_item entry = {.name = text};
    entry.damaged =
        item->error || !inode_decode((struct slice){item->value, item->value_size}, &inode);
    if (!entry.damaged &&
        (inode.home == HOME_OWN || S_ISDIR(inode.mode) || inode_has_items(&inode)))
        entry.child = inode.ino;
    return (!entry.damaged && !entry.child) || step->visit(step->context, &entry);
}

static int scrub_item(void *context, const struct silt_item *item) {
    struct step *step = context;
    struct item_key key = key_parse(item->key);
    bool goes_on = true;
    if (key.kind == ITEM_ENTRY) {
        goes_on = visit_entry(step, item, key.name);
    } else if (item->error && !step->found_damage) {
        step->found_damage = true;
        goes_on = step->visit(step->context, &(struct scrub_item){.damaged = true});
    }
    if (item->is_gap)
        return 0;
    step->resume = item->resume;
    step->bytes += item->key.name_size + item->value_size;
    bool is_full = step->bytes + ++step->items * ITEM_OVERHEAD_BYTES > STEP_BYTES;
    return step->resume > step->from && (!goes_on || is_full) ? PAUSED : 0;
}

int scrub_inode(struct silt *db, uint64_t ino, struct scrub_place *place, scrub_visitor *visit,
                void *context) {
    struct step step = {.visit = visit, .context = context, .from = place->resume};
    int result = silt_scan(db, ino, step.from, SILT_SCAN_SALVAGE, scrub_item, &step);
    *place = (struct scrub_place){step.resume, step.bytes};
    return result;
}
