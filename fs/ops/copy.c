/* copy_file_range. The kernel has written back both files' mapped pages, so a hole is certain. */
#include <stdlib.h>

#include "fs/ops/ops.h"
#include "fs/ops/privileges.h"

enum { STEP_BYTES = 1 << 20, COPY_MAX_BYTES = 256 << 20 };

struct copy {
    struct meta *from_meta, *to_meta;
    uint64_t from, to;
    uint64_t from_offset, to_offset;
    uint64_t left;
};

static void advance(struct copy *copy, uint64_t size) {
    copy->from_offset += size;
    copy->to_offset += size;
    copy->left -= size;
}

static int copy_bytes(struct copy *copy, uint64_t size) {
    char *data = malloc(min_u64(size, STEP_BYTES));
    int64_t result = data ? 1 : -ENOMEM;
    while (result > 0 && size > 0) {
        result = meta_read(copy->from_meta, copy->from, copy->from_offset, data,
                           min_u64(size, STEP_BYTES));
        int error = result > 0 ? meta_write(copy->to_meta, copy->to, copy->to_offset, data,
                                            (size_t)result, 0)
                               : 0;
        result = error ? error : result;
        if (result > 0) {
            advance(copy, (uint64_t)result);
            size -= (uint64_t)result;
        }
    }
    free(data);
    return result < 0 ? (int)result : 0;
}

/* What cannot be shared is copied, up to where sharing may begin again. */
static int copy_data(struct copy *copy, uint64_t size) {
    for (uint64_t end = copy->from_offset + size, before = UINT64_MAX;
         copy->from_offset < end && copy->from_offset != before;) {
        before = copy->from_offset;
        int64_t result =
            meta_share((struct meta_range){copy->from_meta, copy->from, copy->from_offset},
                       (struct meta_range){copy->to_meta, copy->to, copy->to_offset}, end - before);
        if (result > 0)
            advance(copy, (uint64_t)result);
        else if (result == 0)
            result = copy_bytes(
                copy, min_u64(end - before, META_SHARE_BYTES - before % META_SHARE_BYTES));
        else if (result == -EOPNOTSUPP)
            result = copy_bytes(copy, end - before);
        if (result < 0)
            return (int)result;
    }
    return 0;
}

static int copy_hole(struct copy *copy, uint64_t size) {
    int error = meta_write_hole(copy->to_meta, copy->to, copy->to_offset, size);
    if (!error)
        advance(copy, size);
    return error;
}

static int copy_all(struct copy *copy) {
    int error = 0;
    while (!error && copy->left > 0) {
        bool is_hole;
        int64_t size =
            meta_span(copy->from_meta, copy->from, copy->from_offset, copy->left, &is_hole);
        if (size <= 0)
            return (int)size;
        error = (is_hole ? copy_hole : copy_data)(copy, (uint64_t)size);
    }
    return error;
}

/* An error is reported only if nothing was copied. The caller's next try meets it again. */
static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t size, int flags) {
    (void)from_file, (void)flags;
    if (refuse_change(request, to, NULL))
        return;
    struct node_handle handle;
    int error = acquire_node(request, from, &handle);
    uint64_t wanted = min_u64(size, COPY_MAX_BYTES);
    struct copy copy = {handle.meta,           meta_of(request),    handle.ino, to,
                        (uint64_t)from_offset, (uint64_t)to_offset, wanted};
    if (!error)
        error = preload_admit_change(mount_of(request), to);
    if (!error)
        error = privileges_drop(request, to);
    if (!error) {
        uint64_t refusals = 0;
        do
            error = copy_all(&copy);
        while (is_worth_retrying(request, error, &refusals));
    }
    node_release(&handle);
    if (copy.left < wanted)
        error = sync_if_asked(request, 0, to_file);
    if (error)
        reply_changed(request, error, to);
    else
        fuse_reply_write(request, wanted - copy.left);
}

void ops_add_copy(struct fuse_lowlevel_ops *ops) {
    ops->copy_file_range = on_copy_file_range;
}
