/* What has been gathered. Telling reads only what applying leaves alone, or else has set by then.
 */
#ifndef SILTFS_NEWS_PRIVATE_H
#define SILTFS_NEWS_PRIVATE_H

#include "meta/base/number_map.h"
#include "meta/core/volume.h"
#include "meta/follow/news.h"

/* An entry that was written or removed. Its name is in the news's `names`. */
struct entry_change {
    uint64_t parent;
    uint64_t ino; /* or 0 */
    size_t name_offset;
    uint8_t name_size;
    bool is_link, is_directory;
    bool was_in_place; /* the inode's node named this entry already, when the news was applied */
};

struct news {
    struct meta *live, *later;
    uint64_t since;
    bool lacks_deletions;
    bool is_sweeping; /* the lists do not tell all, so everything counts as changed */

    struct buffer entries, names;
    struct buffer inos; /* that have changed in some other item */

    atomic_bool is_applied;
    struct buffer departed; /* referenced inodes that have left their entries */
};

static inline size_t entry_change_count(const struct news *news) {
    return news->entries.size / sizeof(struct entry_change);
}

static inline struct entry_change *entry_change_at(const struct news *news, size_t index) {
    return (struct entry_change *)(void *)news->entries.data + index;
}

static inline struct slice entry_change_name(const struct news *news,
                                             const struct entry_change *change) {
    return (struct slice){news->names.data + change->name_offset, change->name_size};
}

/* An inode number of 0 stands for none. The third tells whether the first two have failed. */
void news_add_entry(struct news *news, uint64_t parent, struct slice name,
                    const struct inode *inode);
void news_add_inode(struct news *news, uint64_t ino);
int news_check_memory(const struct news *news);

/* Whether an inode, or anything in it, can be in a cache. */
static inline bool is_watched(struct meta *live, uint64_t ino) {
    return ino == META_ROOT || meta_is_referenced(live, ino);
}

/* Whether the entry's inode is referenced, and its node names that entry. */
bool entry_change_is_in_place(const struct news *news, const struct entry_change *change);

#endif
