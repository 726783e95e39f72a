/* One pass of checking: verify the store, walk the tree from the root, and then look at every
 * group that the walk did not reach.
 *
 * A repairing pass fixes what it sees and leaves the consequences, such as a directory's count, to
 * the next. It never patches a damaged file where it stands. It detaches it, and a later pass
 * finds it unreached, cuts out the damage and links it into lost+found. */
#ifndef SILTFS_CHECKER_H
#define SILTFS_CHECKER_H

#include "meta/base/number_map.h"
#include "meta/check/check.h"
#include "meta/item/inode.h"

enum pass_kind { PASS_REPORTS, PASS_SILENT, PASS_REPAIRS };
enum severity { REPAIRABLE, LOSS };

/* The state of one pass, over the live tree or a snapshot. */
struct checker {
    struct silt *db;
    const struct silt_snapshot *at; /* null for the live tree */
    const struct check_options *options;
    enum pass_kind kind;
    int error; /* the first that was not damage; it ends the pass */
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
    struct buffer stale;           /* directories whose entries may be out of date */

    struct silt_batch *batch;
    uint64_t commits_waiting;
    uint32_t scan_depth;
    struct buffer scratch;
};

/* ---- checker.c: reading, telling, and mending if the pass repairs ---- */

void checker_fail(struct checker *checker, int error);

/* Returns 0, -ENOENT, or -EIO for damage and anything else. */
int checker_load(struct checker *checker, struct silt_key key, struct buffer *value);
bool checker_load_own(struct checker *checker, uint64_t ino, struct inode *inode);
bool checker_load_parent(struct checker *checker, uint64_t directory, struct place *place);
void checker_scan(struct checker *checker, uint64_t group, silt_visitor *visit, void *context);

/* A place with no name stands for the inode `parent` itself. */
__attribute__((format(printf, 4, 5))) void checker_problem(struct checker *checker,
                                                           enum severity severity,
                                                           const struct place *place,
                                                           const char *format, ...);
__attribute__((format(printf, 3, 4))) void
checker_action(struct checker *checker, const struct place *place, const char *format, ...);

/* These gather changes, and checker_commit ends a set that must be written together. A scan pins
 * space that a full image needs back, so within one the writing waits for its end. */
void checker_put_inode(struct checker *checker, const struct inode *inode);
void checker_put_link(struct checker *checker, const struct inode *inode);
void checker_put_parent(struct checker *checker, const struct inode *directory);
void checker_put_counters(struct checker *checker);
void checker_revive(struct checker *checker, const struct silt_item *stale);
void checker_delete(struct checker *checker, struct silt_key key);
void checker_commit(struct checker *checker);

/* An inode whose own attributes are lost. Only its owner may use it. */
struct inode checker_new_inode(const struct checker *checker, uint64_t ino, uint32_t type);
void checker_reach(struct checker *checker, uint64_t ino);

/* ---- tree.c ---- */

/* Walks a directory, and all below it. A `rebuilt` one has no counts to compare. */
void tree_check(struct checker *checker, struct inode *top, bool rebuilt);
void tree_check_link_counts(struct checker *checker);

/* ---- contents.c ---- */

/* Deletes an item that its inode has no use for. */
void contents_drop_stray(struct checker *checker, const struct inode *inode, struct silt_key key);

/* Whether it has an attribute that is an item. Start `hashes` zeroed for each inode, and free it.
 */
bool contents_has_xattr(const struct inode *inode, struct slice name, struct number_map *hashes);

/* Drops extended attributes whose values are lost. */
void contents_check_xattrs(struct checker *checker, struct inode *inode);

/* For anything but a directory. Returns false if its data is damaged. */
bool contents_check(struct checker *checker, const struct inode *inode);

/* For an inode that is being adopted: revives its stale items. If it is `rebuilt`, also lists in it
 * the extended attributes that survive. */
void contents_revive(struct checker *checker, struct inode *inode, bool rebuilt);

/* Deletes the damaged chunks and sets the counts. Returns where the data ends. */
uint64_t contents_salvage(struct checker *checker, struct inode *inode);

/* ---- adopt.c ---- */

void adopt_unreached(struct checker *checker);

#endif
