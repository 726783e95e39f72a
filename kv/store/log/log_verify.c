/* Checking that what has been written to a log still reads back. */
#include "kv/segment/segment_reader.h"
#include "kv/store/log/log_private.h"

struct area {
    const char *what;
    uint64_t start, end;
    size_t header_bytes;
    uint32_t (*claimed_size)(struct slice header);
    bool (*unseal)(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset);
};

/* Leaves in `bytes` as much as the structure at `offset` claims to be. */
static int verify_one(struct segment_reader *reader, const struct area *area, uint64_t offset,
                      struct buffer *bytes) {
    uint64_t left = area->end - offset;
    int error = segment_reader_copy(reader, offset, min_u64(area->header_bytes, left), bytes);
    if (!error && bytes->size == area->header_bytes)
        error = segment_reader_copy(reader, offset,
                                    min_u64(area->claimed_size(buffer_slice(bytes)), left), bytes);
    if (error || area->unseal(bytes->data, bytes->size, reader->segment, offset))
        return error;
    segment_report_damage(reader->segment, offset, area->what);
    return -EBADMSG;
}

/* A bad seal hides where the next one is, so an area counts as one fault however many it has. */
static int verify_area(const struct log_store *log, struct area area, uint64_t *faults) {
    struct segment_reader reader = {.segment = log->segment, .end = area.end};
    struct buffer bytes = {0};
    int error = 0;
    for (uint64_t offset = area.start; !error && offset < area.end; offset += bytes.size)
        error = verify_one(&reader, &area, offset, &bytes);
    buffer_free(&bytes);
    buffer_free(&reader.bytes);
    *faults += is_damage(error);
    return is_damage(error) ? 0 : error;
}

static int list_groups(const struct log_store *log, const struct silt_findings *findings) {
    struct key key = {0};
    struct log_entry entry;
    int result;
    while ((result = log_index_seek(log->index, &key, false, &entry)) > 0) {
        findings->group_seen(findings->context, entry.key.position.group);
        key.position = (struct position){entry.key.position.group, UINT64_MAX};
    }
    return result;
}

int log_store_verify(const struct log_store *log, struct log_ends ends,
                     struct silt_findings *findings) {
    struct area witnesses = {"log witness",        0,
                             ends.witnesses,       witness_header_bytes(log->segment),
                             witness_claimed_size, witness_unseal};
    struct area frames = {"log record",       log->shape.witness_bytes,
                          ends.frames,        frame_header_bytes(log->segment),
                          frame_claimed_size, frame_unseal};
    int error = verify_area(log, witnesses, &findings->repairable);
    if (!error)
        error = verify_area(log, frames, &findings->losses);
    return error || !findings->group_seen ? error : list_groups(log, findings);
}
