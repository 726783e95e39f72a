/* A full-text index of the live tree, in the store's local groups. It follows the store's changes
 * by sequence number. While it is off it has no thread, no memory and no items.
 *
 * Damage to it gives -EUCLEAN. Where it can be written, it is then built afresh. After any other
 * failure it stops following, and can still be asked.
 *
 * Its folders, from the bottom: `words` cuts files into words, `index` holds the postings, `query`
 * reads them, and `indexer` writes them.
 *
 * Any thread may call any function, except that nothing may overlap search_close. */
#ifndef SILTFS_SEARCH_SEARCH_H
#define SILTFS_SEARCH_SEARCH_H

#include "kv/base/codec.h"
#include "meta/meta.h"

struct search;

/* Zero selects a default. */
struct search_tuning {
    uint64_t memory_bytes; /* for postings that are not yet in a block */
    uint32_t block_bytes;
    uint32_t append_bytes; /* a term's postings leave its range's block at this size */
};

/* It gets a thread while it is on, unless the store is read-only or runs in the foreground. */
int search_open(struct meta *live, struct search_tuning tuning, struct search **search);
void search_close(struct search *search);

/* These bracket a follower's switch to a later state, whose index is loaded when it is next asked.
 */
void search_suspend(struct search *search);
void search_resume(struct search *search);

int search_turn_on(struct search *search);

/* Returns once its items are deleted. */
int search_turn_off(struct search *search);

/* Works, for about this long at most, until all changes through a batch are searchable. Returns 1
 * once they are, and with `rests` once little would have to be read again after closing. -ENOTSUP
 * if it is off, and -EROFS if it is behind and cannot be written. */
int search_catch_up(struct search *search, uint64_t sequence, bool rests, uint64_t milliseconds);

enum search_state { SEARCH_OFF, SEARCH_BUILDING, SEARCH_ON };

struct search_status {
    enum search_state state;
    int error; /* that has stopped it, or 0 */
    bool is_current;
    uint64_t examined; /* names, since opening or turning on */
    uint64_t documents;
    uint64_t words;
    uint64_t ranges;
    uint64_t memory_bytes;
    uint64_t stored_bytes; /* only if it is measured */
};

int search_status(struct search *search, bool measures, struct search_status *status);

/* ---- Asking ---- */

struct query;

/* A line follows its file's hit, and has no path. */
struct search_hit {
    struct slice path; /* below the target, and empty if it is the target */
    double score;
    uint64_t line_number; /* from 1, or 0 for a file */
    struct slice line;    /* in UTF-8, and cut short if it is long */
};

struct search_request {
    const struct query *query;
    uint64_t target; /* a directory or a file */
    bool is_directory;
    uint64_t limit;
    bool with_lines;
    int (*visit)(void *context, const struct search_hit *hit);
    void *context;
};

/* Visits the matching files, best first. -ENOTSUP if the index is off. */
int search_run(struct search *search, const struct search_request *request);

#endif
