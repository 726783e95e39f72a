/* The changes come in key order, so an inode may arrive before it leaves. Arriving always counts,
 * and leaving only while the node still names the place that is left. */
#include "meta/version/refresh.h"

#include <errno.h>

#include "meta/version/pair.h"

static int rehome(struct meta *live, struct inode inode, enum inode_home home) {
    inode.home = home;
    return node_table_rehome(live->nodes, &inode);
}

static bool is_at(struct meta *live, const struct inode *inode) {
    struct inode found = {0};
    bool same = node_table_locate(live->nodes, inode->ino, &found) == 0 &&
                found.home == HOME_ENTRY && place_equal(&found.place, &inode->place);
    inode_release(&found);
    return same;
}

/* A deleted file that is open lives on, if all of it is in its inode. */
static int bury(struct meta *live, struct inode inode) {
    inode.nlink = 0;
    return rehome(live, inode,
                  inode.home == HOME_OWN || inode_has_items(&inode) ? HOME_GONE : HOME_GHOST);
}

static int leave(struct meta *live, const struct pair *pair) {
    const struct inode *old = &pair->old.inode;
    if (pair->parsed.kind == ITEM_INODE)
        return bury(live, *old);
    if (!is_at(live, old))
        return 0;
    int error = silt_get_at(live->db, pair->new.meta->at, key_of_inode(old->ino), NULL);
    if (error)
        return error == -ENOENT ? bury(live, *old) : error;
    return rehome(live, *old, HOME_OWN);
}

struct refresh {
    struct meta *live;
    const struct commit_observer *observer;
};

static void note_changed_file(const struct refresh *refresh, const struct inode *old) {
    if (!refresh->observer || !S_ISREG(old->mode))
        return;
    node_table_note_size(refresh->live->nodes, old->ino, old->size);
    refresh->observer->file_changed(refresh->observer->changes.context, old->ino);
}

static int refresh_node(void *context, const struct pair *pair) {
    const struct refresh *refresh = context;
    struct meta *live = refresh->live;
    const struct inode *old = &pair->old.inode, *new = &pair->new.inode;
    bool was_referenced = pair->old.has_inode && meta_is_referenced(live, old->ino);
    if (was_referenced)
        note_changed_file(refresh, old);
    if (pair->parsed.kind == ITEM_ORPHAN && !pair->new.exists)
        return rehome(live, (struct inode){.ino = pair->parsed.number}, HOME_GONE);
    int error = was_referenced && old->ino != new->ino ? leave(live, pair) : 0;
    if (error || !pair->new.has_inode || !meta_is_referenced(live, new->ino))
        return error;
    return rehome(live, *new, pair->parsed.kind == ITEM_INODE ? HOME_OWN : new->home);
}

int refresh_nodes(struct meta *live, struct meta *before, struct meta *after,
                  const struct commit_observer *observer) {
    if (meta_referenced_count(live) == 0)
        return 0;
    struct refresh refresh = {live, observer};
    return pair_walk(
        &(struct pair_walk){before, after, .visit = refresh_node, .context = &refresh});
}

struct notice {
    const struct bulk_observer *observer;
    uint64_t directory;
    bool is_watched;
};

static int notify(void *context, const struct pair *pair) {
    struct notice *notice = context;
    const struct bulk_observer *observer = notice->observer;
    if (pair->old.has_inode)
        observe_inode(observer, pair->old.inode.ino, true);
    if (pair->parsed.kind != ITEM_ENTRY || pair->old.inode.ino == pair->new.inode.ino)
        return 0;
    if (pair->key.group != notice->directory) {
        notice->directory = pair->key.group;
        notice->is_watched = observe_inode(observer, notice->directory, true);
    }
    char name[META_NAME_MAX + 1] = "";
    memcpy(name, pair->parsed.name.data, pair->parsed.name.size);
    if (notice->is_watched)
        observer->entry_changed(observer->context, notice->directory, name);
    return 0;
}

int refresh_observer(const struct bulk_observer *observer, struct meta *before,
                     struct meta *after) {
    struct notice notice = {.observer = observer};
    return pair_walk(&(struct pair_walk){before, after, .visit = notify, .context = &notice});
}
