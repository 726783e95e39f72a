/* Listing what a later state changes. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/follow/news_private.h"

/* Past this, dropping all that is cached is cheaper than reading on. */
enum { LISTS_MAX_BYTES = 32 << 20, ENOUGH = 1 };

void news_add_entry(struct news *news, uint64_t parent, struct slice name,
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

void news_add_inode(struct news *news, uint64_t ino) {
    size_t count = numbers_count(&news->inos);
    if (count == 0 || numbers_of(&news->inos)[count - 1] != ino)
        numbers_add(&news->inos, ino);
}

int news_check_memory(const struct news *news) {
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
        news_add_entry(news, item->key.group, key.name, is_whole ? &inode : &(struct inode){0});
    } else if (item->key.group != SYSTEM_GROUP) {
        news_add_inode(news, item->key.group);
    }
    news->is_sweeping = news->entries.size + news->names.size + news->inos.size > LISTS_MAX_BYTES;
    return news->is_sweeping ? ENOUGH : news_check_memory(news);
}

/* Damage must not keep a follower from the rest of the news. */
static int list_changes(struct news *news) {
    int result = silt_changes(news->live->db, news->later->at, news->since, (struct silt_place){0},
                              SILT_SCAN_SMALL_VALUES, note_change, news);
    news->is_sweeping |= result == -EIO;
    return result < 0 && result != -EIO ? result : news_check_memory(news);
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
