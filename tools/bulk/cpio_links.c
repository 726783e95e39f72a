/* A name waits only until its file's data has come, and is then linked at once, so that members
 * take effect in their order. */
#include "tools/bulk/cpio_links.h"

#include <errno.h>
#include <sys/stat.h>

#include "kv/base/hash.h"
#include "meta/item/path_limit.h"

struct file {
    uint64_t last_name; /* or 0 */
    uint64_t names_left;
    bool is_sent;
    uint64_t size; /* these two once it is sent */
    time_t mtime;
};

struct name {
    uint64_t file;
    uint64_t earlier; /* of the same file, or 0 */
    size_t offset;    /* in `members` */
    bool is_replaced;
};

static struct file *file_at(const struct cpio_links *links, uint64_t number) {
    return (struct file *)(void *)links->files.data + number - 1;
}

static struct name *name_at(const struct cpio_links *links, uint64_t number) {
    return (struct name *)(void *)links->names.data + number - 1;
}

static struct member member_at(const struct cpio_links *links, uint64_t name) {
    struct cursor cursor = cursor_over(buffer_slice(&links->members));
    cursor_bytes(&cursor, name_at(links, name)->offset);
    struct member member = {0};
    member_decode(&cursor, &member);
    return member;
}

/* The same for "a/b" and "./a//b". */
static uint64_t hash_path(struct slice path) {
    uint64_t hash = 0;
    struct cursor cursor = cursor_over(path);
    for (struct slice name; (name = path_next_name(&cursor)).size;)
        hash = checksum(name, hash);
    return hash;
}

void cpio_links_replace(struct cpio_links *links, struct slice path) {
    uint64_t name = links->names.size ? number_map_get(&links->name_by_path, hash_path(path)) : 0;
    if (name)
        name_at(links, name)->is_replaced = true;
}

/* The latest name that the file still has, or 0. */
static uint64_t last_name_of(const struct cpio_links *links, struct file *file) {
    while (file->last_name && name_at(links, file->last_name)->is_replaced)
        file->last_name = name_at(links, file->last_name)->earlier;
    return file->last_name;
}

static bool is_complete(const struct member *member) {
    return member->size > 0 || !S_ISREG(member->mode);
}

/* Inode numbers are cut to fit, and used again by what is appended. So a member with other data
 * than the file's starts a new one. Returns 0 if memory is short. */
static uint64_t find_file(struct cpio_links *links, uint64_t identity, uint64_t name_count,
                          const struct member *member) {
    uint64_t number = number_map_get(&links->file_by_identity, identity);
    const struct file *file = number ? file_at(links, number) : NULL;
    if (file && file->names_left > 0 &&
        (!file->is_sent || !is_complete(member) ||
         (file->size == member->size && file->mtime == member->mtime.tv_sec)))
        return number;
    buffer_put_bytes(&links->files, &(struct file){.names_left = name_count}, sizeof *file);
    number = links->files.size / sizeof *file;
    number_map_set(&links->file_by_identity, identity, number);
    return links->files.failed || links->file_by_identity.failed ? 0 : number;
}

static int add_name(struct cpio_links *links, uint64_t number, const struct member *member) {
    struct file *file = file_at(links, number);
    cpio_links_replace(links, member->path);
    struct name name = {number, file->last_name, links->members.size, false};
    buffer_put_bytes(&links->names, &name, sizeof name);
    member_encode(member, &links->members);
    if (links->names.failed || links->members.failed)
        return -ENOMEM;
    file->last_name = links->names.size / sizeof name;
    number_map_set(&links->name_by_path, hash_path(member->path), file->last_name);
    return links->name_by_path.failed ? -ENOMEM : 0;
}

static int send_link(const struct cpio_links *links, struct slice path, struct slice target) {
    return links->visit(links->context,
                        &(struct member){.kind = MEMBER_LINK, .path = path, .data = target});
}

int cpio_links_add(struct cpio_links *links, uint64_t identity, uint64_t name_count,
                   const struct member *member) {
    uint64_t number = find_file(links, identity, name_count, member);
    if (!number)
        return -ENOMEM;
    struct file *file = file_at(links, number);
    file->names_left--;
    uint64_t target = file->is_sent ? last_name_of(links, file) : 0;
    if (file->is_sent && !target && !is_complete(member))
        return -ENOENT;
    int error = target ? send_link(links, member->path, member_at(links, target).path) : 0;
    if (!error)
        error = add_name(links, number, member);
    return error || target || !is_complete(member) ? error : CPIO_LINKS_SEND;
}

/* The file has just been sent under its last name. */
static int link_earlier_names(const struct cpio_links *links, struct file *file) {
    struct member sent = member_at(links, file->last_name);
    file->is_sent = true;
    file->size = sent.size;
    file->mtime = sent.mtime.tv_sec;
    int error = 0;
    for (uint64_t name = file->last_name; !error && (name = name_at(links, name)->earlier);) {
        if (!name_at(links, name)->is_replaced)
            error = send_link(links, member_at(links, name).path, sent.path);
    }
    return error;
}

int cpio_links_sent(struct cpio_links *links) {
    const struct name *name = name_at(links, links->names.size / sizeof *name);
    return link_earlier_names(links, file_at(links, name->file));
}

int cpio_links_finish(struct cpio_links *links) {
    int error = 0;
    for (uint64_t number = 1; !error && number <= links->files.size / sizeof(struct file);
         number++) {
        struct file *file = file_at(links, number);
        if (file->is_sent || !last_name_of(links, file))
            continue;
        struct member empty = member_at(links, file->last_name);
        error = links->visit(links->context, &empty);
        if (!error)
            error = link_earlier_names(links, file);
    }
    return error;
}

void cpio_links_clear(struct cpio_links *links) {
    buffer_free(&links->files);
    buffer_free(&links->names);
    buffer_free(&links->members);
    number_map_free(&links->file_by_identity);
    number_map_free(&links->name_by_path);
    *links = (struct cpio_links){.visit = links->visit, .context = links->context};
}
