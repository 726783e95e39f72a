/* The new table has the attributes that stay as they are, and then the member's others. */
#include "meta/bulk/extract_xattrs.h"

#include <errno.h>
#include <stdlib.h>

#include "meta/item/member.h"
#include "meta/item/xattr_table.h"
#include "meta/xattr/acl.h"
#include "meta/xattr/xattr.h"

struct wanted {
    struct slice name, value; /* both lie in the member */
    bool is_there;
};

struct rewrite {
    struct update *update;
    uint64_t ino;
    struct buffer list; /* of what is wanted, by name */
    struct buffer table, value;
    bool differs;
    int outage; /* or 0 */
};

static int compare_names(const void *a, const void *b) {
    return slice_compare(((const struct wanted *)a)->name, ((const struct wanted *)b)->name);
}

static int compare_names_then_order(const void *a, const void *b) {
    const struct wanted *x = a, *y = b;
    int order = compare_names(x, y);
    return order ? order : (x->name.data > y->name.data) - (x->name.data < y->name.data);
}

/* Of those with one name, the last counts. An ACL that says no more than the mode is not stored. */
static int list_wanted(struct buffer *list, struct slice xattrs) {
    struct wanted each = {0};
    for (struct cursor cursor = cursor_over(xattrs);
         member_xattr_next(&cursor, &each.name, &each.value);) {
        int error = xattr_check(each.name, each.value);
        if (error)
            return error;
        buffer_put_bytes(list, &each, sizeof each);
    }
    struct wanted *all = (struct wanted *)(void *)list->data;
    size_t count = list->size / sizeof *all, kept = 0;
    if (count)
        qsort(all, count, sizeof *all, compare_names_then_order);
    for (size_t i = 0; i < count; i++) {
        bool is_repeated = i + 1 < count && compare_names(&all[i], &all[i + 1]) == 0;
        if (!is_repeated && !(slice_equal(all[i].name, slice_of_text(ACL_ACCESS_NAME)) &&
                              acl_is_minimal(all[i].value)))
            all[kept++] = all[i];
    }
    list->size = kept * sizeof *all;
    return buffer_error(list);
}

static struct wanted *find_wanted(const struct buffer *list, struct slice name) {
    size_t count = list->size / sizeof(struct wanted);
    return count ? bsearch(&(struct wanted){.name = name}, list->data, count, sizeof(struct wanted),
                           compare_names)
                 : NULL;
}

/* A damaged value differs, like any other. */
static bool has_value(struct rewrite *rewrite, const struct xattr *old, struct slice value) {
    struct key_space space;
    if (old->size != value.size || !old->is_external)
        return old->size == value.size && slice_equal(old->value, value);
    int error = item_load(rewrite->update->meta, key_of_xattr(rewrite->ino, old->name, &space),
                          &rewrite->value);
    rewrite->outage = is_out_of_reach(error) ? error : 0;
    return !error && slice_equal(buffer_slice(&rewrite->value), value);
}

static void keep_or_drop(struct rewrite *rewrite, const struct xattr *old) {
    struct wanted *wanted = find_wanted(&rewrite->list, old->name);
    if (wanted && has_value(rewrite, old, wanted->value)) {
        wanted->is_there = true;
        xattr_encode(old, &rewrite->table);
        return;
    }
    struct key_space space;
    if (old->is_external)
        silt_batch_delete(rewrite->update->batch, key_of_xattr(rewrite->ino, old->name, &space));
    rewrite->differs = true;
}

static int add(struct rewrite *rewrite, struct slice name, struct slice value) {
    const struct wanted *wanted = find_wanted(&rewrite->list, name);
    if (!wanted || wanted->is_there || wanted->name.data != name.data)
        return 0;
    struct key_space space;
    bool is_external = xattr_needs_item(value.size, rewrite->table.size);
    xattr_encode(&(struct xattr){name, value.size, is_external, value}, &rewrite->table);
    if (is_external)
        silt_batch_put(rewrite->update->batch, key_of_xattr(rewrite->ino, name, &space), value.data,
                       value.size);
    rewrite->differs = true;
    return rewrite->table.size > XATTR_TABLE_MAX_BYTES ? -E2BIG : 0;
}

int extract_xattrs(struct update *update, struct inode *inode, struct slice xattrs) {
    struct rewrite rewrite = {.update = update, .ino = inode->ino};
    int error = list_wanted(&rewrite.list, xattrs);
    struct xattr old;
    for (struct cursor table = cursor_over(inode->xattrs); !error && xattr_next(&table, &old);) {
        keep_or_drop(&rewrite, &old);
        error = rewrite.outage;
    }
    struct slice name, value;
    for (struct cursor cursor = cursor_over(xattrs);
         !error && member_xattr_next(&cursor, &name, &value);)
        error = add(&rewrite, name, value);
    buffer_free(&rewrite.list);
    buffer_free(&rewrite.value);
    buffer_free(&inode->new_xattrs);
    inode->new_xattrs = rewrite.table;
    inode->xattrs = buffer_slice(&rewrite.table);
    if (!error)
        error = buffer_error(&rewrite.table);
    return error ? error : rewrite.differs;
}
