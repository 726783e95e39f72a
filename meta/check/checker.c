/* What every part of a pass needs. */
#include "meta/check/checker.h"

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

void checker_fail(struct checker *checker, int error) {
    checker->error = checker->error ? checker->error : error;
}

int checker_load(struct checker *checker, struct silt_key key, struct buffer *value) {
    int error = checker->error ? -EIO : item_load_at(checker->db, checker->at, key, value);
    if (error == 0 || error == -ENOENT || error == -EIO)
        return error;
    checker_fail(checker, error);
    return -EIO;
}

bool checker_load_own(struct checker *checker, uint64_t ino, struct inode *inode) {
    bool whole = checker_load(checker, key_of_inode(ino), &inode->stored) == 0 &&
                 inode_decode(buffer_slice(&inode->stored), inode) && inode->home != HOME_OWN &&
                 inode->ino == ino && S_ISDIR(inode->mode) == ino_is_top(ino);
    inode->home = HOME_OWN;
    return whole;
}

bool checker_load_parent(struct checker *checker, uint64_t directory, struct place *place) {
    return checker_load(checker, key_of_parent(directory), &checker->scratch) == 0 &&
           place_decode(buffer_slice(&checker->scratch), place);
}

static void write_batch(struct checker *checker) {
    if (checker->kind == PASS_REPAIRS && !checker->error)
        checker_fail(checker, silt_write(checker->db, checker->batch, SILT_WRITE_FREES));
    silt_batch_clear(checker->batch);
    checker->commits_waiting = 0;
}

void checker_scan(struct checker *checker, uint64_t group, silt_visitor *visit, void *context) {
    checker->scan_depth++;
    int result = checker->error ? 0
                                : silt_scan_at(checker->db, checker->at, group, 0,
                                               SILT_SCAN_SALVAGE, visit, context);
    checker_fail(checker, result < 0 ? result : 0);
    if (--checker->scan_depth == 0 && checker->commits_waiting)
        write_batch(checker);
}

/* Builds the path backwards from the end of `space`. Where the parent records give out, or go on
 * for too long, it starts with an inode's number. */
static const char *spell_path(struct checker *checker, struct place place, char space[PATH_BYTES]) {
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
             checker_load_parent(checker, place.parent, &place));
    char prefix[PREFIX_BYTES];
    size_t size = (size_t)snprintf(prefix, sizeof prefix, "<inode %" PRIu64 ">", place.parent);
    return memcpy(start - size, prefix, size);
}

__attribute__((format(printf, 3, 0))) static void
say(struct checker *checker, const struct place *place, const char *format, va_list arguments) {
    char message[MESSAGE_BYTES], path[PATH_BYTES];
    vsnprintf(message, sizeof message, format, arguments);
    if (!checker->options->say || checker->error)
        return;
    char whole[sizeof "/.snapshots/" + SILT_SNAPSHOT_NAME_MAX + PATH_BYTES];
    snprintf(whole, sizeof whole, "%s%s%s", checker->at ? "/.snapshots/" : "",
             checker->at ? silt_snapshot_describe(checker->at)->name : "",
             spell_path(checker, *place, path));
    checker->options->say(checker->options->context, whole, message);
}

void checker_problem(struct checker *checker, enum severity severity, const struct place *place,
                     const char *format, ...) {
    ++*(severity == LOSS ? &checker->result.losses : &checker->result.repairable);
    va_list arguments;
    va_start(arguments, format);
    if (checker->kind == PASS_REPORTS && (severity == LOSS || !checker->at))
        say(checker, place, format, arguments);
    va_end(arguments);
}

void checker_action(struct checker *checker, const struct place *place, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (checker->kind == PASS_REPAIRS)
        say(checker, place, format, arguments);
    va_end(arguments);
}

static struct buffer *scratch_of(struct checker *checker) {
    buffer_reset(&checker->scratch, 0);
    return &checker->scratch;
}

static void put_scratch(struct checker *checker, struct silt_key key) {
    checker_fail(checker, buffer_error(&checker->scratch));
    silt_batch_put(checker->batch, key, checker->scratch.data, checker->scratch.size);
}

void checker_put_inode(struct checker *checker, const struct inode *inode) {
    inode_encode(inode, scratch_of(checker));
    put_scratch(checker,
                inode->home == HOME_OWN ? key_of_inode(inode->ino) : place_key(&inode->place));
}

void checker_put_link(struct checker *checker, const struct inode *inode) {
    link_encode(inode, scratch_of(checker));
    put_scratch(checker, place_key(&inode->place));
}

void checker_put_parent(struct checker *checker, const struct inode *directory) {
    place_encode(&directory->place, scratch_of(checker));
    put_scratch(checker, key_of_parent(directory->ino));
}

void checker_put_counters(struct checker *checker) {
    counters_encode((struct counters){checker->next_ino, checker->result.files},
                    scratch_of(checker));
    put_scratch(checker, key_of_counters());
}

void checker_revive(struct checker *checker, const struct silt_item *stale) {
    silt_batch_put(checker->batch, stale->key, stale->value, stale->value_size);
}

void checker_delete(struct checker *checker, struct silt_key key) {
    silt_batch_delete(checker->batch, key);
}

/* A pass that could not remember what it has reached must not act on that. */
void checker_commit(struct checker *checker) {
    if (checker->reached.failed || checker->directories.failed || checker->links.failed)
        checker_fail(checker, -ENOMEM);
    if (checker->scan_depth == 0 || ++checker->commits_waiting == COMMITS_WAITING_MAX)
        write_batch(checker);
}

struct inode checker_new_inode(const struct checker *checker, uint64_t ino, uint32_t type) {
    struct inode inode = {.ino = ino,
                          .mode = type | (type == S_IFDIR ? S_IRWXU : S_IRUSR | S_IWUSR),
                          .uid = checker->uid,
                          .gid = checker->gid,
                          .nlink = type == S_IFDIR ? 2 : 1};
    clock_gettime(CLOCK_REALTIME, &inode.mtime);
    inode.atime = inode.ctime = inode.mtime;
    return inode;
}

void checker_reach(struct checker *checker, uint64_t ino) {
    bitmap_add(&checker->reached, ino);
    checker->next_ino = max_u64(checker->next_ino, ino + 1);
}
