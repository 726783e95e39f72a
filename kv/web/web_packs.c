/* No writer of a bucket has the epoch 0, so these packs can share a cache directory with one. */
#include "kv/web/web_packs.h"

#include <errno.h>

static struct web_packs *packs_of(struct object_store *store) {
    return (struct web_packs *)store;
}

static uint64_t image_bytes(const struct web_packs *packs) {
    return packs->edition->version.size_bytes;
}

static struct pack_ref pack_numbered(const struct web_packs *packs, uint64_t serial) {
    assert(serial * PACK_MAX_BYTES < image_bytes(packs));
    return (struct pack_ref){{.serial = serial, .nonce = packs->identity},
                             min_u64(PACK_MAX_BYTES, image_bytes(packs) - serial * PACK_MAX_BYTES)};
}

struct pack_part web_packs_locate(const struct web_packs *packs, uint64_t offset, uint64_t size) {
    struct pack_ref pack = pack_numbered(packs, offset / PACK_MAX_BYTES);
    uint64_t within = offset % PACK_MAX_BYTES;
    return (struct pack_part){pack, within, min_u64(size, pack.size - within)};
}

bool web_packs_next(void *context, struct pack_ref *pack) {
    const struct web_packs *packs = context;
    uint64_t serial = pack->id.serial + 1;
    if (serial * PACK_MAX_BYTES >= image_bytes(packs))
        return false;
    *pack = pack_numbered(packs, serial);
    return true;
}

static int get_head(struct object_store *store, struct object_call *call, const char *name,
                    uint64_t limit_bytes, struct buffer *out) {
    (void)name, (void)limit_bytes, (void)out;
    return edition_fetch_head(packs_of(store)->edition, call);
}

static int get_pages(struct object_store *store, struct object_call *call, const char *name,
                     uint64_t offset, void *data, size_t size) {
    const struct web_packs *packs = packs_of(store);
    struct pack_id id;
    if (!name_parse_pack(name, &id))
        return -ENOENT;
    struct pages pages = {pack_numbered(packs, id.serial), offset / PAGE_BYTES,
                          divide_up(offset + size, PAGE_BYTES)};
    assert(pages_stored_offset(pages) == offset && pages_stored_size(pages) == size);
    struct span span = {id.serial * PACK_MAX_BYTES + pages.first * PAGE_PAYLOAD_BYTES,
                        size - (pages.end - pages.first) * CHECKSUM_BYTES, data};
    int error = edition_read(packs->edition, call, span);
    if (!error)
        pages_seal(pages, data);
    return error == -ESTALE ? -ENOENT : error;
}

static int get_range(struct object_store *store, struct object_call *call, const char *name,
                     uint64_t offset, void *data, size_t size) {
    if (strcmp(name, WEB_FILE_NAME) != 0)
        return get_pages(store, call, name, offset, data, size);
    struct file_version version;
    return web_file_read(packs_of(store)->edition->file, call, (struct span){offset, size, data},
                         &version);
}

static void stay_open(struct object_store *store) {
    (void)store;
}

void web_packs_init(struct web_packs *packs, struct edition *edition) {
    static const struct object_ops ops = {
        .get = get_head, .get_range = get_range, .close = stay_open};
    *packs = (struct web_packs){.store.ops = &ops, .edition = edition};
}
