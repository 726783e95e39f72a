/* Double-entry bookkeeping. Each fact that a file system states twice, such as a directory's size
 * and its entries, has an account, and each account has a random weight. In a sound file system the
 * weighted sum is zero, so the items that changed must add up to zero too.
 *
 * No sum shows a loop of directories, or a number that two inodes have. Those take a few bits for
 * each inode that changed. */
#include "meta/version/audit.h"

#include <errno.h>
#include <sys/random.h>

#include "kv/base/hash.h"
#include "meta/core/ancestry.h"
#include "meta/item/patch_list.h"
#include "meta/item/xattr_table.h"
#include "meta/version/homes.h"

enum account { FILES, ENTRIES, SUBDIRECTORIES, PARENT, LINKS, BASES, LISTS, XATTR, ORPHANED };

struct ledger {
    uint64_t key;
    uint64_t sum;
    uint64_t sign; /* 1, or its negative for the older version */
    uint64_t next_ino;

    uint64_t last_owner;
    int was_orphan, is_orphan;
    struct ancestry ancestry;
    struct homes *homes; /* or null */
};

static void post(struct ledger *ledger, enum account account, uint64_t subject, uint64_t amount) {
    ledger->sum += ledger->sign * amount * (hash_pair(ledger->key + account, subject) | 1);
}

static uint64_t subject_of(const struct ledger *ledger, uint64_t ino, uint64_t detail,
                           struct slice name) {
    return checksum(name, hash_pair(hash_pair(ledger->key, ino), detail));
}

/* An orphan's group is emptied bit by bit, with nothing to count it. */
static int is_uncounted(struct ledger *ledger, const struct pair *pair, uint64_t ino) {
    if (ino != ledger->last_owner) {
        ledger->last_owner = ino;
        ledger->was_orphan = pair_is_orphan(pair->old.meta, ino);
        ledger->is_orphan = pair_is_orphan(pair->new.meta, ino);
    }
    return ledger->was_orphan < 0 || ledger->is_orphan == 0 ? ledger->was_orphan
                                                            : ledger->is_orphan;
}

static int post_inode(struct ledger *ledger, const struct pair *pair, const struct inode *inode) {
    uint64_t ino = inode->ino;
    post(ledger, FILES, 0, ino != META_TRASH);
    if (S_ISDIR(inode->mode)) {
        if (inode->size >> META_INO_BITS)
            return -EUCLEAN;
        post(ledger, ENTRIES, ino, -inode->size);
        post(ledger, SUBDIRECTORIES, ino, 2 - (uint64_t)inode->nlink);
    }
    if (!inode_has_items(inode))
        return 0;
    int result = is_uncounted(ledger, pair, ino);
    if (result > 0 && ledger->sign == 1 && ledger->is_orphan)
        return -EUCLEAN;
    if (result > 0 && ledger->sign != 1 && !ledger->was_orphan)
        post(ledger, ORPHANED, ino, 1);
    if (result)
        return result < 0 ? result : 0;
    post(ledger, BASES, ino, -inode->chunk_count);
    post(ledger, LISTS, ino, -inode->patched_count);
    struct xattr xattr;
    for (struct cursor table = cursor_over(inode->xattrs); xattr_next(&table, &xattr);)
        post(ledger, XATTR, subject_of(ledger, ino, 0, xattr.name), -(uint64_t)xattr.is_external);
    return 0;
}

static int post_entry(struct ledger *ledger, const struct pair *pair, const struct inode *inode) {
    uint64_t parent = pair->key.group;
    post(ledger, ENTRIES, parent, 1);
    if (ino_is_top(inode->ino) || inode->ino >= ledger->next_ino)
        return -EUCLEAN;
    if (inode->home == HOME_OWN) {
        post(ledger, LINKS, hash_pair(inode->ino, inode->mode & S_IFMT), 1);
        return 0;
    }
    if (S_ISDIR(inode->mode)) {
        post(ledger, SUBDIRECTORIES, parent, 1);
        post(ledger, PARENT, subject_of(ledger, inode->ino, parent, pair->parsed.name), 1);
    }
    return S_ISDIR(inode->mode) || inode->nlink == 1 ? post_inode(ledger, pair, inode) : -EUCLEAN;
}

static int post_own(struct ledger *ledger, const struct pair *pair, const struct inode *inode) {
    uint64_t ino = pair->key.group;
    if (inode->home == HOME_OWN || inode->ino != ino || inode->nlink == 0 ||
        S_ISDIR(inode->mode) != ino_is_top(ino))
        return -EUCLEAN;
    if (!ino_is_top(ino))
        post(ledger, LINKS, hash_pair(ino, inode->mode & S_IFMT), -(uint64_t)inode->nlink);
    return post_inode(ledger, pair, inode);
}

static int post_contents(struct ledger *ledger, const struct pair *pair) {
    uint64_t ino = pair->key.group;
    int result = is_uncounted(ledger, pair, ino);
    if (result == 0 && pair->parsed.kind == ITEM_XATTR)
        post(ledger, XATTR, subject_of(ledger, ino, 0, pair->parsed.name), 1);
    else if (result == 0 && (pair->parsed.slot == SLOT_BASE || pair->parsed.slot == SLOT_LIST))
        post(ledger, pair->parsed.slot == SLOT_BASE ? BASES : LISTS, ino, 1);
    return result < 0 ? result : 0;
}

static int find_contents(void *context, const struct silt_item *item) {
    (void)context;
    return item_is_contents(key_parse(item->key).kind);
}

static int find_other_than_contents(void *context, const struct silt_item *item) {
    return find_contents(context, item) ? 0 : -EUCLEAN;
}

/* The reaper will empty a new orphan's group, so whatever owned that must have gone. */
static int post_orphan(struct ledger *ledger, const struct pair *pair) {
    struct meta *older = pair->old.meta, *newer = pair->new.meta;
    uint64_t ino = pair->parsed.number;
    if (ino <= META_TRASH || ino >= ledger->next_ino)
        return -EUCLEAN;
    int result =
        silt_scan_at(newer->db, newer->at, ino, 0, SILT_SCAN_KEYS, find_other_than_contents, NULL);
    if (result == 0)
        result = silt_scan_at(older->db, older->at, ino, 0, SILT_SCAN_KEYS, find_contents, NULL);
    post(ledger, ORPHANED, ino, result > 0);
    return result < 0 ? result : 0;
}

static int check_rooted(struct ledger *ledger, uint64_t directory) {
    int result = ancestry_is_within(&ledger->ancestry, directory);
    if (result == -ENOENT)
        return -EUCLEAN;
    return result < 0 ? result : 0;
}

static int post_side(struct ledger *ledger, const struct pair *pair, const struct side *side) {
    struct place place;
    struct counters counters;
    switch (pair->parsed.kind) {
    case ITEM_ENTRY:
        return post_entry(ledger, pair, &side->inode);
    case ITEM_INODE:
        return post_own(ledger, pair, &side->inode);
    case ITEM_PARENT:
        if (!place_decode(side->value, &place))
            return -EUCLEAN;
        post(ledger, PARENT, subject_of(ledger, pair->key.group, place.parent, place_name(&place)),
             UINT64_MAX);
        return side == &pair->new ? check_rooted(ledger, pair->key.group) : 0;
    case ITEM_COUNTERS:
        if (!counters_decode(side->value, &counters))
            return -EUCLEAN;
        post(ledger, FILES, 0, -counters.files);
        return 0;
    case ITEM_ORPHAN:
        return pair->old.exists ? 0 : post_orphan(ledger, pair);
    default:
        return item_is_contents(pair->parsed.kind) ? post_contents(ledger, pair) : -EUCLEAN;
    }
}

static int post_pair(void *context, const struct pair *pair) {
    struct ledger *ledger = context;
    bool is_vital = pair->parsed.kind == ITEM_COUNTERS ||
                    (pair->parsed.kind == ITEM_INODE && ino_is_top(pair->key.group));
    ledger->sign = UINT64_MAX;
    int error = ledger->homes ? homes_note(ledger->homes, pair) : 0;
    if (!error && pair->old.exists)
        error = post_side(ledger, pair, &pair->old);
    ledger->sign = 1;
    if (error || !pair->new.exists)
        return error || !is_vital ? error : -EUCLEAN;
    return post_side(ledger, pair, &pair->new);
}

/* Returns 0 if either version's counts add up, given that the other's do. */
static int balance(struct meta *older, struct meta *newer, bool reads_old, struct homes *homes) {
    struct ledger ledger = {
        .next_ino = newer->next_ino, .ancestry = {.meta = newer, .top = META_ROOT}, .homes = homes};
    if (getrandom(&ledger.key, sizeof ledger.key, 0) != sizeof ledger.key)
        return -errno;
    int error = pair_walk(&(struct pair_walk){older, newer, .with_old_contents = reads_old,
                                              .visit = post_pair, .context = &ledger});
    ancestry_forget(&ledger.ancestry);
    return error || (ledger.sum == 0 && ledger.next_ino <= INO_LIMIT) ? error : -EUCLEAN;
}

int audit_changes(struct meta *older, struct meta *newer) {
    struct homes homes = {0};
    int error = balance(older, newer, false, &homes);
    if (!error)
        error = homes_check(&homes, older, newer);
    homes_destroy(&homes);
    return error;
}

struct neighbours {
    uint64_t before; /* snapshots yet to pass */
    struct silt_snapshot_info older, newer;
};

static int find_neighbours(void *context, const struct silt_snapshot_info *info) {
    struct neighbours *found = context;
    if (found->before > 0)
        found->before--;
    else if (!found->older.name[0])
        found->older = *info;
    else if (!info->is_damaged)
        found->newer = *info;
    return found->newer.name[0] != '\0';
}

int audit_snapshot(struct silt *db, uint64_t number, struct silt_snapshot_info *info) {
    struct neighbours found = {.before = number};
    int error = silt_snapshot_list(db, false, find_neighbours, &found);
    if (info)
        *info = found.older;
    if (error < 0 || !found.older.name[0])
        return error < 0 ? error : -ENOENT;
    if (found.older.is_damaged)
        return 0;
    struct meta store = {.db = db}, *older = NULL, *newer = NULL;
    error = meta_open_snapshot(&store, found.older.name, &older);
    if (!error)
        error = meta_open_snapshot(&store, found.newer.name[0] ? found.newer.name : NULL, &newer);
    if (!error)
        error = balance(older, newer, true, NULL);
    meta_close(older);
    meta_close(newer);
    return error;
}
