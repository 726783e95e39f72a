/* Collecting and committing an operation's changes. */
#include "meta/core/update.h"

#include <assert.h>
#include <errno.h>
#include <time.h>

void update_begin(struct update *update, struct meta *meta) {
    *update = (struct update){.meta = meta,
                              .batch = silt_batch_new(meta->db),
                              .error = meta->options.read_only ? -EROFS : 0};
    clock_gettime(CLOCK_REALTIME, &update->now);
}

static void require_memory(struct update *update, bool granted) {
    if (!granted && !update->error)
        update->error = -ENOMEM;
}

struct buffer *update_scratch(struct update *update) {
    buffer_reset(&update->scratch, 0);
    return &update->scratch;
}

void update_put_scratch(struct update *update, struct silt_key key) {
    require_memory(update, !update->scratch.failed);
    silt_batch_put(update->batch, key, update->scratch.data, update->scratch.size);
}

static void move_node(struct update *update, const struct inode *inode) {
    assert(update->moved_count < LOCK_INODES_MAX);
    struct node *node = node_new(inode);
    require_memory(update, node);
    if (node)
        update->moved[update->moved_count++] = node;
}

void update_list_orphan(struct update *update, struct inode *inode) {
    if (inode->is_orphan || !inode_has_items(inode))
        return;
    struct key_space space;
    const uint8_t mark = ORPHAN_AWAITS_NAME;
    silt_batch_put(update->batch, key_of_orphan(inode->ino, &space), &mark,
                   inode_awaits_name(inode) ? sizeof mark : 0);
    inode->is_orphan = true;
}

/* A ghost is gone after a crash, so all that is stored of it is that its group needs emptying. */
void update_save(struct update *update, struct inode *inode) {
    if (inode->home == HOME_GHOST) {
        update_list_orphan(update, inode);
        move_node(update, inode);
        return;
    }
    inode_encode(inode, update_scratch(update));
    struct silt_key key =
        inode->home == HOME_OWN ? key_of_inode(inode->ino) : place_key(&inode->place);
    require_memory(update, !update->scratch.failed);

    /* An empty file is usually about to be written. */
    (S_ISREG(inode->mode) && inode->size == 0 ? silt_batch_put_transient : silt_batch_put)(
        update->batch, key, update->scratch.data, update->scratch.size);
}

void update_move(struct update *update, struct inode *inode) {
    update_save(update, inode);
    if (inode->home != HOME_GHOST)
        move_node(update, inode);
}

void update_reference(struct update *update, const struct inode *inode) {
    update->referenced = node_new(inode);
    require_memory(update, update->referenced);
}

void update_count(struct update *update, int64_t files_added) {
    update->counts = true;
    update->files_added += files_added;
}

/* Space that deleted files still hold is as good as free, so it is waited for. */
static int write_batch(struct update *update, enum silt_write_mode mode) {
    struct meta *meta = update->meta;
    if (update->error)
        return update->error;
    uint64_t progress = reaper_progress(meta->reaper);
    int error = silt_write(meta->db, update->batch, mode);
    if (error != -ENOSPC)
        return error;
    reaper_finish(meta->reaper);
    return reaper_progress(meta->reaper) == progress ? error
                                                     : silt_write(meta->db, update->batch, mode);
}

static int write_with_counters(struct update *update, enum silt_write_mode mode) {
    struct meta *meta = update->meta;
    pthread_mutex_lock(&meta->counters_lock);
    struct counters counters = {meta->next_ino, meta->files + (uint64_t)update->files_added};
    counters.files = min_u64(counters.files, counters.next_ino);
    counters_encode(counters, update_scratch(update));
    update_put_scratch(update, key_of_counters());
    int error = write_batch(update, mode);
    if (!error)
        meta->files = counters.files;
    pthread_mutex_unlock(&meta->counters_lock);
    return error;
}

int update_commit(struct update *update, int error, enum silt_write_mode mode) {
    struct meta *meta = update->meta;
    if (!error)
        error = update->counts ? write_with_counters(update, mode) : write_batch(update, mode);

    atomic_fetch_add_explicit(&meta->commits, !error, memory_order_relaxed);
    if (!error && meta->is_pristine && atomic_exchange(&meta->is_pristine, false))
        reaper_wake(meta->reaper);

    for (size_t i = 0; i < update->moved_count; i++) {
        uint64_t ino = node_ino(update->moved[i]);
        if (error)
            node_free(update->moved[i]);
        else if (node_table_replace(meta->nodes, update->moved[i]))
            reaper_add(meta->reaper, ino);
    }
    if (update->referenced && !error)
        node_table_reference(meta->nodes, update->referenced);
    else
        node_free(update->referenced);
    silt_batch_free(update->batch);
    buffer_free(&update->scratch);
    return error;
}
