/* One round of checking: verify the store, walk the tree from the root, and then look at every
 * group that the walk did not reach.
 *
 * A repairing round fixes what it sees and leaves the consequences, such as a directory's count, to
 * the next. It never patches a damaged file where it stands. It detaches it, and a later round
 * finds it unreached, cuts out the damage and links it into lost+found. */
#ifndef SILTFS_ROUND_H
#define SILTFS_ROUND_H

#include "meta/base/number_map.h"
#include "meta/check/check.h"
#include "meta/item/inode.h"

enum round_kind { ROUND_REPORTS, ROUND_SILENT, ROUND_REPAIRS };
enum severity { REPAIRABLE, LOSS };

struct round {
    struct silt *db;
    const struct silt_snapshot *at; /* null for the live tree */
    const struct check_options *options;
    enum round_kind kind;
    int error; /* the first that was not damage; it ends the round */
    struct check_result result;
    uint64_t next_ino; /* above every number seen, and in a repair above all there are */
    uint64_t files_expected;
    uint32_t uid, gid; /* of the root, and of whatever has lost its own */
    uint64_t lost_and_found;

    struct number_map present;     /* bitmap of groups that may have items */
    struct number_map reached;     /* bitmap of inodes that are accounted for */
    struct number_map directories; /* bitmap of those that are directories */
    struct number_map links;       /* what is known of each hard-linked inode */
    struct buffer pending;         /* directories yet to be walked */

    struct silt_batch *batch;
    uint64_t commits_waiting;
    uint32_t scan_depth;
    struct buffer scratch;
};

/* ---- round.c: reading, telling and mending. Mending does nothing unless the round repairs. ----
 */

void round_fail(struct round *round, int error);

/* Returns 0, -ENOENT, or -EIO for damage and anything else. */
int round_load(struct round *round, struct silt_key key, struct buffer *value);
bool round_load_own(struct round *round, uint64_t ino, struct inode *inode);
bool round_load_parent(struct round *round, uint64_t directory, struct place *place);
void round_scan(struct round *round, uint64_t group, silt_visitor *visit, void *context);

/* A place with no name stands for the inode `parent` itself. */
__attribute__((format(printf, 4, 5))) void round_problem(struct round *round,
                                                         enum severity severity,
                                                         const struct place *place,
                                                         const char *format, ...);
__attribute__((format(printf, 3, 4))) void
round_action(struct round *round, const struct place *place, const char *format, ...);

/* These gather changes, and round_commit ends a set that must be written together. A scan pins
 * space that a full image needs back, so within one the writing waits for its end. */
void round_put_inode(struct round *round, const struct inode *inode);
void round_put_link(struct round *round, const struct inode *inode);
void round_put_parent(struct round *round, const struct inode *directory);
void round_put_counters(struct round *round);
void round_revive(struct round *round, const struct silt_item *stale);
void round_delete(struct round *round, struct silt_key key);
void round_commit(struct round *round);

/* An inode whose own attributes are lost. Only its owner may use it. */
struct inode round_new_inode(const struct round *round, uint64_t ino, uint32_t type);
void round_reach(struct round *round, uint64_t ino);

/* ---- tree.c ---- */

/* Walks a directory, and all below it. A `rebuilt` one has no counts to compare. */
void tree_check(struct round *round, struct inode *top, bool rebuilt);
void tree_check_link_counts(struct round *round);

/* ---- contents.c ---- */

/* Deletes an item that its inode has no use for. */
void contents_drop_stray(struct round *round, const struct inode *inode, struct silt_key key);

/* Whether it has an attribute that is an item. Start `hashes` zeroed for each inode, and free it.
 */
bool contents_has_xattr(const struct inode *inode, struct slice name, struct number_map *hashes);

/* Drops extended attributes whose values are lost. */
void contents_check_xattrs(struct round *round, struct inode *inode);

/* For anything but a directory. Returns false if its data is damaged. */
bool contents_check(struct round *round, const struct inode *inode);

/* For an inode that is being adopted: revives its stale items. If it is `rebuilt`, also lists in it
 * the extended attributes that survive. */
void contents_revive(struct round *round, struct inode *inode, bool rebuilt);

/* Deletes the damaged chunks and sets the counts. Returns where the data ends. */
uint64_t contents_salvage(struct round *round, struct inode *inode);

/* ---- adopt.c ---- */

void adopt_unreached(struct round *round);

#endif
