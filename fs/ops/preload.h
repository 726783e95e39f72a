/* Which files may be preloaded, and what requests must do about it.
 *
 * We hear of no open and no mapping, so a file that the kernel has ever had pages of may have dirty
 * ones. Such a file is *touched*, and so is one that is about to change. Invariants:
 * 1. Only an untouched file is preloaded, which touches it. The preload holds a reference, so the
 *    file stays touched even if the kernel forgets it and finds it again meanwhile.
 * 2. A request first touches its file and then revokes. A preload first begins and then touches. So
 *    one of them sees the other.
 * 3. A write through the page cache changes pages before its WRITE is sent. But the kernel
 *    *announces* an inode's first change by asking for its capabilities, and that waits.
 * 4. The announcement is lost if its sender is killed before we read it, and is not repeated. A
 *    change that may then have met a preload is refused with EINTR, and can be made again.
 * 5. A direct write touches nothing. It counts a preload as a read, and drops its pages afterwards.
 * 6. Whatever changes a file behind the kernel's back sends a notice, and that revokes too. */
#ifndef SILTFS_PRELOAD_H
#define SILTFS_PRELOAD_H

#include <stdint.h>

struct mount;

/* These two start and stop all reading ahead. Stop it once no requests are being served. */
int preload_start(struct mount *mount, uint64_t cache_bytes);
void preload_stop(struct mount *mount);

/* Call it before a READ is answered. */
void preload_give_way(struct mount *mount, uint64_t node);

/* Call it before a GETXATTR is answered. */
void preload_note_xattr(struct mount *mount, uint64_t node, const char *name);

/* Call one of these before changing a file's contents or size. They return 0 or -EINTR. */
int preload_admit_change(struct mount *mount, uint64_t node);
int preload_admit_cached_write(struct mount *mount, uint64_t node);

#endif
