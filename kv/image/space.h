/* The allocator of device space. It is never stored: what the manifest does not use is free.
 *
 * Free space is either held, meaning that the device has promised that writing it will succeed, or
 * discarded. Allocation only ever hands out held space, and can be told to leave some behind. That
 * reserve is what lets deletes and merges go on when the image, or the disk under it, is full.
 *
 * Releasing and space_usage may be done by any thread, the rest by one at a time. */
#ifndef SILT_SPACE_H
#define SILT_SPACE_H

#include "kv/device/device.h"
#include "kv/image/extents.h"

enum { PAGE_BYTES = 4096 };

struct space;

struct space_usage {
    uint64_t allocated_bytes;
    uint64_t held_bytes;
    uint64_t free_bytes; /* held, plus what could be */
    uint64_t end;        /* of its bounds */
};

/* `used` lists the extents in use, and is sorted by this call. -EBADMSG if they overlap or stray
 * outside `bounds`. */
int space_new(struct device *device, struct extent bounds, struct buffer *used,
              struct space **space);
void space_free(struct space *space);

/* Appends `size` bytes' worth of ascending extents to the empty `list`, leaving at least
 * `reserve_bytes` held. Prefers long extents, and low ones. */
int space_allocate(struct space *space, uint64_t size, uint64_t reserve_bytes, struct buffer *list);

/* Takes back an allocated extent. If memory is short, it is lost until the next opening. */
void space_release(struct space *space, struct extent extent);

/* The same, for an extent that may have holes, and so cannot count as held. */
void space_release_sparse(struct space *space, struct extent extent);

/* Holds more, until `size` bytes are held. */
int space_hold(struct space *space, uint64_t size);

/* Discards all but `keep_bytes` of the held space, highest first. */
void space_trim(struct space *space, uint64_t keep_bytes);

/* Lets the device end where the last allocated or held extent does. */
void space_shrink_device(struct space *space);

/* At opening: holds up to `size` bytes, even if the host has none to give, by finding the free
 * space that the device has kept. */
void space_hold_leftovers(struct space *space, uint64_t size);

/* Discards whatever is free but not held: after a crash the device may still be holding it. */
void space_discard_leftovers(struct space *space);

struct space_usage space_usage(struct space *space);

/* Puts what is free past `offset`, now or later, out of reach. */
void space_fence(struct space *space, uint64_t offset);

/* Whether nothing past the fence is allocated. */
bool space_is_clear_past_fence(struct space *space);

/* Takes any fence away, and moves the end. It may move back only to a fence that is clear. */
int space_set_end(struct space *space, uint64_t end);

#endif
