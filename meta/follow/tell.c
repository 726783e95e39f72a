/* Telling a cache what to drop. */
#include <errno.h>

#include "kv/base/bits.h"
#include "meta/follow/news_private.h"

static void tell_name(const struct bulk_observer *observer, uint64_t parent, struct slice name) {
    char text[META_NAME_MAX + 1] = "";
    memcpy(text, name.data, name.size);
    observer->entry_changed(observer->context, parent, text);
}

static void tell_inodes(struct meta *live, const struct buffer *inos,
                        const struct bulk_observer *observer) {
    for (size_t i = 0; i < numbers_count(inos); i++) {
        if (is_watched(live, numbers_of(inos)[i]))
            observe_inode(observer, numbers_of(inos)[i], true);
    }
}

/* The cache may be about to get an inode that it does not have yet, from a lookup in the old state.
 * Telling of the name waits for that lookup. */
static void tell_names(const struct news *news, bool is_applied,
                       const struct bulk_observer *observer) {
    for (size_t i = 0; i < entry_change_count(news); i++) {
        const struct entry_change *change = entry_change_at(news, i);
        if (!is_watched(news->live, change->parent))
            continue;
        bool is_in_place =
            is_applied ? change->was_in_place : entry_change_is_in_place(news, change);
        if (!is_in_place || !observe_inode(observer, change->ino, false))
            tell_name(observer, change->parent, entry_change_name(news, change));
    }
}

static void tell_listed_inodes(const struct news *news, bool is_applied,
                               const struct bulk_observer *observer) {
    for (size_t i = 0; i < entry_change_count(news); i++) {
        if (meta_is_referenced(news->live, entry_change_at(news, i)->ino))
            observe_inode(observer, entry_change_at(news, i)->ino, true);
    }
    tell_inodes(news->live, &news->inos, observer);
    if (is_applied)
        tell_inodes(news->live, &news->departed, observer);
}

void news_tell(const struct news *news, const struct bulk_observer *observer) {
    bool is_applied = news->is_applied;
    tell_names(news, is_applied, observer);
    tell_listed_inodes(news, is_applied, observer);
}

bool news_is_sweeping(const struct news *news) {
    return news->is_sweeping;
}

/* ---- Everything ---- */

enum { BATCH_NAMES = 1024, FULL = 1 };

struct census {
    bool is_of_directories;
    struct buffer inos;
};

static void count_node(void *context, const struct node_summary *node) {
    struct census *census = context;
    if (node->is_directory || !census->is_of_directories)
        numbers_add(&census->inos, node->ino);
}

static int take_census(struct meta *live, struct census *census) {
    numbers_add(&census->inos, META_ROOT);
    node_table_visit(live->nodes, count_node, census);
    return buffer_error(&census->inos);
}

static int tell_all_inodes(struct meta *live, const struct bulk_observer *observer) {
    struct census all = {0};
    int error = take_census(live, &all);
    tell_inodes(live, &all.inos, observer);
    buffer_free(&all.inos);
    return error;
}

void news_tell_of_inodes(const struct news *news, const struct bulk_observer *observer) {
    if (news->is_sweeping)
        tell_all_inodes(news->live, observer);
    else
        tell_listed_inodes(news, news->is_applied, observer);
}

/* A scan's visitor should not wait, as telling may. */
struct name_batch {
    struct buffer names;
    size_t count;
    uint64_t resume;
};

static int add_name(void *context, const struct silt_item *item) {
    struct name_batch *batch = context;
    struct item_key key = key_parse(item->key);
    if (key.kind == ITEM_ENTRY)
        buffer_put_string(&batch->names, key.name);
    batch->resume = item->resume;
    return ++batch->count % BATCH_NAMES == 0 ? FULL : 0;
}

static int tell_directory(struct meta *live, uint64_t ino, const struct bulk_observer *observer) {
    struct name_batch batch = {0};
    int result = FULL;
    while (result == FULL) {
        buffer_reset(&batch.names, 0);
        result = silt_scan(live->db, ino, batch.resume, SILT_SCAN_KEYS, add_name, &batch);
        result = batch.names.failed ? -ENOMEM : result;
        for (struct cursor left = cursor_over(buffer_slice(&batch.names));
             result != -ENOMEM && left.left;)
            tell_name(observer, ino, cursor_string(&left, META_NAME_MAX));
    }
    buffer_free(&batch.names);
    return is_unrelated_to_bytes(result) ? result : 0;
}

int news_tell_everything(struct meta *live, const struct bulk_observer *observer) {
    struct census directories = {.is_of_directories = true};
    int error = tell_all_inodes(live, observer);
    if (!error)
        error = take_census(live, &directories);
    for (size_t i = 0; !error && i < numbers_count(&directories.inos); i++)
        error = tell_directory(live, numbers_of(&directories.inos)[i], observer);
    buffer_free(&directories.inos);
    return error;
}
