/* Listing what a later state changes. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/follow/news_private.h"

/* Past this, dropping all that is cached is cheaper than reading on. */
enum { LISTS_MAX_BYTES = 32 << 20, ENOUGH = 1 };

/* An inode number of 0 stands for none. */
static void add_entry(struct news *news, uint64_t parent, struct slice name,
                      const struct inode *inode) {
    struct entry_change change = {parent,
                                  inode->ino,
                                  news->names.size,
                                  (uint8_t)name.size,
                                  inode->home == HOME_OWN,
                                  S_ISDIR(inode->mode),
                                  false};
    buffer_put_bytes(&news->entries, &change, sizeof change);
    buffer_put_bytes(&news->names, name.data, name.size);
}

static void add_inode(struct news *news, uint64_t ino) {
    size_t count = numbers_count(&news->inos);
    if (count == 0 || numbers_of(&news->inos)[count - 1] != ino)
        numbers_add(&news->inos, ino);
}

static int check_memory(const struct news *news) {
    return news->entries.failed || news->names.failed || news->inos.failed ? -ENOMEM : 0;
}

/* An entry that is damaged counts as removed, so that the next lookup meets the damage. */
static int note_change(void *context, const struct silt_item *item) {
    struct news *news = context;
    if (news->live->files && item->key.group >= news->live->next_ino)
        return ENOUGH;
    struct item_key key = key_parse(item->key);
    struct inode inode = {0};
    if (key.kind == ITEM_ENTRY) {
        bool is_whole = !item->is_deleted && !item->error &&
                        inode_decode((struct slice){item->value, item->value_size}, &inode);
        add_entry(news, item->key.group, key.name, is_whole ? &inode : &(struct inode){0});
    } else if (item->key.group != SYSTEM_GROUP) {
        add_inode(news, item->key.group);
    }
    news->is_sweeping = news->entries.size + news->names.size + news->inos.size > LISTS_MAX_BYTES;
    return news->is_sweeping ? ENOUGH : check_memory(news);
}

/* Damage must not keep a follower from the rest of the news. */
static int list_changes(struct news *news) {
    int result = silt_changes(news->live->db, news->later->at, news->since, (struct silt_place){0},
                              SILT_SCAN_SMALL_VALUES, note_change, news);
    news->is_sweeping |= result == -EIO;
    return result < 0 && result != -EIO ? result : check_memory(news);
}

int news_gather(struct meta *live, enum silt_look how, bool is_cached, struct news **news) {
    struct silt_news found;
    int result = silt_look_ahead(live->db, how, &found);
    if (result <= 0)
        return result;
    struct news *made = malloc(sizeof *made);
    if (!made) {
        silt_snapshot_close(found.at);
        return -ENOMEM;
    }
    *made = (struct news){.live = live,
                          .since = found.since,
                          .lacks_deletions = is_cached && found.lacks_deletions,
                          .is_sweeping = is_cached && found.is_rolled_back};
    int error = volume_open_at(live, found.at, &made->later);
    if (!error && is_cached && !made->is_sweeping)
        error = list_changes(made);
    if (error)
        news_free(made);
    else
        *news = made;
    return error ? error : 1;
}

void news_free(struct news *news) {
    if (!news)
        return;
    meta_close(news->later);
    buffer_free(&news->entries);
    buffer_free(&news->names);
    buffer_free(&news->inos);
    buffer_free(&news->departed);
    free(news);
}

/* ---- Removals that have left no trace ----
 *
 * A removal rewrites its directory, and that much is always among the changes. So the suspects are
 * the inodes in directories that have changed, then those in directories found missing, and so on.
 * Files that have had several names could have been anywhere. */

struct inquiry {
    struct news *news;
    bool is_first_round;
    struct number_map directories;
    struct buffer suspects; /* varint inode, varint parent or 0, u8 is a directory, string name */
};

static void note_suspect(void *context, const struct node_summary *node) {
    struct inquiry *inquiry = context;
    bool is_in_entry = node->home == HOME_ENTRY;
    if (is_in_entry
            ? !inquiry->news->is_sweeping && !bitmap_has(&inquiry->directories, node->parent)
            : node->home != HOME_OWN || !inquiry->is_first_round)
        return;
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
            add_inode(news, ino);
        return is_unrelated_to_bytes(error) ? error : 0;
    }
    struct inode inode = {0};
    int error = entry_load(news->later, parent, name, &inode);
    if (error || inode.ino != ino)
        add_entry(news, parent, name, error ? &(struct inode){0} : &inode);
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
    int error = buffer_error(&inquiry->suspects);
    for (struct cursor left = cursor_over(buffer_slice(&inquiry->suspects)); !error && left.left;)
        error = question(inquiry, &left);
    return error ? error : check_memory(inquiry->news);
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
    buffer_free(&inquiry.suspects);
    return error;
}
