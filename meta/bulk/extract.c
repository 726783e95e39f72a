/* New files go in many to a batch, compressed before any lock is taken. Files that are there
 * already are compared, and changed by ordinary calls. */
#include "meta/bulk/extract.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "meta/bulk/extract_xattrs.h"
#include "meta/data/chunk.h"
#include "meta/tree/entry.h"

struct name {
    char text[META_NAME_MAX + 1];
};

static struct name name_of(struct slice bytes) {
    struct name name;
    size_t size = min_u64(bytes.size, META_NAME_MAX);
    if (size)
        memcpy(name.text, bytes.data, size);
    name.text[size] = '\0';
    return name;
}

static bool has_changed_since(struct timespec changed, struct timespec since) {
    return changed.tv_sec > since.tv_sec ||
           (changed.tv_sec == since.tv_sec && changed.tv_nsec >= since.tv_nsec);
}

static void announce(const struct destination *into, struct slice name) {
    if (observe_inode(into->observer, into->ino, true))
        into->observer->entry_changed(into->observer->context, into->ino, name_of(name).text);
}

uint64_t destination_peek(const struct destination *into, struct slice name) {
    return entry_peek(into->meta, into->ino, name);
}

/* ---- New files ---- */

static void add_data(struct update *update, struct inode *inode, struct slice data) {
    if (data.size <= INLINE_MAX_BYTES) {
        inode->data = data;
        return;
    }
    for (size_t done = 0; done < data.size; done += CHUNK_BYTES) {
        struct key_space space;
        silt_batch_put(update->batch,
                       key_of_chunk(inode->ino, inode->chunk_count++, SLOT_BASE, &space),
                       data.data + done, min_u64(data.size - done, CHUNK_BYTES));
    }
}

static int add_member(struct update *update, uint64_t parent, const struct member *member) {
    bool has_data =
        member->kind == MEMBER_WHOLE && (S_ISREG(member->mode) || S_ISLNK(member->mode));
    struct inode inode = {.ino = update->meta->next_ino++,
                          .mode = member->mode,
                          .uid = member->uid,
                          .gid = member->gid,
                          .nlink = S_ISDIR(member->mode) ? 2 : 1,
                          .size = member->kind == MEMBER_START ? member->size : 0,
                          .rdev = member->rdev,
                          .atime = member->atime,
                          .mtime = member->mtime,
                          .ctime = update->now,
                          .place = place_of(parent, member->path)};
    if (has_data) {
        inode.size = member->data.size;
        add_data(update, &inode, member->data);
    }
    int result = extract_xattrs(update, &inode, member->xattrs);
    if (S_ISDIR(inode.mode)) {
        place_encode(&inode.place, update_scratch(update));
        update_put_scratch(update, key_of_parent(inode.ino));
    }
    update_save(update, &inode);
    update_count(update, 1);
    inode_release(&inode);
    return result < 0 ? result : 0;
}

/* Needs the directory's lock. */
static int count_entries(struct meta *meta, struct inode *directory, struct slice members) {
    struct member member;
    for (struct cursor cursor = cursor_over(members); member_decode(&cursor, &member);) {
        int error = silt_get(meta->db, key_of_entry(directory->ino, member.path), NULL);
        if (error != -ENOENT)
            return error ? error : -EEXIST;
        directory->size++;
        directory->nlink += S_ISDIR(member.mode);
    }
    return 0;
}

static void save_directory(struct update *update, const struct destination *into,
                           struct inode *directory, const struct inode *before) {
    directory->mtime = has_changed_since(before->ctime, into->since) ? before->mtime : update->now;
    directory->ctime = update->now;
    update_save(update, directory);
}

int extract_new(const struct destination *into, struct slice members) {
    struct meta *meta = into->meta;
    struct update update;
    update_begin(&update, meta);
    int error = 0;
    struct member member;
    for (struct cursor cursor = cursor_over(members); !error && member_decode(&cursor, &member);)
        error = add_member(&update, into->ino, &member);

    struct lock lock = {.inos = {into->ino}};
    struct inode directory = {0};
    lock_acquire(&meta->locks, &lock);
    if (!error)
        error = directory_load(meta, into->ino, &directory);
    if (!error)
        error = count_entries(meta, &directory, members);
    if (!error)
        save_directory(&update, into, &directory, &directory);
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &directory);

    bool is_watched = !error && observe_inode(into->observer, into->ino, true);
    for (struct cursor cursor = cursor_over(members);
         is_watched && member_decode(&cursor, &member);)
        into->observer->entry_changed(into->observer->context, into->ino,
                                      name_of(member.path).text);
    return error;
}

/* ---- Files that are there ---- */

/* One batch, so that the old file stays if the new one cannot be stored. */
static int replace(const struct destination *into, uint64_t old_ino, const struct member *member) {
    struct lock lock = {.inos = {into->ino, old_ino}};
    struct inode directory = {0}, old = {0};
    struct update update;
    lock_acquire(&into->meta->locks, &lock);
    update_begin(&update, into->meta);
    int error = directory_load(into->meta, into->ino, &directory);
    if (!error)
        error = entry_load(into->meta, into->ino, member->path, &old);
    if (!error)
        error = old.ino == old_ino ? entry_check_removable(&old, S_ISDIR(old.mode)) : -EEXIST;
    if (!error) {
        const struct inode before = {.mtime = directory.mtime, .ctime = directory.ctime};
        entry_detach(&update, &directory, &old);
        entry_drop_link(&update, &old);
        error = add_member(&update, into->ino, member);
        directory.size++;
        directory.nlink += S_ISDIR(member->mode);
        save_directory(&update, into, &directory, &before);
    }
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(into->meta, &lock, &directory);
    inode_release(&old);
    observe_inode(into->observer, old_ino, false);
    announce(into, member->path);
    return error;
}

/* Ordinary calls set the directory's time. This puts back one that the import has settled. */
static int keep_time(const struct destination *into, struct stat before, int error) {
    if (!error && has_changed_since(before.st_ctim, into->since))
        error = meta_setattr(into->meta, into->ino, META_SET_MTIME, &before);
    return error;
}

void extract_undo(const struct destination *into, struct slice name, uint64_t ino) {
    if (destination_peek(into, name) == ino &&
        meta_unlink(into->meta, into->ino, name_of(name).text) == 0)
        announce(into, name);
}

/* One batch and one search for the name, which is slow to miss in a large directory. */
static int link_new(const struct destination *into, struct slice name, uint64_t ino) {
    struct lock lock = {.inos = {ino, into->ino}};
    struct inode directory = {0}, inode;
    struct update update;
    int error = inode_open(into->meta, &lock, &inode);
    update_begin(&update, into->meta);
    if (!error)
        error = directory_load(into->meta, into->ino, &directory);
    if (!error)
        error = entry_check_vacant(into->meta, into->ino, name);
    if (!error)
        error = entry_count_link(&update, &inode);
    if (!error) {
        const struct inode before = {.mtime = directory.mtime, .ctime = directory.ctime};
        entry_attach(&update, &directory, name, &inode);
        save_directory(&update, into, &directory, &before);
    }
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(into->meta, &lock, &inode);
    inode_release(&directory);
    return error;
}

/* What is in the way goes only once the link exists, under another name. */
static int link_over(const struct destination *into, const char *name, uint64_t ino) {
    char spare[sizeof ".siltfs-link-18446744073709551615"];
    snprintf(spare, sizeof spare, ".siltfs-link-%" PRIu64, ino);
    int error = link_new(into, slice_of_text(spare), ino);
    if (error)
        return error;
    struct meta_rename move = {into->ino, spare, into->ino, name, 0, 0, 0};
    error = meta_rename(into->meta, &move);
    if (error == -EISDIR && (error = meta_rmdir(into->meta, into->ino, name)) == 0)
        error = meta_rename(into->meta, &move);
    if (error)
        meta_unlink(into->meta, into->ino, spare);
    return error;
}

int extract_link(const struct destination *into, struct slice name, uint64_t ino) {
    int error = link_new(into, name, ino);
    uint64_t present = 0;
    int outage = error == -EEXIST ? entry_identify(into->meta, into->ino, name, &present) : 0;
    if (outage || present == ino)
        return outage;
    struct stat directory;
    if (error == -EEXIST && (error = meta_getattr(into->meta, into->ino, &directory)) == 0)
        error = keep_time(into, directory, link_over(into, name_of(name).text, ino));
    observe_inode(into->observer, ino, false);
    if (present)
        observe_inode(into->observer, present, false);
    announce(into, name);
    return error ? error : 1;
}

/* Damaged bytes differ, like any others. */
static int reconcile_data(struct meta *meta, uint64_t ino, uint64_t offset, struct slice data,
                          bool writes) {
    uint8_t *old = malloc(CHUNK_BYTES);
    int result = old ? 0 : -ENOMEM;
    for (size_t done = 0, part; result >= 0 && done < data.size; done += part) {
        part = min_u64(CHUNK_BYTES - (offset + done) % CHUNK_BYTES, data.size - done);
        int64_t got = meta_read(meta, ino, offset + done, old, part);
        if (got == (int64_t)part && memcmp(old, data.data + done, part) == 0)
            continue;
        int error = is_out_of_reach((int)got) ? (int)got : 0;
        if (!error && writes)
            error = meta_write(meta, ino, offset + done, data.data + done, part, 0);
        result = error ? error : 1;
    }
    free(old);
    return result;
}

int extract_data(struct meta *meta, uint64_t ino, uint64_t offset, struct slice data) {
    return reconcile_data(meta, ino, offset, data, true);
}

/* A hole may end within a chunk that holds data, so finding data there proves no difference. */
int extract_hole(struct meta *meta, uint64_t ino, uint64_t start, uint64_t end) {
    static const uint8_t zeros[CHUNK_BYTES];
    uint64_t first = min_u64(round_up(start, CHUNK_BYTES), end),
             last = max_u64(end - end % CHUNK_BYTES, first);
    int64_t data = first < last ? meta_seek(meta, ino, first, SEEK_DATA) : -ENXIO;
    int result = data < 0 && data != -ENXIO ? (int)data : data >= 0 && data < (int64_t)last;
    if (result == 0)
        result = reconcile_data(meta, ino, start, (struct slice){zeros, first - start}, false);
    if (result == 0)
        result = reconcile_data(meta, ino, last, (struct slice){zeros, end - last}, false);
    if (result == 0 || is_out_of_reach(result))
        return result;
    int error =
        meta_fallocate(meta, ino, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, start, end - start);
    return error ? error : 1;
}

/* The access time alone is no difference. A directory is always written, to mark it as settled. */
static int reconcile_attributes(struct meta *meta, uint64_t ino, const struct member *member,
                                bool writes) {
    struct lock lock = {.inos = {ino}};
    struct inode inode;
    struct update update;
    int result = inode_open(meta, &lock, &inode);
    update_begin(&update, meta);
    if (result == 0)
        result = extract_xattrs(&update, &inode, member->xattrs);
    if (result == 0)
        result = inode.mode != member->mode || inode.uid != member->uid ||
                 inode.gid != member->gid || !time_equal(inode.mtime, member->mtime);
    inode.mode = member->mode;
    inode.uid = member->uid;
    inode.gid = member->gid;
    inode.atime = member->atime;
    inode.mtime = member->mtime;
    inode.ctime = update.now;
    bool saves = writes && (result > 0 || (result == 0 && S_ISDIR(inode.mode)));
    if (saves)
        update_save(&update, &inode);
    int error = update_commit(&update, saves ? 0 : -ECANCELED, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &inode);
    return saves && error ? error : result;
}

int extract_attributes(struct meta *meta, uint64_t ino, const struct member *member) {
    return reconcile_attributes(meta, ino, member, true);
}

/* These two return 0 for a match, and otherwise 1 or an error. */
static int compare_content(struct meta *meta, const struct stat *status,
                           const struct member *member) {
    char target[META_SYMLINK_MAX + 1];
    if (S_ISLNK(member->mode)) {
        int error = meta_readlink(meta, status->st_ino, target);
        return error ? error : !slice_equal(slice_of_text(target), member->data);
    }
    if (S_ISREG(member->mode))
        return member->kind == MEMBER_WHOLE && (uint64_t)status->st_size == member->data.size
                   ? reconcile_data(meta, status->st_ino, 0, member->data, false)
                   : 1;
    return (S_ISCHR(member->mode) || S_ISBLK(member->mode)) && status->st_rdev != member->rdev;
}

/* Whether a file can become the member. One with other names is left to them, unless it is just
 * what the member is. */
static int compare_kind(struct meta *meta, const struct stat *status, const struct member *member) {
    if ((status->st_mode & S_IFMT) != (member->mode & S_IFMT))
        return 1;
    bool is_linked = status->st_nlink > 1 && !S_ISDIR(status->st_mode);
    int result = is_linked || !S_ISREG(member->mode) ? compare_content(meta, status, member) : 0;
    return result || !is_linked ? result
                                : reconcile_attributes(meta, status->st_ino, member, false);
}

static int become(const struct destination *into, const struct stat *status,
                  const struct member *member) {
    uint64_t ino = status->st_ino,
             size = member->kind == MEMBER_START ? member->size : member->data.size;
    int result = 0;
    if (S_ISREG(member->mode) && member->kind == MEMBER_WHOLE)
        result = extract_data(into->meta, ino, 0, member->data);
    if (result >= 0 && S_ISREG(member->mode) && (uint64_t)status->st_size != size) {
        int error =
            meta_setattr(into->meta, ino, META_SET_SIZE, &(struct stat){.st_size = (off_t)size});
        result = error ? error : 1;
    }
    if (result >= 0 && member->kind == MEMBER_WHOLE) {
        int attributes = extract_attributes(into->meta, ino, member);
        result = attributes ? attributes : result;
    }
    if (result != 0 || S_ISDIR(member->mode))
        observe_inode(into->observer, ino, true);
    return result;
}

static int make_one(const struct destination *into, const struct member *member) {
    struct buffer encoded = {0};
    member_encode(member, &encoded);
    int error = encoded.failed ? -ENOMEM : extract_new(into, buffer_slice(&encoded));
    buffer_free(&encoded);
    return error;
}

int extract_one(const struct destination *into, const struct member *member, struct stat *status) {
    struct name name = name_of(member->path);
    int result = meta_lookup(into->meta, into->ino, name.text, status);
    if (result == 0) {
        result = compare_kind(into->meta, status, member);
        bool stays = result == 0;
        if (!is_out_of_reach(result))
            result = stays ? become(into, status, member) : replace(into, status->st_ino, member);
        if (result < 0 || !stays)
            meta_forget(into->meta, status->st_ino, 1);
        if (stays)
            return result;
    } else if (result == -ENOENT) {
        result = make_one(into, member);
    }
    if (result == 0)
        result = meta_lookup(into->meta, into->ino, name.text, status);
    return result ? result : 1;
}
