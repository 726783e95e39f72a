/* Hard links in a cpio, which has no members that are links. Each name of a file is a member with
 * the file's inode number, and the data comes with the last name, the first, or all of them. A
 * later member may take any of those names for something else. */
#ifndef SILTFS_CPIO_LINKS_H
#define SILTFS_CPIO_LINKS_H

#include "meta/base/number_map.h"
#include "meta/item/member.h"

/* Set the first two, and zero the rest. The visitor gets links, and files that prove empty. */
struct cpio_links {
    member_visitor *visit;
    void *context;

    struct buffer files, names; /* arrays, whose elements are known by their index plus one */
    struct number_map file_by_identity, name_by_path;
    struct buffer members; /* one for each name, encoded */
};

enum { CPIO_LINKS_SEND = 1 };

/* Takes a member, its size set, of a file that has `name_count` names. Returns 0, an error, or
 * CPIO_LINKS_SEND if the caller is to send it and then call cpio_links_sent. -ENOENT if the file's
 * data has gone with its other names. */
int cpio_links_add(struct cpio_links *links, uint64_t identity, uint64_t name_count,
                   const struct member *member);
int cpio_links_sent(struct cpio_links *links);

/* Takes the path of any other member. */
void cpio_links_replace(struct cpio_links *links, struct slice path);

/* At the end of a whole archive, sends the files for which no data came. */
int cpio_links_finish(struct cpio_links *links);

/* Leaves it ready for the next archive. */
void cpio_links_clear(struct cpio_links *links);

#endif
