/* Work on whole trees, while the file system may be in use. Each function needs a reference on the
 * inode that it is given. */
#ifndef SILTFS_BULK_H
#define SILTFS_BULK_H

#include "meta/base/progress.h"
#include "meta/item/member.h"
#include "meta/meta.h"

/* Whoever caches the file system hears of changes here, with no lock held. Either may be null. */
struct bulk_observer {
    /* Returns false if it has never heard of the inode, and so of none of its entries. */
    bool (*inode_changed)(void *context, uint64_t ino, bool with_data);
    void (*entry_changed)(void *context, uint64_t parent, const char *name);
    void *context;
};

static inline bool observe_inode(const struct bulk_observer *observer, uint64_t ino,
                                 bool with_data) {
    return observer->inode_changed && observer->inode_changed(observer->context, ino, with_data);
}

/* ---- Importing ---- */

struct importer;

struct import_options {
    struct bulk_observer observer;
    uint32_t uid, gid; /* for directories that no member describes */

    /* Hears of each member that is left out, and last of one that ends the import. Calls come
     * from any thread, one at a time. */
    void (*complain)(void *context, struct slice path, const char *reason);
    void *context;
};

struct import_counts {
    uint64_t files; /* members, of every type */
    uint64_t bytes;
    uint64_t unchanged;
    uint64_t skipped;
};

int import_begin(struct meta *meta, uint64_t directory, const struct import_options *options,
                 struct importer **importer);

/* A member_visitor, for an importer. A member replaces what has its name, but stores only what
 * differs. */
int import_member(void *context, const struct member *member);

/* Waits for the members so far, and frees the importer. A new file that lacks its end is removed.
 */
int import_end(struct importer *importer, struct import_counts *counts);

/* ---- Exporting and measuring ---- */

struct export_request {
    /* With several threads, each has a context. A directory has still been visited before what is
     * in it, but a link may come before the file that it names, and the pieces of a file may come
     * at once, in any order, to one context. */
    member_visitor *visit;
    void *const *contexts;
    size_t threads;

    bool copies_links; /* each name of a file comes with its data */

    /* Damage is then only complained of. A large file that has some ends as cut short. */
    bool goes_on;

    /* Hears of each such file, and last of the one at which it fails, unless with -ECANCELED. Calls
     * come from any thread, one at a time. */
    void (*complain)(void *context, struct slice path, const char *reason);
    void *context;
};

/* Visits a directory as "." and all below it, or anything else under `name`. */
int export_tree(struct meta *meta, uint64_t ino, const char *name,
                const struct export_request *request);

/* Visits the entries of a directory, or anything else under `name`, with no data but link targets.
 * A member's `offset` is its number of links. */
int list_members(struct meta *meta, uint64_t ino, const char *name, member_visitor *visit,
                 void *context);

/* The same for a directory and each below it, in the order of walk.h. Before the entries of each
 * comes a MEMBER_START with its path. */
int list_tree(struct meta *meta, uint64_t ino, member_visitor *visit, void *context);

struct tree_usage {
    uint64_t files; /* that are not directories; each once, however many names it has */
    uint64_t directories;
    uint64_t apparent_bytes;
    uint64_t stored_bytes; /* of their items, compressed, with what they share counted once */
    uint64_t shared_bytes; /* of those, what several files have, here or elsewhere in the tree */
    uint64_t clone_bytes;  /* about what a clone would add */
};

/* Start it zeroed. */
struct usage_request {
    bool ignores_sharing; /* which is quicker: shared data then counts for each file that has it */
    progress_visitor *watch;

    /* If set, it hears of the top and the directories down to this depth, each after those in it.
     * Paths are as in walk.h. It needs `ignores_sharing`. */
    int (*visit)(void *context, struct slice path, uint64_t apparent_bytes, uint64_t stored_bytes);
    uint64_t depth_max;

    void *context;
};

int usage_measure(struct meta *meta, uint64_t ino, const struct usage_request *request,
                  struct tree_usage *usage);

/* silt_warm, for all at and below an inode. Of `warming`, set only `progress` and `context`. */
int warm_tree(struct meta *meta, uint64_t ino, struct silt_warming *warming);

/* ---- Cloning ---- */

struct sweeper;

struct clone_counts {
    uint64_t files; /* of every type */
    uint64_t bytes;
};

struct clone_request {
    struct meta *from; /* the live tree, or one of its snapshots */
    uint64_t source;
    uint64_t parent; /* in the live tree, and referenced too */
    const char *name;

    /* It may be null. A result other than 0 ends the work. */
    int (*progress)(void *context, uint64_t files, uint64_t total);
    void *context;
};

/* Copies an inode and all below it, as they are at one moment, and enables sharing to do so. The
 * copy appears whole or not at all. -EEXIST if the name is taken, and -EINVAL if the parent lies
 * within the source. */
int clone_tree(struct meta *live, struct sweeper *sweeper, const struct clone_request *request,
               struct clone_counts *counts);

/* ---- Packing ---- */

/* Folds patches into their chunks, so that files with equal contents have equal items. It leaves
 * those whose base a snapshot or another file may have. `progress` may end it, as a clone's does.
 */
int fold_patches(struct meta *live, struct sweeper *sweeper, int (*progress)(void *context),
                 void *context);

/* ---- Removing ---- */

/* It gets a thread unless the store is read-only or runs in the foreground. No other call on the
 * file system may overlap these two. */
int sweeper_start(struct meta *meta, struct bulk_observer observer, struct sweeper **sweeper);
void sweeper_stop(struct sweeper *sweeper);

/* Has it look at the trash again. */
void sweeper_wake(struct sweeper *sweeper);

/* The name that an inode has in the trash. */
struct trash_name {
    char text[sizeof "18446744073709551615"];
};

struct trash_name trash_name_of(uint64_t ino);

/* Takes the number for an inode that is to be built in the trash, and has the sweeper leave that
 * alone until it is let go. Taking it needs the trash's lock. */
int sweeper_spare(struct sweeper *sweeper, uint64_t *ino);
void sweeper_let_go(struct sweeper *sweeper, uint64_t ino);

/* No inode with a lower number is being built there, or ever will be. */
uint64_t sweeper_first_unfinished(struct sweeper *sweeper);

/* Removes an entry, and all below it, in one batch. The sweeper frees a tree later. -EBUSY if
 * the entry is not for `ino`, as when something is mounted over it. */
int sweeper_remove(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino);

/* Frees what has been removed, now. Returns whether anything has been freed meanwhile. The caller
 * must hold no lock. */
bool sweeper_finish(struct sweeper *sweeper);

#endif
