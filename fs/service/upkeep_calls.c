/* The bulk requests that concern the image as a whole. */
#include <errno.h>
#include <inttypes.h>

#include "fs/service/call.h"
#include "kv/base/report.h"

int call_compact(struct bulk_call *call) {
    struct silt_stats stats;
    silt_stats(call->fs->db, &stats);
    int error = 0;
    for (struct silt_progress steps = {0}; !error && !steps.finished;) {
        error = silt_compact(call->fs->db, &steps);
        if (!error)
            error = call_send_progress(
                call, progress_through("compacting", steps.done, steps.total, stats.used_bytes));
    }
    return error;
}

static int send_moved(void *call, uint64_t done_bytes, uint64_t total_bytes) {
    return total_bytes == 0
               ? 0
               : call_send_progress(
                     call, (struct progress){"moving", done_bytes, total_bytes, 0, done_bytes});
}

/* Compacting takes long, so it waits until the room is known to be needed. */
static int resize_or_compact(struct bulk_call *call, uint64_t size) {
    int error = silt_resize_watched(call->fs->db, size, send_moved, call);
    if (error != -ENOSPC)
        return error;
    error = call_compact(call);
    return error ? error : silt_resize_watched(call->fs->db, size, send_moved, call);
}

int call_resize(struct bulk_call *call) {
    sweeper_finish(call->fs->sweeper);
    meta_reap(call->fs->meta);
    int error = resize_or_compact(call, answer_count(call->request, "size"));
    struct silt_reporter reporter = call_reporter(call);
    struct silt_stats stats;
    silt_stats(call->fs->db, &stats);
    if (error == -ENOSPC)
        report_line(&reporter,
                    "it needs about %" PRIu64 " MiB, with the room to merge; delete something, or "
                    "give a larger size",
                    divide_up(stats.held_bytes, 1 << 20));
    else if (error == -EFBIG)
        report_line(&reporter, "the device is smaller than that; enlarge it first");
    else if (error == -EBUSY)
        report_line(&reporter, "something past that size is being read, or is damaged; try again, "
                               "or run 'siltfs scrub'");
    return call_answer(call, error,
                       json_pack("{sI}", "capacity_bytes", (json_int_t)stats.capacity_bytes));
}

/* One byte too long, so that a label that is too long stays so. */
int call_label(struct bulk_call *call) {
    char label[SILT_LABEL_MAX + 2];
    call_bytes(call, "label", label, sizeof label);
    int error = silt_set_label(call->fs->db, label);
    struct silt_reporter reporter = call_reporter(call);
    return error == -EREMOTEIO ? report(&reporter, error, CALL_NOT_UPLOADED_TEXT) : error;
}
