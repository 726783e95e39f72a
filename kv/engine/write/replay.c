/* Opening a writer, which goes on where the logs end. */
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/engine/write/writer_private.h"

int writer_replay_view(const struct view *view, uint64_t witnessed_sequence,
                       struct log_replay *replay) {
    *replay = (struct log_replay){.sequence = view->converted_sequence,
                                  .witnessed_sequence = witnessed_sequence};
    for (size_t i = 0; i < view->log_count; i++) {
        int error = log_store_replay(view->logs[i], replay);
        if (error)
            return error;
    }
    view_mark_lenders(view);
    uint64_t reach = max_u64(witnessed_sequence, timeline_reach(&view->timeline));
    if (replay->sequence < reach)
        log_replay_note_loss(replay);
    replay->sequence = max_u64(replay->sequence, reach);
    return 0;
}

static int replay_logs(struct writer *writer) {
    int error = writer_replay_view(manifest_view(writer->manifest),
                                   manifest_witnessed_sequence(writer->manifest), &writer->replay);
    writer->sequence = writer->synced_sequence = writer->replay.sequence;

    /* After a crash of the process alone, none of this need be durable, nor even the root. */
    writer->witnesses_unsynced = true;
    return error;
}

static int judge_loss(const struct writer *writer, const struct silt_options *options) {
    const struct silt_reporter *reporter = &writer->storage->reporter;
    if (writer->replay.lost_batches) {
        writer->storage->needs_check = true;
        return report(reporter, options->accept_loss ? 0 : -EBADMSG,
                      "synced changes are missing from the log%s",
                      options->accept_loss ? "" : "; 'fsck.siltfs -y' goes on without them");
    }
    /* Writing would make the loss of whatever could not be read permanent. */
    if (writer->replay.unreadable && !options->read_only && !options->accept_loss)
        return report(reporter, -EIO,
                      "part of the log cannot be read; mount it with -o ro and copy the files out");
    return 0;
}

int writer_open(struct manifest *manifest, struct cache *cache, const struct silt_options *options,
                struct writer **writer) {
    struct writer *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct writer){.manifest = manifest,
                            .storage = manifest_env(manifest)->storage,
                            .cache = cache,
                            .packer = packer_new(manifest_env(manifest), !options->foreground),
                            .write_lock = PTHREAD_MUTEX_INITIALIZER,
                            .sync_lock = PTHREAD_MUTEX_INITIALIZER};
    int error = made->packer ? replay_logs(made) : -ENOMEM;
    if (!error)
        error = judge_loss(made, options);
    if (error)
        writer_free(made);
    else
        *writer = made;
    return error;
}

void writer_free(struct writer *writer) {
    if (!writer)
        return;
    writer_stop_syncing(writer);
    batch_destroy(writer->spare_batch);
    packer_free(writer->packer);
    free(writer);
}

const struct log_replay *writer_replay(const struct writer *writer) {
    return &writer->replay;
}

void writer_forget_replay(struct writer *writer) {
    writer->replay = (struct log_replay){0};
}
