/* An edition dressed as an object store, so that it is retried, fetched ahead and copied by the
 * very code that does that for a bucket.
 *
 * The image is cut into packs, whose pages are sealed as they arrive. Their names have the
 * edition's identity, so the copies of two editions never meet. The packs of one that has been
 * replaced are gone, and give -ENOENT. */
#ifndef SILT_WEB_PACKS_H
#define SILT_WEB_PACKS_H

#include "kv/bucket/pack.h"
#include "kv/web/edition.h"

/* The one other object. Getting it whole fetches the edition's head, and a range of it comes from
 * whatever file is there now. */
#define WEB_FILE_NAME "file"

struct web_packs {
    struct object_store store; /* has `get`, `get_range`, and a `close` that frees nothing */
    struct edition *edition;
    uint64_t identity; /* to be set once the head has come */
};

void web_packs_init(struct web_packs *packs, struct edition *edition);

/* Some bytes of the image, or as many of them as the first one's pack has. */
struct pack_part {
    struct pack_ref pack;
    uint64_t offset, size;
};

/* The offset must be within the image. */
struct pack_part web_packs_locate(const struct web_packs *packs, uint64_t offset, uint64_t size);

/* A pack_successor, whose context is the packs. */
bool web_packs_next(void *context, struct pack_ref *pack);

#endif
