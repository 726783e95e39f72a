/* Finding the file in a stream's base that a changed file is most like: its former self, or else
 * whatever had its path. */
#ifndef SILTFS_SOURCE_H
#define SILTFS_SOURCE_H

#include "meta/base/string_map.h"
#include "meta/version/pair.h"

/* Set the two versions, and zero the rest. */
struct sources {
    struct meta *base, *snapshot;
    struct string_map former;      /* from an inode to its place in the base */
    struct string_map present;     /* and in the snapshot */
    struct number_map directories; /* from one in the snapshot to its like in the base */
    struct buffer scratch;
    int outage; /* or 0 */
};

/* Looks through the changed entries. A file's contents may come before its entry in the stream. */
int sources_gather(struct sources *sources);
void sources_destroy(struct sources *sources);

/* Loads the source of an inode, whose place may be unknown. -ENOENT if it has none. */
int sources_find(struct sources *sources, uint64_t ino, const struct place *place,
                 struct inode *source);

/* The key that a source was found by. */
static inline struct silt_key source_key(const struct inode *source) {
    return source->place.name_size ? place_key(&source->place) : key_of_inode(source->ino);
}

/* The receiver's half. -ENOENT if the key is not a regular file's. */
int source_load(struct meta *base, struct silt_key key, struct inode *source);

/* Passes an error on. A source can be done without, but a send that went on past one that is out of
 * reach would wait as long again for each of the others. So that sets `outage`. */
int sources_note(struct sources *sources, int error);

#endif
