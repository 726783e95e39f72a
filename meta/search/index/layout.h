/* Where the index lies in the store, and the encoding of its small items. A document is one version
 * of a text file, or one name of a hard-linked file. A subject is the key of the file system's item
 * that a document is of: an entry, or an inode.
 *
 *     (local, "search")           the state
 *     (ranges, id)                a range of terms
 *     (blocks, id)                a range's block, or a piece of one term's postings
 *     (liveness, page)            a bit for each document
 *     (documents, number)         a document
 *     (subjects, subject)         the number of its document
 *     (links + ino % n, ino, subject)   nothing; this is a name of that inode */
#ifndef SILTFS_SEARCH_LAYOUT_H
#define SILTFS_SEARCH_LAYOUT_H

#include "meta/item/inode.h"
#include "meta/search/index/postings.h"
#include "meta/search/words/words.h"

enum { LINK_GROUPS = 1024 };

#define GROUP_RANGES (SILT_LOCAL_GROUP + 1)
#define GROUP_LIVENESS (SILT_LOCAL_GROUP + 2)
#define GROUP_BLOCKS (SILT_LOCAL_GROUP + 3)
#define GROUP_DOCUMENTS (SILT_LOCAL_GROUP + 4)
#define GROUP_SUBJECTS (SILT_LOCAL_GROUP + 5)
#define GROUP_LINKS (SILT_LOCAL_GROUP + 6)
#define GROUP_END (GROUP_LINKS + LINK_GROUPS)

struct name_space {
    uint8_t bytes[3 * VARINT_MAX_BYTES + META_NAME_MAX];
};

static inline struct silt_key key_of_state(void) {
    return (struct silt_key){SILT_LOCAL_GROUP, "search", 6};
}

/* A subject is held as a place, whose name may be an inode's "/i". */
struct silt_key key_of_number(uint64_t group, uint64_t number, struct name_space *space);
struct silt_key key_of_subject(const struct place *subject, struct name_space *space);
struct silt_key key_of_link(uint64_t ino, const struct place *subject, struct name_space *space);
bool key_to_number(struct silt_key key, uint64_t *number);
bool key_to_link(struct silt_key key, uint64_t *ino, struct place *subject);

/* Any other value, an empty one included, asks for the index to be built afresh. */
struct index_state {
    uint64_t cursor;      /* all changes through this batch have been examined */
    uint64_t own_batches; /* at least this many after the cursor are the index's own */
    uint64_t rollbacks;   /* that are accounted for */
    uint64_t next_document;
    uint64_t next_id;        /* for ranges and blocks */
    uint64_t first_unmerged; /* no earlier document has postings that are in no block */
    uint64_t files;          /* live documents that are not links */
    uint64_t words;          /* in those */
    uint64_t dead_words;     /* in all that have ever died */
};

void state_encode(const struct index_state *state, struct buffer *out);
bool state_decode(struct slice bytes, struct index_state *state);

/* The terms from `start` up to the next range's. Its block has the same id. */
struct range_record {
    struct posting merged; /* all postings before this one are stored */
    uint64_t dead_words;   /* when the dead were last dropped from all of it */
    size_t start_size;
    uint8_t start[WORD_SPACE_BYTES];
};

void range_encode(const struct range_record *range, struct buffer *out);
bool range_decode(struct slice bytes, struct range_record *range);

struct document {
    bool is_link;
    uint64_t ino;
    uint64_t stamp; /* the file's, or 0 if that changed while it was read */
    uint64_t words;
    struct place subject;
};

void document_encode(const struct document *document, struct buffer *out);
bool document_decode(struct cursor *cursor, struct document *document);

#endif
