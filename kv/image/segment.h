/* A segment is one append-only stream of bytes, such as a log or a table, laid over page-aligned
 * extents. Its id is never reused and salts its checksums, so what an earlier owner left in the
 * same space cannot pass for its own.
 *
 * Segments are reference-counted, and the last reference frees the space. */
#ifndef SILT_SEGMENT_H
#define SILT_SEGMENT_H

#include "kv/image/image.h"

struct segment;

/* Makes an empty segment, or returns null. */
struct segment *segment_new(struct image *image);
struct segment *segment_retain(struct segment *segment);
void segment_release(struct segment *segment);

uint64_t segment_id(const struct segment *segment);
uint64_t segment_size(const struct segment *segment);
struct image *segment_image(const struct segment *segment);

/* Lengthens a segment that no other thread can see yet, leaving `reserve_bytes` free. */
int segment_grow(struct segment *segment, uint64_t size, uint64_t reserve_bytes);

/* Grows it by `bytes`, and writes them. */
int segment_append(struct segment *segment, struct slice bytes);

/* Frees the end. Other threads may go on reading the rest. It cannot grow afterwards. */
void segment_shrink(struct segment *segment, uint64_t size);

/* Says that what the next shrink frees may have holes. Unwritten space loses its backing when an
 * image is closed or copied. */
void segment_mark_sparse(struct segment *segment);

/* A note for whoever moves values, kept until closing: this one is not worth trying again. */
bool segment_is_unreadable(const struct segment *segment);
void segment_mark_unreadable(struct segment *segment);

/* Lets the device drop the whole pages in [offset, end), though the segment keeps its place. */
void segment_discard(const struct segment *segment, uint64_t offset, uint64_t end);

int segment_read(const struct segment *segment, uint64_t offset, void *data, size_t size);
int segment_write(const struct segment *segment, uint64_t offset, struct slice bytes);

/* The same, for one of a long run of small writes. It may spoil the rest of the segment. */
int segment_write_tail(const struct segment *segment, uint64_t offset, struct slice bytes);

void segment_announce(const struct segment *segment, uint64_t offset, uint64_t size);

/* Replaces the buffer's contents. */
int segment_load(const struct segment *segment, uint64_t offset, uint64_t size, struct buffer *out);

/* For the checksum of a structure that starts at `offset`. */
uint64_t segment_salt(const struct segment *segment, uint64_t offset);

/* Reports that `what`, which starts at `offset`, is damaged. */
void segment_report_damage(const struct segment *segment, uint64_t offset, const char *what);

/* Where on the device its first byte lies, and where its highest page ends. Both 0 if it is empty.
 */
uint64_t segment_device_start(const struct segment *segment);
uint64_t segment_device_end(const struct segment *segment);

void segment_encode(const struct segment *segment, struct buffer *out);

/* Adds the segment's extents to `used`. Returns null, and fails the cursor if it is at fault. */
struct segment *segment_decode(struct image *image, struct cursor *cursor, struct buffer *used);

#endif
