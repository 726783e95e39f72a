/* The object store with patience: requests are counted, and repeated until they time out.
 *
 * The functions are those of objects.h. Where that gives a refusal, or goes on giving -EAGAIN, they
 * tell the reporter and give -EREMOTEIO. */
#ifndef SILT_BUCKET_REMOTE_H
#define SILT_BUCKET_REMOTE_H

#include "kv/objects/objects.h"
#include "kv/silt.h"

struct remote;

/* Takes over the store, even if it returns null. */
struct remote *remote_new(struct object_store *store, const struct silt_reporter *reporter,
                          uint32_t timeout_ms);
void remote_free(struct remote *remote);

int remote_get(struct remote *remote, const char *name, uint64_t limit_bytes, struct buffer *out);
int remote_create(struct remote *remote, const char *name, struct slice bytes);
int remote_remove(struct remote *remote, const char *const *names, size_t count);
int remote_list(struct remote *remote, struct object_listing *listing);

/* A request that is repeated at intervals anyway is tried once, and briefly. */
enum persistence { TRY_ONCE, INSIST };

/* Both set the tag. Replacing is on condition that the object has the old one. */
int remote_get_tagged(struct remote *remote, const char *name, uint64_t limit_bytes,
                      struct buffer *out, struct object_tag *tag, enum persistence persistence);
int remote_replace(struct remote *remote, const char *name, struct slice bytes,
                   struct object_tag *tag);

/* From now on, a listing that is denied gives -EPERM and is not reported. After one, a denial
 * stands for -ENOENT in every read but a tagged one, since the store does not tell them apart. */
void remote_do_without_listing(struct remote *remote);

/* 0 if the object exists, and -ENOENT if not. For a caller who has read others beside it. */
int remote_look_for(struct remote *remote, const char *name, enum persistence persistence);

/* The caller has been waiting since `start_ms`. */
int remote_get_range(struct remote *remote, const char *name, uint64_t offset, void *data,
                     size_t size, uint64_t start_ms);

/* A read that nobody has asked for yet. It is tried once, and its failure is not reported. */
int remote_try_range(struct remote *remote, const char *name, uint64_t offset, void *data,
                     size_t size);

/* When somebody who has waited since `start_ms` for another thread's requests should stop. Each
 * change that reaches the store puts that off, if `counts_progress`. */
uint64_t remote_deadline_ms(struct remote *remote, uint64_t start_ms, bool counts_progress);

/* Such a caller does stop. It says why, and returns -EREMOTEIO. */
int remote_give_up(struct remote *remote);

/* For closing. The first leaves later requests little time, and the second ends all at once. */
void remote_hurry(struct remote *remote);
void remote_cancel(struct remote *remote);

void remote_count(const struct remote *remote, struct silt_bucket_stats *stats);

#endif
