/* Writing a stream. It carries items as they are, so a replica has the same inode numbers, and a
 * rename of any tree is two changes. File data that the base has is named instead of sent, and
 * so is data that is shared. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/hash.h"
#include "meta/data/file.h"
#include "meta/item/patch_list.h"
#include "meta/version/shares.h"
#include "meta/version/source.h"
#include "meta/version/stream.h"

/* Naming a source takes about this much. */
enum { WORTH_DERIVING_BYTES = 24 };

struct sender {
    struct stream stream;
    struct sources sources;
    struct shares shares;
    struct buffer changes, slice, edits;
    uint64_t last_group; /* in `changes` */
    struct silt_place last_place;
    const struct send_options *options;
    struct progress progress; /* in items */

    uint64_t group; /* whose contents are passing */
    int is_garbage;
    int source_error;
    struct inode source;
    uint8_t old[CHUNK_BYTES];
};

static int write_slice(struct sender *sender, enum slice_kind kind, struct silt_place end) {
    struct buffer *slice = &sender->slice;
    buffer_reset(slice, 0);
    buffer_put_u8(slice, (uint8_t)kind);
    if (kind == SLICE_CHANGES)
        place_put(slice, end);
    buffer_put_bytes(slice, sender->changes.data, sender->changes.size);
    int error = slice->failed || sender->changes.failed
                    ? -ENOMEM
                    : stream_write_slice(&sender->stream, buffer_slice(slice));
    sender->changes.size = sender->last_group = 0;
    return error;
}

/* `data` ends the change's value. A source that cannot be read is merely of no use. */
static void derive(struct sender *sender, const struct inode *source, uint64_t offset,
                   struct slice data, struct change *change) {
    int64_t size = data.size <= sizeof sender->old
                       ? file_read(sender->sources.base, source, offset, sender->old, data.size)
                       : 0;
    sources_note(&sender->sources, size < 0 ? (int)size : 0);
    buffer_reset(&sender->edits, 0);
    if (size <= 0 ||
        edits_encode((struct slice){sender->old, (size_t)size}, data, &sender->edits) <
            WORTH_DERIVING_BYTES ||
        sender->edits.failed)
        return;
    change->kind = CHANGE_DERIVE;
    change->value.size -= data.size;
    change->source = source_key(source);
    change->offset = offset;
    change->size = data.size;
    change->checksum = (uint32_t)checksum(data, 0);
    change->edits = buffer_slice(&sender->edits);
}

static void derive_inline(struct sender *sender, const struct pair *pair, struct change *change) {
    const struct inode *inode = &pair->new.inode;
    const struct place *place = pair->parsed.kind == ITEM_ENTRY ? &inode->place : NULL;
    sender->group = 0;
    if (S_ISREG(inode->mode) && inode->data.size >= WORTH_DERIVING_BYTES &&
        sources_note(&sender->sources,
                     sources_find(&sender->sources, inode->ino, place, &sender->source)) == 0)
        derive(sender, &sender->source, 0, inode->data, change);
}

static uint64_t start_in_chunk(struct sender *sender, const struct pair *pair) {
    struct key_space space;
    struct patch_list list;
    bool is_patch =
        pair->parsed.slot != SLOT_BASE &&
        sources_note(&sender->sources, item_load(pair->new.meta,
                                                 key_of_chunk(pair->key.group, pair->parsed.number,
                                                              SLOT_LIST, &space),
                                                 &sender->slice)) == 0 &&
        patch_list_decode(buffer_slice(&sender->slice), &list) && pair->parsed.slot < list.count;
    return is_patch ? list.patches[pair->parsed.slot].start : 0;
}

/* Returns 1 if the item is garbage, and need not be sent. */
static int derive_contents(struct sender *sender, const struct pair *pair, struct change *change) {
    if (sender->group != pair->key.group) {
        sender->group = pair->key.group;
        sender->is_garbage = pair_is_garbage(pair->new.meta, sender->group);
        sender->source_error =
            pair->old.meta ? sources_find(&sender->sources, sender->group, NULL, &sender->source)
                           : -ENOENT;
        sources_note(&sender->sources, sender->source_error);
    }
    if (sender->is_garbage)
        return sender->is_garbage;
    int result = shares_find(&sender->shares, pair, change);
    if (result > 0)
        change->checksum = (uint32_t)checksum(pair->new.value, 0);
    else if (result == 0 && !sender->source_error && pair->parsed.kind == ITEM_CHUNK &&
             pair->parsed.slot != SLOT_LIST)
        derive(sender, &sender->source,
               pair->parsed.number * CHUNK_BYTES + start_in_chunk(sender, pair), pair->new.value,
               change);
    return result < 0 ? result : 0;
}

static int tell(const struct sender *sender) {
    const struct send_options *options = sender->options;
    return options->watch ? options->watch(options->watch_context, sender->progress) : 0;
}

static int count_change(void *context, const struct silt_item *item) {
    (void)item;
    struct sender *sender = context;
    sender->progress.files++;
    return tell(sender);
}

/* A whole stream has about all that the store does. */
static int count_changes(struct sender *sender, const struct silt_stats *stats) {
    struct meta *base = sender->sources.base, *snapshot = sender->sources.snapshot;
    struct silt_place from = sender->options->from;
    uint64_t total = stats->log.items + stats->hash.items + stats->sorted.items;
    int error = 0;
    if (sender->options->watch && (base || from.group)) {
        sender->progress = (struct progress){.activity = "finding changes"};
        error =
            silt_changes(snapshot->db, snapshot->at, base ? meta_snapshot_of(base)->sequence : 0,
                         from, SILT_SCAN_KEYS, count_change, sender);
        total = sender->progress.files;
    }
    sender->progress = (struct progress){.activity = "sending", .total = total};
    return error;
}

static int send_change(void *context, const struct pair *pair) {
    struct sender *sender = context;
    bool ends_slice = sender->changes.size >= SLICE_TARGET_BYTES &&
                      place_precedes(sender->last_place, pair->place);
    sender->last_place = pair->place;
    int result = ends_slice ? write_slice(sender, SLICE_CHANGES, pair->place) : 0;
    if (result || (result = tell(sender)) != 0)
        return result;
    sender->progress.done++;
    sender->progress.bytes += pair->key.name_size + pair->new.value.size;

    struct change change = {pair->new.exists ? CHANGE_PUT : CHANGE_DELETE, pair->key,
                            .value = pair->new.value};
    if (pair->new.exists && item_is_contents(pair->parsed.kind))
        result = derive_contents(sender, pair, &change);
    else if (pair->new.has_inode && pair->old.meta)
        derive_inline(sender, pair, &change);
    result = sender->sources.outage ? sender->sources.outage : result;
    if (!result)
        change_encode(&change, &sender->last_group, &sender->changes);
    return result < 0 ? result : 0;
}

static int await_writer(const struct sender *sender, int result) {
    return result == STREAM_STALLED
               ? sender->stream.write(sender->stream.context, (struct slice){0})
               : result;
}

static int send_changes(struct sender *sender, struct silt_place from) {
    struct pair_walk walk = {
        sender->sources.base,      sender->sources.snapshot, from,
        .with_new_contents = true, .visit = send_change,     .context = sender};
    int result;
    while ((result = pair_walk(&walk)) == STREAM_STALLED &&
           (result = await_writer(sender, result)) == 0)
        walk.from = sender->last_place;
    return result ? result
                  : await_writer(sender, write_slice(sender, SLICE_CHANGES,
                                                     (struct silt_place){.group = INO_LIMIT}));
}

static int send_all(struct sender *sender, const struct send_options *options) {
    struct silt_place from = options->from;
    struct meta *base = sender->sources.base, *snapshot = sender->sources.snapshot;
    struct silt_stats stats;
    silt_stats(snapshot->db, &stats);
    struct stream_header header = {
        .snapshot = *meta_snapshot_of(snapshot), .order = stats.order, .from = from};
    if (base)
        header.base = *meta_snapshot_of(base);
    stream_header_encode(&header, &sender->changes);

    int error = options->without_sharing ? 0 : shares_gather(&sender->shares, base, snapshot);
    sender->stream.has_shares = sender->shares.count > 0;
    if (!error)
        error = count_changes(sender, &stats);
    if (!error)
        error = await_writer(sender, stream_write_preamble(&sender->stream));
    if (!error)
        error = await_writer(sender, write_slice(sender, SLICE_HEADER, from));
    if (!error && base)
        error = sources_gather(&sender->sources);
    if (!error)
        error = send_changes(sender, from);
    return error ? error : await_writer(sender, write_slice(sender, SLICE_END, from));
}

int send_stream(struct meta *base, struct meta *snapshot, struct silt_place from,
                stream_writer *write, void *context) {
    return send_stream_with(
        base, snapshot, &(struct send_options){.from = from, .write = write, .context = context});
}

int send_stream_with(struct meta *base, struct meta *snapshot, const struct send_options *options) {
    struct sender *sender = calloc(1, sizeof *sender);
    if (!sender)
        return -ENOMEM;
    sender->stream = (struct stream){
        .write = options->write, .context = options->context, .passphrase = options->passphrase};
    sender->options = options;
    sender->sources = (struct sources){.base = base, .snapshot = snapshot};
    int error = snapshot->has_gaps || (base && base->has_gaps) ? -EIO : send_all(sender, options);
    sources_destroy(&sender->sources);
    shares_destroy(&sender->shares);
    inode_release(&sender->source);
    stream_destroy(&sender->stream);
    buffer_free(&sender->changes);
    buffer_free(&sender->slice);
    buffer_free(&sender->edits);
    free(sender);
    return error == -EUCLEAN ? -EIO : error;
}
