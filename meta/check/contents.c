/* The items in a file's own group: chunks, their patches, and extended attributes. */
#include "kv/base/hash.h"
#include "meta/check/checker.h"
#include "meta/data/chunk.h"
#include "meta/item/patch_list.h"
#include "meta/item/xattr_table.h"
#include "meta/xattr/acl.h"

/* Three are enough, unless the store is so disordered that deleting has no effect. */
enum { SALVAGE_SCANS_MAX = 5 };

/* What becomes of a chunk's items that are unsound. */
enum treatment { COUNTED, DELETED, SALVAGED };

struct tally {
    struct checker *checker;
    const struct inode *inode;
    enum treatment treatment;
    struct buffer other; /* an item that the one in hand refers to */
    struct number_map xattr_names;
    uint64_t bases, lists; /* that are sound */
    uint64_t unsound;
    uint64_t end;
};

void contents_drop_stray(struct checker *checker, const struct inode *inode, struct silt_key key) {
    checker_problem(checker, REPAIRABLE, &inode->place, "it has an item that nothing uses");
    checker_delete(checker, key);
    checker_commit(checker);
}

/* A name that is not among the hashes is sought, since memory may have been short. */
bool contents_has_xattr(const struct inode *inode, struct slice name, struct number_map *hashes) {
    struct xattr xattr;
    bool is_first = hashes->count == 0;
    for (struct cursor table = cursor_over(inode->xattrs);
         is_first && xattr_next(&table, &xattr);) {
        if (xattr.is_external)
            number_map_set(hashes, checksum(xattr.name, 0), 1);
    }
    return number_map_get(hashes, checksum(name, 0)) ||
           (xattr_find(inode->xattrs, name, &xattr) && xattr.is_external);
}

static bool is_named(const struct xattr *xattr, const char *name) {
    return slice_equal(xattr->name, slice_of_text(name));
}

static bool xattr_is_whole(struct checker *checker, uint64_t ino, const struct xattr *xattr) {
    struct key_space space;
    struct slice value = xattr->value;
    if (xattr->is_external) {
        if (checker_load(checker, key_of_xattr(ino, xattr->name, &space), &checker->scratch) != 0)
            return false;
        value = buffer_slice(&checker->scratch);
    }
    bool is_acl = is_named(xattr, ACL_ACCESS_NAME) || is_named(xattr, ACL_DEFAULT_NAME);
    return value.size == xattr->size && (!is_acl || acl_is_valid(value));
}

void contents_check_xattrs(struct checker *checker, struct inode *inode) {
    struct buffer kept = {0};
    bool any_lost = false;
    struct xattr xattr;
    for (struct cursor cursor = cursor_over(inode->xattrs); xattr_next(&cursor, &xattr);) {
        if (xattr_is_whole(checker, inode->ino, &xattr)) {
            xattr_encode(&xattr, &kept);
            continue;
        }
        any_lost = true;
        struct key_space space;
        checker_problem(checker, LOSS, &inode->place, "its attribute %.*s is damaged",
                        (int)xattr.name.size, xattr.name.data);
        checker_action(checker, &inode->place, "removed the attribute %.*s", (int)xattr.name.size,
                       xattr.name.data);
        checker_delete(checker, key_of_xattr(inode->ino, xattr.name, &space));

        /* The ACL may have denied what the mode alone would grant. */
        if (is_named(&xattr, ACL_ACCESS_NAME))
            inode->mode &= ~(uint32_t)(S_IRWXG | S_IRWXO);
    }
    checker_fail(checker, buffer_error(&kept));
    buffer_free(&inode->new_xattrs);
    inode->new_xattrs = kept;
    if (any_lost && checker->kind == PASS_REPAIRS) {
        inode->xattrs = buffer_slice(&kept);
        checker_put_inode(checker, inode);
    }
    checker_commit(checker);
}

static bool load_other(struct tally *tally, uint64_t index, int32_t slot) {
    struct key_space space;
    struct silt_key key = key_of_chunk(tally->inode->ino, index, slot, &space);
    return checker_load(tally->checker, key, &tally->other) == 0;
}

/* How many bytes a chunk may hold. */
static uint64_t room_in(const struct inode *inode, uint64_t index) {
    return min_u64(CHUNK_BYTES, inode->size - min_u64(index * CHUNK_BYTES, inode->size));
}

static bool fits(struct tally *tally, uint64_t index, uint64_t size) {
    if (size > room_in(tally->inode, index))
        return false;
    tally->end = max_u64(tally->end, index * CHUNK_BYTES + max_u64(size, 1));
    return true;
}

static bool list_is_sound(struct tally *tally, uint64_t index, struct slice value) {
    struct patch_list list;
    bool sound = patch_list_decode(value, &list) && load_other(tally, index, SLOT_BASE) &&
                 fits(tally, index, tally->other.size);
    for (int32_t slot = 0; sound && slot < list.count; slot++) {
        struct patch patch = list.patches[slot];
        sound = load_other(tally, index, slot) && tally->other.size == patch.size &&
                fits(tally, index, patch.start + patch.size);
    }
    return sound;
}

static bool chunk_item_is_sound(struct tally *tally, struct item_key key,
                                const struct silt_item *item) {
    const struct inode *inode = tally->inode;
    if (key.number >= inode->dead_first && key.number < inode->dead_end)
        return tally->treatment != SALVAGED;
    if (item->error || key.number >= divide_up(inode->size, CHUNK_BYTES))
        return false;
    if (key.slot == SLOT_BASE)
        return fits(tally, key.number, item->value_size);
    if (key.slot == SLOT_LIST)
        return list_is_sound(tally, key.number, (struct slice){item->value, item->value_size});
    struct patch_list list;
    return load_other(tally, key.number, SLOT_LIST) &&
           patch_list_decode(buffer_slice(&tally->other), &list) && key.slot < list.count;
}

/* Makes one base of what survives, with zeros for a base or a patch that does not. What survives
 * may be from before a truncation. */
static void fold_survivors(struct tally *tally, uint64_t index, struct slice encoded_list) {
    static const uint8_t zeros[CHUNK_BYTES];
    struct patch_list list;
    if (!patch_list_decode(encoded_list, &list))
        return;
    struct buffer whole = {0};
    if (load_other(tally, index, SLOT_BASE))
        bytes_overlay(&whole, 0, buffer_slice(&tally->other));
    for (int32_t slot = 0; slot < list.count; slot++) {
        struct patch patch = list.patches[slot];
        bool survives = load_other(tally, index, slot) && tally->other.size == patch.size;
        bytes_overlay(&whole, patch.start,
                      (struct slice){survives ? tally->other.data : zeros, patch.size});
    }
    struct key_space space;
    checker_fail(tally->checker, buffer_error(&whole));
    silt_batch_put(tally->checker->batch, key_of_chunk(tally->inode->ino, index, SLOT_BASE, &space),
                   whole.data, min_u64(whole.size, room_in(tally->inode, index)));
    buffer_free(&whole);
}

/* Then a bad base is left for the fold to replace. */
static bool has_list_to_fold(struct tally *tally, struct item_key key) {
    return tally->treatment == SALVAGED && key.slot == SLOT_BASE &&
           load_other(tally, key.number, SLOT_LIST);
}

static int tally_item(void *context, const struct silt_item *item) {
    struct tally *tally = context;
    const struct inode *inode = tally->inode;
    if (item->is_gap)
        return 0;
    struct item_key key = key_parse(item->key);
    if (key.kind == ITEM_CHUNK && S_ISREG(inode->mode) && inode->data.size == 0) {
        bool sound = chunk_item_is_sound(tally, key, item);
        tally->bases += sound && key.slot == SLOT_BASE;
        tally->lists += sound && key.slot == SLOT_LIST;
        tally->unsound += !sound;
        if (!sound && tally->treatment == SALVAGED && key.slot == SLOT_LIST && !item->error)
            fold_survivors(tally, key.number, (struct slice){item->value, item->value_size});
        if (!sound && tally->treatment != COUNTED && !has_list_to_fold(tally, key)) {
            checker_delete(tally->checker, item->key);
            checker_commit(tally->checker);
        }
    } else if (!(key.kind == ITEM_INODE && inode->home == HOME_OWN) &&
               !(key.kind == ITEM_XATTR &&
                 contents_has_xattr(inode, key.name, &tally->xattr_names))) {
        contents_drop_stray(tally->checker, inode, item->key);
    }
    return tally->checker->error;
}

static struct tally take_tally(struct checker *checker, const struct inode *inode,
                               enum treatment treatment) {
    struct tally tally = {.checker = checker, .inode = inode, .treatment = treatment};
    checker_scan(checker, inode->ino, tally_item, &tally);
    buffer_free(&tally.other);
    number_map_free(&tally.xattr_names);
    return tally;
}

/* A chunk that was lost with its block would read as a hole, and only the counts can show that. If
 * they add up, then whatever is unsound had been deleted, and it is the tombstone that was lost. */
bool contents_check(struct checker *checker, const struct inode *inode) {
    if (inode->chunk_count == 0 && !bitmap_has(&checker->present, inode->ino))
        return true;
    struct tally tally = take_tally(checker, inode, COUNTED);
    if (tally.bases != inode->chunk_count || tally.lists != inode->patched_count)
        return false;
    if (tally.unsound) {
        checker_problem(checker, REPAIRABLE, &inode->place, "it has chunks that nothing uses");
        take_tally(checker, inode, DELETED);
    }
    return true;
}

/* Folding a chunk leaves its patches unsound, for the next scan. */
uint64_t contents_salvage(struct checker *checker, struct inode *inode) {
    struct tally tally = {.unsound = 1};
    for (uint32_t scans = 0; tally.unsound && scans < SALVAGE_SCANS_MAX; scans++)
        tally = take_tally(checker, inode, SALVAGED);
    inode->chunk_count = tally.bases;
    inode->patched_count = min_u64(tally.lists, tally.bases);
    return tally.end;
}

struct revival {
    struct checker *checker;
    struct buffer *xattrs; /* or null */
};

static int revive_item(void *context, const struct silt_item *item) {
    const struct revival *revival = context;
    struct item_key key = key_parse(item->key);
    if (item->is_stale && key.kind != ITEM_ENTRY) {
        checker_revive(revival->checker, item);
        checker_commit(revival->checker);
    }
    struct buffer *table = revival->xattrs;
    if (table && key.kind == ITEM_XATTR && (!item->error || item->is_stale)) {
        size_t before = table->size;
        xattr_encode(&(struct xattr){key.name, item->value_size, true, {0}}, table);
        if (table->failed || table->size > XATTR_TABLE_MAX_BYTES ||
            !xattr_table_is_valid((struct slice){table->data + before, table->size - before}))
            table->size = before;
    }
    return revival->checker->error;
}

void contents_revive(struct checker *checker, struct inode *inode, bool rebuilt) {
    struct revival revival = {checker, rebuilt ? &inode->stored : NULL};
    checker_scan(checker, inode->ino, revive_item, &revival);
    checker_fail(checker, buffer_error(&inode->stored));
    if (rebuilt)
        inode->xattrs = buffer_slice(&inode->stored);
}
