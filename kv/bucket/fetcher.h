/* Reading packs: from a copy if there is a whole one, and else from the store. Threads fetch ahead
 * of reads that are dense or in order. */
#ifndef SILT_BUCKET_FETCHER_H
#define SILT_BUCKET_FETCHER_H

#include "kv/bucket/copies.h"
#include "kv/bucket/remote.h"

struct fetcher;

/* Replaces a pack with the live one that was made after it, if there is one. */
typedef bool pack_successor(void *context, struct pack_ref *pack);

/* Without a successor it starts no threads, and fetches nothing ahead. */
struct fetcher *fetcher_new(struct remote *remote, const struct copies *copies,
                            pack_successor *successor, void *context);

/* Cancel the remote first. */
void fetcher_free(struct fetcher *fetcher);

/* -ENOENT if the store has no such pack, and -EBADMSG if it keeps giving wrong bytes. Neither is
 * reported. */
int fetcher_read(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset, void *data,
                 size_t size);

/* Sees to it that the copy has these bytes. It fails as a read does, or with -EDQUOT. */
int fetcher_keep(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset, uint64_t size);

/* Starts fetching these bytes, if a thread is free. */
void fetcher_announce(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset,
                      uint64_t size);

#endif
