/* A bulk request, as its handler sees it. */
#ifndef SILTFS_CALL_H
#define SILTFS_CALL_H

#include "fs/service/channel.h"
#include "fs/service/service.h"

#define CALL_NOT_UPLOADED_TEXT                                                                     \
    "the bucket is out of reach; the change is made here, but not uploaded yet"

enum { CALL_PASSPHRASES_MAX = 2 };

struct bulk_call {
    const struct filesystem *fs;
    struct channel channel;
    const json_t *request;
    json_t *answer;
    struct node_handle target;
    uint64_t parent;
    char name[META_NAME_MAX + 1];
    struct passphrase *passphrases[CALL_PASSPHRASES_MAX]; /* as many as its command takes */
    uint64_t next_progress_ms;
};

/* Takes over `fields`, and returns the first error. */
int call_answer(struct bulk_call *call, int error, json_t *fields);

/* Gives the answer a "message", for a failure that its errno does not explain. The latest stays. */
struct silt_reporter call_reporter(struct bulk_call *call);

/* Copies out a field of the request that is a list of bytes. Returns false if it is absent. */
bool call_bytes(const struct bulk_call *call, const char *field, char *text, size_t capacity);

/* Fetches what programs have stored through mmap, at and below an inode of the live tree. */
int call_collect_dirty_pages(struct bulk_call *call, uint64_t top);

/* -EROFS, with a message, if the target lies in a snapshot. */
int call_check_changeable(struct bulk_call *call);

/* -EINVAL, with a message, if a node is .snapshots itself. */
int call_check_one_tree(struct bulk_call *call, uint64_t node);

/* A progress_visitor, for a call. It is also how long work learns that nobody is waiting any more,
 * by -EPIPE. It is no bar to starting again. */
int call_send_progress(void *context, struct progress progress);

static inline bool call_wants_progress(const struct bulk_call *call) {
    return answer_flag(call->request, "progress");
}

/* ---- tree_calls.c ---- */

int call_import(struct bulk_call *call);
int call_list(struct bulk_call *call);
int call_list_tree(struct bulk_call *call);
int call_du(struct bulk_call *call);
int call_warm(struct bulk_call *call);
int call_rm(struct bulk_call *call);
void call_after_rm(struct bulk_call *call);

/* Takes "copies_links" and "goes_on", and with that answers how many it has "skipped". */
int call_export(struct bulk_call *call);

/* Sends a member for each directory down to "depth". Its `size` is the apparent one, and its
 * `offset` that as stored. */
int call_du_each(struct bulk_call *call);

/* ---- upkeep_calls.c ---- */

int call_resize(struct bulk_call *call);
int call_label(struct bulk_call *call);

/* Compacts the whole store, and sends progress. */
int call_compact(struct bulk_call *call);

/* ---- sharing_calls.c ---- */

/* Copies the node "source" to "copy" in the target. */
int call_clone(struct bulk_call *call);

/* With "shortens", an image file is then cut to size. */
int call_pack(struct bulk_call *call);

/* ---- version_calls.c. Snapshots are named by "snapshot" and "since". ---- */

int call_snapshot_create(struct bulk_call *call);
int call_snapshot_delete(struct bulk_call *call);
int call_snapshot_rollback(struct bulk_call *call);
int call_snapshot_serve(struct bulk_call *call);
int call_snapshot_list(struct bulk_call *call);

/* These two encrypt and decrypt if they have a passphrase. */
int call_send(struct bulk_call *call);
int call_receive(struct bulk_call *call);

/* Sends (u8 kind, varint type, string path, string old path) for each difference. */
int call_diff(struct bulk_call *call);

/* ---- key_calls.c ---- */

/* Returns the slot of the request's first passphrase, or an error. */
int call_find_slot(struct bulk_call *call);

int call_key_list(struct bulk_call *call);
int call_key_add(struct bulk_call *call);
int call_key_remove(struct bulk_call *call);

/* ---- search_calls.c ---- */

int call_index_on(struct bulk_call *call);
int call_index_off(struct bulk_call *call);
int call_index_status(struct bulk_call *call);
int call_index_wait(struct bulk_call *call);

/* Sends (varint line number, string path or line) for each hit, and after a path its double score.
 */
int call_search(struct bulk_call *call);

#endif
