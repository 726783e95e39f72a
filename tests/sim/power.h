/* What a power cut leaves of a directory tree. Each directory has the entries that it had when it
 * was last synced, or those that it has now. So it is for each file's size, and for each of its
 * pages. */
#ifndef SILTFS_SIM_POWER_H
#define SILTFS_SIM_POWER_H

/* Of a file or a directory. */
void power_note_sync(int file);
void power_note_sync_at(const char *path);

/* One that moves between directories counts as a sync of both, so that it is atomic. */
void power_note_rename(const char *from, const char *to);

/* Replaces the tree with what is left of it. */
void power_cut(const char *directory);

void power_forget(void);

#endif
