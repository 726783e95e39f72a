/* Receiving. The changes go into the store's draft, each slice with a receipt. Once all are there
 * and add up, one commit applies them and takes the snapshot. A change depends only on the base
 * and on earlier changes, so storing it twice does no harm. */
#include <errno.h>
#include <inttypes.h>

#include "kv/base/hash.h"
#include "kv/base/report.h"
#include "meta/core/reaper.h"
#include "meta/data/file.h"
#include "meta/version/audit.h"
#include "meta/version/refresh.h"
#include "meta/version/source.h"
#include "meta/version/stream.h"

enum { BATCH_BYTES = 256 << 10, BATCH_CHANGES = 1024 };

struct receiver {
    struct meta *live;
    const struct receive_options *options;
    const struct silt_reporter *reporter;
    struct stream stream;
    struct stream_header header; /* whose `from` follows the slices as they are read */
    struct silt_place stored;
    bool is_committed;

    struct meta *base;
    struct meta *draft;
    struct silt_batch *batch;
    size_t batch_bytes;
    bool has_unwritten_source;
    struct inode source;
    struct buffer value;
};

/* ---- Receipts. One is a header, whose `from` is how far the draft has got, and the draft's base.
 * ---- */

static int load_receipt(struct meta *live, struct stream_header *receipt) {
    struct silt_stats stats;
    struct buffer value = {0};
    silt_stats(live->db, &stats);
    int error = stats.has_draft ? item_load(live, key_of_receipt(), &value) : -ENOENT;
    struct cursor cursor = cursor_over(buffer_slice(&value));
    if (!error && (!stream_header_decode(&cursor, receipt) ||
                   cursor_varint(&cursor) != silt_sequence(live->db)))
        error = -ENOENT;
    buffer_free(&value);
    return error == -EIO ? -ENOENT : error;
}

static void describe(const struct stream_header *header, struct silt_place place,
                     struct receipt *receipt) {
    memcpy(receipt->name, header->snapshot.name, sizeof receipt->name);
    memcpy(receipt->base_name, header->base.name, sizeof receipt->base_name);
    receipt->place = place;
}

int receive_pending(struct meta *live, struct receipt *receipt) {
    struct stream_header header;
    int error = load_receipt(live, &header);
    if (!error)
        describe(&header, header.from, receipt);
    return error;
}

static bool has_id(const struct silt_snapshot_info *a, const struct silt_snapshot_info *b) {
    return memcmp(a->id, b->id, sizeof a->id) == 0;
}

/* ---- Whether the stream fits this replica ---- */

struct survey {
    const struct stream_header *header;
    struct silt_snapshot_info base, namesake, newest;
};

static int survey_snapshot(void *context, const struct silt_snapshot_info *info) {
    struct survey *survey = context;
    if (has_id(info, &survey->header->base))
        survey->base = *info;
    if (strcmp(info->name, survey->header->snapshot.name) == 0)
        survey->namesake = *info;
    survey->newest = *info;
    return 0;
}

static int check_base(const struct receiver *receiver, const struct survey *survey) {
    const struct silt_reporter *reporter = receiver->reporter;
    const char *name = receiver->header.base.name;
    if (!survey->base.name[0] && !survey->newest.name[0])
        return report(reporter, -ENOLINK,
                      "wrong base: the stream needs snapshot '%s', and the replica has none; send "
                      "a full stream",
                      name);
    if (!survey->base.name[0])
        return report(reporter, -ENOLINK,
                      "wrong base: the stream needs the sender's snapshot '%s', which the replica "
                      "lacks; its newest is '%s'",
                      name, survey->newest.name);
    if (survey->base.is_damaged)
        return report(reporter, -ENOLINK,
                      "the replica's snapshot '%s' is damaged; send a full stream to a new image",
                      name);
    int result = volume_has_changed_since(receiver->live->db, survey->base.sequence);
    if (result <= 0)
        return result;
    result = volume_has_changed_since(receiver->live->db, survey->newest.sequence);
    if (result == 0)
        return report(reporter, -ENOLINK,
                      "wrong base: the stream starts from '%s', but the replica is at '%s'; send "
                      "since that, or roll back",
                      name, survey->newest.name);
    if (is_out_of_reach(result))
        return result;
    return report(
        reporter, -ETXTBSY,
        "the replica has local changes since '%s'; 'siltfs snapshot rollback' discards them", name);
}

static int find_orphan(void *context, const struct silt_item *item) {
    (void)context;
    return key_parse(item->key).kind == ITEM_ORPHAN;
}

/* The stream's inode numbers must be free, even of deleted files. */
static int check_empty(const struct receiver *receiver) {
    struct meta *live = receiver->live;
    int result = meta_file_count(live) > 1 || meta_referenced_count(live) > 0
                     ? 1
                     : silt_scan(live->db, SYSTEM_GROUP, 0, SILT_SCAN_KEYS, find_orphan, NULL);
    if (result <= 0)
        return result;
    return report(receiver->reporter, -ENOTEMPTY,
                  "a full stream needs an empty replica; make a new image, or send with --since");
}

static int check_fit(const struct receiver *receiver) {
    const struct stream_header *header = &receiver->header;
    struct survey survey = {.header = header};
    int error = silt_snapshot_list(receiver->live->db, false, survey_snapshot, &survey);
    if (error)
        return error;
    if (survey.namesake.name[0])
        return report(receiver->reporter, -EEXIST, "the replica already has %s snapshot '%s'",
                      has_id(&survey.namesake, &header->snapshot) ? "this" : "another",
                      header->snapshot.name);
    return header->base.name[0] ? check_base(receiver, &survey) : check_empty(receiver);
}

/* ---- The draft ---- */

static bool continues(const struct stream_header *receipt, const struct stream_header *header) {
    return has_id(&receipt->snapshot, &header->snapshot) && has_id(&receipt->base, &header->base) &&
           receipt->order == header->order;
}

/* What is there of another stream goes, but only for one that fits. */
static int open_draft(struct receiver *receiver) {
    struct meta *live = receiver->live;
    struct stream_header receipt;
    int error = load_receipt(live, &receipt);
    bool resumes = !error && continues(&receipt, &receiver->header);
    receiver->stored = resumes ? receipt.from : (struct silt_place){0};
    error = error && error != -ENOENT ? error : check_fit(receiver);
    if (!error && place_precedes(receiver->stored, receiver->header.from))
        return report(
            receiver->reporter, -ESPIPE,
            "the stream resumes a transfer of which the replica has %s; send it without --resume",
            resumes ? "less" : "nothing");
    if (!error && !resumes)
        error = silt_draft_discard(live->db);
    if (!error)
        error = volume_open_draft(live, &receiver->draft);
    if (error == -EBUSY)
        return report(receiver->reporter, error, "another receive is under way");

    /* Writers are shut out only now. One that got in has discarded the old draft. */
    if (!error)
        error = check_fit(receiver);
    if (!error && resumes && (error = load_receipt(live, &receipt)) == -ENOENT)
        error = report(receiver->reporter, -EAGAIN,
                       "what had been received has just been discarded; send it again");
    return error ? error : meta_open_snapshot(live, NULL, &receiver->base);
}

static int flush(struct receiver *receiver) {
    int error = silt_write(receiver->live->db, receiver->batch, SILT_WRITE_DRAFT);
    silt_batch_clear(receiver->batch);
    receiver->batch_bytes = 0;
    receiver->has_unwritten_source = false;
    return error;
}

static int derive(struct receiver *receiver, struct change *change) {
    struct buffer *value = &receiver->value;
    buffer_reset(value, 0);
    buffer_put_bytes(value, change->value.data, change->value.size);
    uint8_t *data = buffer_extend(value, change->size);
    int64_t result =
        data ? source_load(receiver->base, change->source, &receiver->source) : -ENOMEM;
    if (result == 0)
        result = file_read(receiver->base, &receiver->source, change->offset, data, change->size);
    if (result < 0)
        return result == -ENOENT ? -EUCLEAN : (int)result;
    memset(data + result, 0, change->size - (size_t)result);
    change->value = buffer_slice(value);
    if (!edits_apply(change->edits, data, change->size))
        return -EBADMSG;
    return (uint32_t)checksum((struct slice){data, change->size}, 0) == change->checksum ? 0
                                                                                         : -EUCLEAN;
}

/* A source that has been sent may still be in the batch, where the draft does not show it. */
static int share(struct receiver *receiver, struct change *change) {
    struct meta *from = change->kind == CHANGE_SHARE_BASE ? receiver->base : receiver->draft;
    int error = from == receiver->draft && receiver->has_unwritten_source ? flush(receiver) : 0;
    if (!error)
        error = item_load(from, change->source, &receiver->value);
    change->value = buffer_slice(&receiver->value);
    if (error == -ENOENT || (!error && (uint32_t)checksum(change->value, 0) != change->checksum))
        return -EUCLEAN;
    return error
               ? error
               : silt_batch_share(from->db, receiver->batch, change->key, from->at, change->source);
}

static int store_change(struct receiver *receiver, struct change *change) {
    int error = 0;
    if (change->kind == CHANGE_DERIVE)
        error = derive(receiver, change);
    else if (change_is_share(change->kind))
        error = share(receiver, change);
    if (error)
        return error;
    receiver->has_unwritten_source |= !change_is_share(change->kind);
    if (change->kind == CHANGE_DELETE)
        silt_batch_delete(receiver->batch, change->key);
    else if (!change_is_share(change->kind))
        silt_batch_put(receiver->batch, change->key, change->value.data, change->value.size);
    receiver->batch_bytes += max_u64(change->value.size, BATCH_BYTES / BATCH_CHANGES);
    return receiver->batch_bytes >= BATCH_BYTES ? flush(receiver) : 0;
}

static int store_slice(struct receiver *receiver, struct cursor body) {
    struct silt_place end = place_take(&body);
    if (!cursor_require(&body, !place_precedes(end, receiver->header.from)))
        return -EBADMSG;
    receiver->header.from = end;
    if (!place_precedes(receiver->stored, end))
        return 0;
    int error = 0;
    struct change change;
    for (uint64_t group = 0; !error && change_decode(&body, &group, &change);)
        error = store_change(receiver, &change);
    if (error || body.failed)
        return error ? error : -EBADMSG;

    struct buffer *receipt = &receiver->value;
    buffer_reset(receipt, 0);
    stream_header_encode(&receiver->header, receipt);
    buffer_put_varint(receipt, meta_snapshot_of(receiver->draft)->sequence);
    silt_batch_put(receiver->batch, key_of_receipt(), receipt->data, receipt->size);
    error = receipt->failed ? -ENOMEM : flush(receiver);
    receiver->stored = error ? receiver->stored : end;
    return error;
}

static int store_slices(struct receiver *receiver) {
    struct cursor body;
    int result;
    while ((result = stream_read_slice(&receiver->stream, &body)) == SLICE_CHANGES) {
        int error = store_slice(receiver, body);
        if (error)
            return error;
    }
    if (result < 0)
        return result;
    return result == SLICE_END && receiver->header.from.group >= INO_LIMIT ? 0 : -EBADMSG;
}

static int audit(const struct receiver *receiver) {
    struct meta *draft = receiver->draft;
    draft->next_ino = 0;
    int error = volume_load_counters(draft);
    bool reuses_numbers =
        receiver->header.base.name[0] && draft->next_ino < receiver->base->next_ino;
    if (!error && (reuses_numbers || draft->next_ino >> META_INO_BITS))
        return -EUCLEAN;
    return error ? error : audit_changes(receiver->base, draft);
}

/* What follows the commit cannot be undone, and does no harm if it is repeated. */
static bool must_try_again(const struct meta *live, int error) {
    const struct silt_options *options = &live->options;
    return error == -EREMOTEIO && options->keeps_waiting &&
           options->keeps_waiting(options->hold_still_context);
}

/* The draft is closed first, or the writes that a notification causes would find it in the way. */
static int notify(struct receiver *receiver) {
    const struct commit_observer *observer = receiver->options->observer;
    struct meta *live = receiver->live, *received = NULL;
    int error;
    do
        error = observer ? meta_open_snapshot(live, receiver->header.snapshot.name, &received) : 0;
    while (must_try_again(live, error));
    meta_close(receiver->draft);
    receiver->draft = NULL;
    if (!received)
        return error;
    do
        error = refresh_observer(&observer->changes, receiver->base, received);
    while (must_try_again(live, error));
    meta_close(received);
    return error;
}

static bool has_draft(struct meta *live) {
    struct silt_stats stats;
    silt_stats(live->db, &stats);
    return stats.has_draft;
}

/* Once it is committed, a failure to refresh leaves stale caches but is no failure to receive. A
 * commit that could not be uploaded has taken effect here all the same. */
static int commit(struct receiver *receiver) {
    struct meta *live = receiver->live, *draft = receiver->draft;
    const struct silt_snapshot_info *info = &receiver->header.snapshot;
    const struct commit_observer *observer = receiver->options->observer;
    struct lock lock = {.everything = true};
    int stale = 0;
    if (observer)
        observer->begun(observer->changes.context);
    lock_acquire(&live->locks, &lock);
    int error = silt_draft_commit(draft->at, info->name, info->id, info->seconds);
    receiver->is_committed = !error || (is_out_of_reach(error) && !has_draft(live));
    if (receiver->is_committed) {
        live->is_pristine = true;
        live->next_ino = max_u64(live->next_ino, draft->next_ino);
        live->files = draft->files;
        reaper_wake(live->reaper);
        trash_review(live);
        do
            stale = refresh_nodes(live, receiver->base, draft, observer);
        while (must_try_again(live, stale));
    }
    lock_release(&live->locks, &lock);
    if (receiver->is_committed && (notify(receiver) != 0 || stale))
        report_line(&live->options.reporter,
                    "what is cached may be out of date after a receive; mount it again");
    if (observer)
        observer->told(observer->changes.context);
    return error;
}

static int read_header(struct receiver *receiver) {
    struct cursor body;
    int result = stream_read_preamble(&receiver->stream);
    if (result == 0)
        result = stream_read_slice(&receiver->stream, &body);
    if (result < 0)
        return result;
    return result == SLICE_HEADER && stream_header_decode(&body, &receiver->header) ? 0 : -EBADMSG;
}

static int explain(const struct receiver *receiver, int error) {
    const struct silt_reporter *reporter = receiver->reporter;
    uint64_t offset = receiver->stream.offset;
    switch (-error) {
    case EMEDIUMTYPE:
        return report(reporter, error, "the input is not a siltfs stream; 'siltfs send' makes one");
    case EPROTONOSUPPORT:
        return report(reporter, error,
                      "the stream's version is newer than this program's %d; upgrade siltfs",
                      STREAM_VERSION);
    case ENOKEY:
        return report(reporter, error, "the stream is encrypted, and needs a passphrase");
    case EKEYREJECTED:
        return report(reporter, error, "wrong passphrase for the stream");
    case ENODATA:
        return report(reporter, error, "the stream is cut short, after %" PRIu64 " good bytes",
                      offset);
    case EBADMSG:
        return report(reporter, error, "the stream is corrupt, after %" PRIu64 " good bytes",
                      offset);
    case EUCLEAN:
        return report(
            reporter, error,
            "the stream does not yield a sound file system; run fsck.siltfs on both images");
    case ENOSPC:
        return report(reporter, error,
                      "no space left for the stream; delete a snapshot, or resize the replica");
    case EREMOTEIO:
        return report(reporter, error, "the bucket is out of reach%s",
                      receiver->is_committed ? "; the snapshot has arrived, but is not uploaded yet"
                                             : "");
    case EMLINK:
        return report(reporter, error,
                      "the replica has %d snapshots, which is the limit; delete one",
                      SILT_SNAPSHOTS_MAX);
    default:
        return error;
    }
}

int receive_stream(struct meta *live, const struct receive_options *options,
                   struct receipt *receipt) {
    struct receiver receiver = {
        live,
        options,
        &options->reporter,
        {.read = options->read, .context = options->context, .passphrase = options->passphrase},
        .batch = silt_batch_new(live->db)};
    int error = live->options.read_only ? -EROFS : read_header(&receiver);
    if (!error)
        error = open_draft(&receiver);
    if (!error)
        error = store_slices(&receiver);
    if (!error)
        error = audit(&receiver);
    if (!error)
        error = commit(&receiver);
    describe(&receiver.header, receiver.stored, receipt);

    bool had_draft = receiver.draft != NULL;
    meta_close(receiver.draft);
    meta_close(receiver.base);
    bool is_resumable = place_precedes((struct silt_place){0}, receiver.stored) &&
                        error != -ENOSPC && error != -EUCLEAN;
    if (error && had_draft && !is_resumable)
        silt_draft_discard(live->db);
    silt_batch_free(receiver.batch);
    inode_release(&receiver.source);
    stream_destroy(&receiver.stream);
    buffer_free(&receiver.value);
    return explain(&receiver, error);
}
