/* What every part of a round needs. */
#include "meta/check/round.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "meta/core/volume.h"

enum {
    MESSAGE_BYTES = 512,
    PATH_BYTES = 2 * PATH_MAX,
    PREFIX_BYTES = 32,
    COMMITS_WAITING_MAX = 256
};

void round_fail(struct round *round, int error) {
    round->error = round->error ? round->error : error;
}

int round_load(struct round *round, struct silt_key key, struct buffer *value) {
    int error = item_load_at(round->db, round->at, key, value);
    if (error == 0 || error == -ENOENT || error == -EIO)
        return error;
    round_fail(round, error);
    return -EIO;
}

bool round_load_own(struct round *round, uint64_t ino, struct inode *inode) {
    bool whole = round_load(round, key_of_inode(ino), &inode->stored) == 0 &&
                 inode_decode(buffer_slice(&inode->stored), inode) && inode->home != HOME_OWN &&
                 inode->ino == ino && S_ISDIR(inode->mode) == ino_is_top(ino);
    inode->home = HOME_OWN;
    return whole;
}

bool round_load_parent(struct round *round, uint64_t directory, struct place *place) {
    return round_load(round, key_of_parent(directory), &round->scratch) == 0 &&
           place_decode(buffer_slice(&round->scratch), place);
}

static void write_batch(struct round *round) {
    if (round->kind == ROUND_REPAIRS && !round->error)
        round_fail(round, silt_write(round->db, round->batch, SILT_WRITE_FREES));
    silt_batch_clear(round->batch);
    round->commits_waiting = 0;
}

void round_scan(struct round *round, uint64_t group, silt_visitor *visit, void *context) {
    round->scan_depth++;
    int result = round->error ? 0
                              : silt_scan_at(round->db, round->at, group, 0, SILT_SCAN_SALVAGE,
                                             visit, context);
    round_fail(round, result < 0 ? result : 0);
    if (--round->scan_depth == 0 && round->commits_waiting)
        write_batch(round);
}

/* Builds the path backwards from the end of `space`. Where the parent records give out, or go on
 * for too long, it starts with an inode's number. */
static const char *spell_path(struct round *round, struct place place, char space[PATH_BYTES]) {
    char *start = space + PATH_BYTES - 1;
    *start = '\0';
    do {
        if (place.name_size) {
            start = memcpy(start - place.name_size, place.name, place.name_size);
            *--start = '/';
        }
        if (place.parent == META_ROOT)
            return *start ? start : "/";
    } while (start - space > PREFIX_BYTES + META_NAME_MAX &&
             round_load_parent(round, place.parent, &place));
    char prefix[PREFIX_BYTES];
    size_t size = (size_t)snprintf(prefix, sizeof prefix, "<inode %" PRIu64 ">", place.parent);
    return memcpy(start - size, prefix, size);
}

__attribute__((format(printf, 3, 0))) static void
say(struct round *round, const struct place *place, const char *format, va_list arguments) {
    char message[MESSAGE_BYTES], path[PATH_BYTES];
    vsnprintf(message, sizeof message, format, arguments);
    if (!round->options->say || round->error)
        return;
    char whole[sizeof "/.snapshots/" + SILT_SNAPSHOT_NAME_MAX + PATH_BYTES];
    snprintf(whole, sizeof whole, "%s%s%s", round->at ? "/.snapshots/" : "",
             round->at ? silt_snapshot_describe(round->at)->name : "",
             spell_path(round, *place, path));
    round->options->say(round->options->context, whole, message);
}

void round_problem(struct round *round, enum severity severity, const struct place *place,
                   const char *format, ...) {
    ++*(severity == LOSS ? &round->result.losses : &round->result.repairable);
    va_list arguments;
    va_start(arguments, format);
    if (round->kind == ROUND_REPORTS && (severity == LOSS || !round->at))
        say(round, place, format, arguments);
    va_end(arguments);
}

void round_action(struct round *round, const struct place *place, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (round->kind == ROUND_REPAIRS)
        say(round, place, format, arguments);
    va_end(arguments);
}

static struct buffer *scratch_of(struct round *round) {
    buffer_reset(&round->scratch, 0);
    return &round->scratch;
}

static void put_scratch(struct round *round, struct silt_key key) {
    round_fail(round, buffer_error(&round->scratch));
    silt_batch_put(round->batch, key, round->scratch.data, round->scratch.size);
}

void round_put_inode(struct round *round, const struct inode *inode) {
    inode_encode(inode, scratch_of(round));
    put_scratch(round,
                inode->home == HOME_OWN ? key_of_inode(inode->ino) : place_key(&inode->place));
}

void round_put_link(struct round *round, const struct inode *inode) {
    link_encode(inode, scratch_of(round));
    put_scratch(round, place_key(&inode->place));
}

void round_put_parent(struct round *round, const struct inode *directory) {
    place_encode(&directory->place, scratch_of(round));
    put_scratch(round, key_of_parent(directory->ino));
}

void round_put_counters(struct round *round) {
    counters_encode((struct counters){round->next_ino, round->result.files}, scratch_of(round));
    put_scratch(round, key_of_counters());
}

void round_revive(struct round *round, const struct silt_item *stale) {
    silt_batch_put(round->batch, stale->key, stale->value, stale->value_size);
}

void round_delete(struct round *round, struct silt_key key) {
    silt_batch_delete(round->batch, key);
}

/* A round that could not remember what it has reached must not act on that. */
void round_commit(struct round *round) {
    if (round->reached.failed || round->directories.failed || round->links.failed)
        round_fail(round, -ENOMEM);
    if (round->scan_depth == 0 || ++round->commits_waiting == COMMITS_WAITING_MAX)
        write_batch(round);
}

struct inode round_new_inode(const struct round *round, uint64_t ino, uint32_t type) {
    struct inode inode = {.ino = ino,
                          .mode = type | (type == S_IFDIR ? S_IRWXU : S_IRUSR | S_IWUSR),
                          .uid = round->uid,
                          .gid = round->gid,
                          .nlink = type == S_IFDIR ? 2 : 1};
    clock_gettime(CLOCK_REALTIME, &inode.mtime);
    inode.atime = inode.ctime = inode.mtime;
    return inode;
}

void round_reach(struct round *round, uint64_t ino) {
    bitmap_add(&round->reached, ino);
    round->next_ino = max_u64(round->next_ino, ino + 1);
}
