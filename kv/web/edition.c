/* If-Match is not used. It needs a strong ETag, which mirrors of one file do not share, and many
 * servers ignore it. */
#include "kv/web/edition.h"

#include <errno.h>

/* Mirrors may take turns, and each may have its own tag. */
enum { SUPERBLOCK_ATTEMPTS = 8 };

int edition_fetch_head(struct edition *edition, struct object_call *call) {
    struct span span = {0, sizeof edition->head, edition->head};
    int error = web_file_read(edition->file, call, span, &edition->version);
    if (error)
        return error;
    size_t size = min_u64(edition->version.size_bytes, span.size);
    memset(span.data + size, 0, span.size - size);
    return 0;
}

void edition_adopt(struct edition *edition, const struct superblock *superblock,
                   const struct superblock_copies *copies) {
    edition->superblock_offset = copies->weaker ? 0 : COPY_DISTANCE_BYTES;
    edition->has_stamp = superblock->stamp != 0;
}

/* The tag counts because a file that is being overwritten may have the superblock of the whole. */
uint64_t edition_identity(const struct edition *edition, const char *location) {
    uint64_t salt = hash_pair(edition->version.size_bytes, edition->version.tag);
    return checksum((struct slice){edition->head, sizeof edition->head},
                    checksum(slice_of_text(location), salt));
}

/* A superblock without a stamp may equal another image's, so there a new tag has to count. */
static bool is_plainly_other(const struct edition *edition, struct file_version version) {
    const struct file_version *first = &edition->version;
    return version.size_bytes != first->size_bytes ||
           (!edition->has_stamp && version.tag != first->tag);
}

static int compare_superblock(struct edition *edition, struct object_call *call, uint64_t tag) {
    uint8_t tail[SUPERBLOCK_TAIL_BYTES];
    struct span span = {edition->superblock_offset + SUPERBLOCK_BYTES - sizeof tail, sizeof tail,
                        tail};
    for (int i = 0; i < SUPERBLOCK_ATTEMPTS; i++) {
        struct file_version version;
        int error = web_file_read(edition->file, call, span, &version);
        if (error)
            return error;
        if (is_plainly_other(edition, version) ||
            memcmp(tail, edition->head + span.offset, span.size) != 0)
            return -ESTALE;
        if (version.tag == tag)
            return 0;
    }
    return web_file_keeps_changing(call);
}

int edition_read(struct edition *edition, struct object_call *call, struct span span) {
    struct file_version version;
    int error = web_file_read(edition->file, call, span, &version);
    if (error)
        return error;
    if (is_plainly_other(edition, version))
        return -ESTALE;
    if (version.tag != edition->version.tag)
        edition->has_met_another_tag = true;
    else if (version.is_tag_a_digest)
        return 0;
    return compare_superblock(edition, call, version.tag);
}
