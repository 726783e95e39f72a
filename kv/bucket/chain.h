/* The chain of commits: reading it, becoming its writer, and adding to it.
 *
 * Invariants:
 * 1. A commit is made only on condition that its number is free, and only after the one before it
 *    has been seen to exist. So there is one history.
 * 2. A writer sends one commit at a time, and always the same bytes under one number. It can then
 *    tell its own from another's, when an answer was lost and the retry finds the number taken.
 * 3. The commits from the newest root on are never deleted, and neither is a fence. A writer that
 *    was taken over from finds the fence at its next number, however long it has slept.
 * 4. Any other deleted number can be made again, by a claim that was slow. So a claim counts only
 *    if no later commit exists once it has been made, and readers put it to the same test.
 *
 * One thread at a time may use it, except where noted. Failures have been reported, but for -ENOMEM
 * and those that are named below. */
#ifndef SILT_BUCKET_CHAIN_H
#define SILT_BUCKET_CHAIN_H

#include "kv/bucket/catalog.h"
#include "kv/bucket/commit.h"
#include "kv/bucket/hint.h"

/* Start it zeroed, but for the first four. */
struct chain {
    struct remote *remote;
    const struct silt_reporter *reporter;
    bool has_threads;
    bool accepts_loss; /* and goes back to the state before a commit that is damaged */

    struct commit head; /* the newest that has been read, with these bytes */
    struct buffer head_bytes;

    uint64_t file_system;
    _Atomic uint64_t newest; /* read or made */
    _Atomic uint64_t base;   /* the newest root up to there */
    uint64_t previous_base;
    uint64_t news_bytes;  /* since the base */
    struct buffer fences; /* their numbers */

    /* The commits that loading has had to leave out, if any. They are kept, as fences are. */
    uint64_t lost_first, lost_end;
    bool is_loaded;

    bool is_encrypted; /* the file system is */

    /* For the writer. */
    struct commit_author author;
    uint64_t epoch;  /* the number of its claim */
    bool is_fencing; /* that is a fence */
    struct buffer unconfirmed;
    bool is_unconfirmed_a_root;
    struct hint hint;
    uint64_t announced; /* the hint has got at least this far, so earlier commits may go */
};

void chain_destroy(struct chain *chain);

/* ---- Reading ---- */

/* Any thread may call these two, which report neither -ENOENT nor -EBADMSG. The first gives 0 for a
 * number if there is no commit. */
int chain_find_newest(const struct chain *chain, uint64_t *number);
int chain_fetch(const struct chain *chain, uint64_t number, struct buffer *bytes,
                struct commit *commit);

/* Sets `newest`, and reads that into the head. -ENOENT if there is none, and -EBADMSG. */
int chain_read_head(struct chain *chain);

/* Reads the state at `newest` into the catalog. -EAGAIN if the chain has moved on too far
 * meanwhile, and must be read from its head again. */
int chain_load(struct chain *chain, struct bucket_root *root, struct catalog *catalog);

/* Reads only the news that follows what an earlier chain, with the same base, has loaded. */
int chain_load_news(struct chain *chain, const struct chain *earlier, struct catalog *catalog);

/* Reports that a commit is damaged, or missing, and returns -EBADMSG. */
int chain_report_damage(const struct chain *chain, uint64_t number, int error);

/* Any thread may call it. It reads the chain again, and adds to the count for each fault. */
int chain_verify(const struct chain *chain, uint64_t *faults);

/* Any thread may call it. Returns 1 if another opening has made a commit after `newest`. */
int chain_has_moved_on(const struct chain *chain);

bool chain_is_fence(const struct chain *chain, uint64_t number);

/* ---- Writing ---- */

/* Sets the author, but for its owner. */
int chain_introduce(struct chain *chain);

/* Makes sure that the store refuses to make an object twice. */
int chain_probe(struct chain *chain);

/* Says who has been writing since when, and what to do about it. Returns -EBUSY. */
int chain_refuse(const struct chain *chain, const char *advice);

/* Takes the number after the head, or with `insists` the first free one after that. -EAGAIN if it
 * has lost the race. Loading must follow, to confirm it. */
int chain_claim(struct chain *chain, bool insists);

/* Puts the start of a root commit's body. The catalog follows. */
void chain_encode_root(const struct chain *chain, const struct bucket_root *root,
                       struct buffer *body);

/* Makes the next commit's bytes, which are unconfirmed until sending them has succeeded. */
int chain_prepare(struct chain *chain, enum commit_kind kind, bool signs_off, struct slice body);

/* -EEXIST if another writer has the number. That one's commit is then the head. */
int chain_send(struct chain *chain);

/* Brings the hint up to the base. */
int chain_announce(struct chain *chain);

#endif
