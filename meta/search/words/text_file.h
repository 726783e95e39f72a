/* Reading a file as text, with no reference to it and while it may be changing. */
#ifndef SILTFS_SEARCH_TEXT_FILE_H
#define SILTFS_SEARCH_TEXT_FILE_H

#include "meta/core/volume.h"
#include "meta/search/words/decode.h"

/* Start it zeroed. It can be opened any number of times. */
struct text_file {
    struct meta *meta;
    struct place subject;
    struct inode inode; /* or a link */
    uint64_t ino, size, offset;

    /* Differs between two versions of a file. It turns to 0 if the text is not all of one. */
    uint64_t stamp;

    struct decoder decoder;
    size_t carried; /* bytes at the front of `raw`, of a character that is not yet whole */
    size_t taken;
    uint8_t raw[CHUNK_BYTES + 4];
};

/* -ENOENT unless the subject is a regular file, or a link to one. Damage counts as absence. */
int text_open(struct text_file *file, struct meta *meta, const struct place *subject);

/* Returns 1 with some text, or 0 at the size that it had, where it stops being text, or if it has
 * gone. */
int text_next(struct text_file *file, struct slice *text);

void text_destroy(struct text_file *file);

#endif
