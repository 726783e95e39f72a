/* Which files may be preloaded, and what requests must do about it.
 *
 * We hear of no open and no mapping, so a file that the kernel has ever had pages of may have dirty
 * ones. Such a file is *touched*, and so is one that is about to change. Invariants:
 * 1. Only an untouched file is preloaded, which touches it.
 * 2. A request first touches its file and then revokes. A preload first begins and then touches. So
 *    one of them sees the other.
 * 3. A write through the page cache changes pages before its WRITE is sent. But before an inode's
 *    first, the kernel asks for its capabilities, in order to clear them. That stands for the
 * write.
 * 4. A direct write touches nothing. It counts a preload as a read, and drops its pages afterwards.
 * 5. Whatever changes a file behind the kernel's back sends a notice, and that revokes too. */
#ifndef SILTFS_PRELOAD_H
#define SILTFS_PRELOAD_H

#include <stdint.h>

struct mount;

/* These two start and stop all reading ahead. Stop it once no requests are being served. */
int preload_start(struct mount *mount, uint64_t cache_bytes);
void preload_stop(struct mount *mount);

/* Call it before a READ is answered. */
void preload_give_way(struct mount *mount, uint64_t node);

/* Call it before a file's contents or size are changed. The request must hold no page locked. */
void preload_forbid(struct mount *mount, uint64_t node);

/* Call these before a GETXATTR is answered, and for a WRITE through the page cache. */
void preload_note_xattr(struct mount *mount, uint64_t node, const char *name);
void preload_note_cached_write(struct mount *mount, uint64_t node);

#endif
