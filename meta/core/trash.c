/* A rename takes no directory into or out of a removed tree, so what is known of one holds until
 * the next tree is removed. */
#include "meta/core/trash.h"

#include <errno.h>
#include <stdlib.h>

#include "meta/core/ancestry.h"
#include "meta/core/volume.h"

struct trash {
    atomic_bool has_trees; /* that were removed since opening; no program can be in the others */
    pthread_mutex_t lock;  /* over the rest */
    struct ancestry ancestry;
};

int trash_open(struct meta *meta) {
    meta->trash = malloc(sizeof *meta->trash);
    if (!meta->trash)
        return -ENOMEM;
    *meta->trash = (struct trash){.lock = PTHREAD_MUTEX_INITIALIZER,
                                  .ancestry = {.meta = meta, .top = META_TRASH}};
    return 0;
}

void trash_close(struct meta *meta) {
    if (meta->trash)
        ancestry_forget(&meta->trash->ancestry);
    free(meta->trash);
    meta->trash = NULL;
}

/* A climb can find an ancestor gone that was there a step before, and then starts again. One that
 * ends twice in the same place has met damage, which must not close a directory. */
int trash_check(struct meta *meta, uint64_t directory) {
    struct trash *trash = meta->trash;
    if (!trash || !trash->has_trees || ino_is_top(directory))
        return 0;
    pthread_mutex_lock(&trash->lock);
    int result;
    for (uint64_t before = 0;
         (result = ancestry_is_within(&trash->ancestry, directory)) == -ENOENT &&
         trash->ancestry.dead_end != before;)
        before = trash->ancestry.dead_end;
    pthread_mutex_unlock(&trash->lock);
    if (result > 0)
        return -ENOENT;
    return is_unrelated_to_bytes(result) ? result : 0;
}

void trash_review(struct meta *meta) {
    struct trash *trash = meta->trash;
    if (!trash)
        return;
    struct inode directory = {0};
    trash->has_trees = own_load(meta, META_TRASH, &directory) != 0 || directory.size > 0;
    inode_release(&directory);
    pthread_mutex_lock(&trash->lock);
    ancestry_forget(&trash->ancestry);
    pthread_mutex_unlock(&trash->lock);
}
