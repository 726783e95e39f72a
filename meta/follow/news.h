/* Following another host: what a later state means for the inodes that are referenced, and for
 * whoever caches them.
 *
 * Only the later state is needed, since the writer may have deleted the objects of the present one.
 * Directories that are newer than the present are left unread, since nothing of them can be cached.
 *
 * News is gathered, completed and applied, by one thread at a time, before any more is gathered.
 * Telling may go on beside that. */
#ifndef SILTFS_NEWS_H
#define SILTFS_NEWS_H

#include "meta/bulk/bulk.h"

struct news;

/* Returns 1 if there is any. Unless the live tree `is_cached`, its changes are not read. */
int news_gather(struct meta *live, enum silt_look how, bool is_cached, struct news **news);

/* Finds the removals that have left no trace in the store, by looking up the names of referenced
 * inodes again. Names that are looked up from now on, until it is applied, must not be cached. Nor
 * may any be cached for long of which meta_may_have_other_names is true. */
int news_complete(struct news *news);

/* Makes the later state the present, between two operations. It reads nothing. */
void news_apply(struct news *news);

/* Tells of the names that change, and then of the inodes. Do so once it is applied. Doing it before
 * that too lets the changes show at one moment. */
void news_tell(const struct news *news, const struct bulk_observer *observer);

/* Tells of the inodes alone, which reads nothing. */
void news_tell_of_inodes(const struct news *news, const struct bulk_observer *observer);

/* Whether anything at all may have changed, as after a rollback. Once it is applied, the second
 * must then be called until it succeeds. It tells of every referenced inode, and of all names in
 * them. */
bool news_is_sweeping(const struct news *news);
int news_tell_everything(struct meta *live, const struct bulk_observer *observer);

/* Accepts null. */
void news_free(struct news *news);

#endif
