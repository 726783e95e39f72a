/* Finding the removals that have left no trace, because a merge has dropped their tombstones.
 *
 * A removal rewrites its directory, and that much is always among the changes. So the suspects are
 * the inodes in directories that have changed, then those in directories found missing, and so on.
 * Files that have had several names could have been anywhere. */
#include <errno.h>

#include "kv/base/bits.h"
#include "meta/follow/news_private.h"

/* ---- Accounts ----
 *
 * A directory's size is its number of entries. If the listed changes explain its new size, nothing
 * else has left it, and its files need not be looked up. That takes the present state, so it is
 * only a saving, and ends at the first failure. */

/* Those that were listed from the store are in order. */
static size_t first_change_from(const struct news *news, uint64_t parent) {
    size_t low = 0;
    for (size_t high = entry_change_count(news); low < high;) {
        size_t middle = (low + high) / 2;
        if (entry_change_at(news, middle)->parent < parent)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* -ENOENT if the directory is gone. */
static int load_later_size(const struct news *news, uint64_t ino, uint64_t *size) {
    struct inode inode = {0};
    struct place place;
    int error = ino == META_ROOT ? inode_load(news->later, ino, &inode)
                                 : place_load(news->later, ino, &place);
    if (!error && ino != META_ROOT)
        error = entry_load(news->later, place.parent, place_name(&place), &inode);
    error = error || inode.ino == ino ? error : -ENOENT;
    *size = inode.size;
    inode_release(&inode);
    return error;
}

static int count_entry(struct meta *meta, uint64_t parent, struct slice name, uint64_t *count) {
    int error = silt_get_at(meta->db, meta->at, key_of_entry(parent, name), NULL);
    *count += !error;
    return error == -ENOENT ? 0 : error;
}

/* Returns 1 if it adds up. It makes no more lookups than the suspects would take. */
static int check_account(const struct news *news, uint64_t ino, uint64_t suspects) {
    size_t first = first_change_from(news, ino), end = first_change_from(news, ino + 1);
    if (2 * (end - first + 1) >= suspects)
        return 0;
    struct stat old;
    uint64_t new_size, names_before = 0, names_after = 0;
    int error = load_later_size(news, ino, &new_size);
    if (error)
        return error == -ENOENT ? 0 : error;
    error = meta_getattr(news->live, ino, &old);
    for (size_t i = first; !error && i < end; i++) {
        struct slice name = entry_change_name(news, entry_change_at(news, i));
        error = count_entry(news->live, ino, name, &names_before);
        error = error ? error : count_entry(news->later, ino, name, &names_after);
    }
    return error ? error : (uint64_t)old.st_size - names_before == new_size - names_after;
}

static void acquit(const struct news *news, const struct number_map *suspect_counts,
                   struct number_map *acquitted) {
    int result = 0;
    for (size_t i = 0; result >= 0 && i < suspect_counts->capacity; i++) {
        struct number_slot slot = suspect_counts->slots[i];
        result = slot.value ? check_account(news, slot.key, slot.value) : 0;
        if (result > 0)
            bitmap_add(acquitted, slot.key);
    }
}

/* ---- Looking the suspects up ---- */

struct inquiry {
    struct news *news;
    bool is_first_round;
    struct number_map directories;
    struct number_map suspect_counts, acquitted; /* both by directory */
    struct buffer suspects; /* varint inode, varint parent or 0, u8 is a directory, string name */
};

static void note_suspect(void *context, const struct node_summary *node) {
    struct inquiry *inquiry = context;
    bool is_in_entry = node->home == HOME_ENTRY;
    if (is_in_entry
            ? !inquiry->news->is_sweeping && !bitmap_has(&inquiry->directories, node->parent)
            : node->home != HOME_OWN || !inquiry->is_first_round)
        return;
    if (is_in_entry && !node->is_directory && inquiry->is_first_round &&
        !inquiry->news->is_sweeping)
        number_map_set(&inquiry->suspect_counts, node->parent,
                       number_map_get(&inquiry->suspect_counts, node->parent) + 1);
    buffer_put_varint(&inquiry->suspects, node->ino);
    buffer_put_varint(&inquiry->suspects, is_in_entry ? node->parent : 0);
    buffer_put_u8(&inquiry->suspects, node->is_directory);
    buffer_put_string(&inquiry->suspects, is_in_entry ? node->name : (struct slice){0});
}

static int question(struct inquiry *inquiry, struct cursor *suspects) {
    struct news *news = inquiry->news;
    uint64_t ino = cursor_varint(suspects), parent = cursor_varint(suspects);
    bool is_directory = cursor_u8(suspects);
    struct slice name = cursor_string(suspects, META_NAME_MAX);
    if (!parent) {
        int error = silt_get_at(news->later->db, news->later->at, key_of_inode(ino), NULL);
        if (error == -ENOENT)
            news_add_inode(news, ino);
        return is_unrelated_to_bytes(error) ? error : 0;
    }
    if (!is_directory && bitmap_has(&inquiry->acquitted, parent))
        return 0;
    struct inode inode = {0};
    int error = entry_load(news->later, parent, name, &inode);
    if (error || inode.ino != ino)
        news_add_entry(news, parent, name, error ? &(struct inode){0} : &inode);
    if ((error || inode.ino != ino) && is_directory && !news->is_sweeping)
        bitmap_add(&inquiry->directories, ino);
    inode_release(&inode);
    return is_unrelated_to_bytes(error) ? error : 0;
}

static int inquire(struct inquiry *inquiry) {
    buffer_reset(&inquiry->suspects, 0);
    if (inquiry->directories.failed)
        return -ENOMEM;
    node_table_visit(inquiry->news->live->nodes, note_suspect, inquiry);
    number_map_free(&inquiry->directories);
    inquiry->is_first_round = false;
    acquit(inquiry->news, &inquiry->suspect_counts, &inquiry->acquitted);
    number_map_free(&inquiry->suspect_counts);
    int error = buffer_error(&inquiry->suspects);
    for (struct cursor left = cursor_over(buffer_slice(&inquiry->suspects)); !error && left.left;)
        error = question(inquiry, &left);
    return error ? error : news_check_memory(inquiry->news);
}

int news_complete(struct news *news) {
    if (!news->is_sweeping && (!news->lacks_deletions || news->entries.size + news->inos.size == 0))
        return 0;
    struct inquiry inquiry = {.news = news, .is_first_round = true};
    for (size_t i = 0; i < entry_change_count(news); i++) {
        if (entry_change_at(news, i)->is_directory)
            bitmap_add(&inquiry.directories, entry_change_at(news, i)->ino);
    }
    if (numbers_count(&news->inos) > 0 && numbers_of(&news->inos)[0] == META_ROOT)
        bitmap_add(&inquiry.directories, META_ROOT);
    int error;
    do
        error = inquire(&inquiry);
    while (!error && (inquiry.directories.count > 0 || inquiry.directories.failed));
    number_map_free(&inquiry.directories);
    number_map_free(&inquiry.acquitted);
    buffer_free(&inquiry.suspects);
    return error;
}
