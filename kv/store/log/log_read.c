/* Reading a LogStore: by key, by group, and whole. */
#include <errno.h>
#include <stdlib.h>

#include "kv/store/log/log_private.h"

struct log_source {
    struct source source;
    const struct log_store *log;
    struct buffer bytes;

    /* A scan follows the index as it changes. */
    enum silt_scan_mode mode;
    bool started;
    struct log_entry entry;

    /* A frozen log is read by a list. */
    uint32_t *numbers;
    uint32_t done;
};

static struct record without_value(const struct log_store *log, const struct key *key,
                                   enum record_kind kind) {
    return (struct record){
        .key = *key, .kind = kind, .sequence = log->frozen ? log->last_sequence : 0};
}

static int read_record(const struct log_store *log, const struct key *key,
                       struct log_location location, struct buffer *bytes, struct record *record) {
    if (location.kind == RECORD_TOMBSTONE || location.kind == RECORD_LOST) {
        *record = without_value(log, key, location.kind);
        return 0;
    }
    int error = segment_load(log->segment, location.offset, location.size, bytes);
    if (error)
        return error;
    struct frame frame;
    if (frame_decode(buffer_slice(bytes), log->segment, location.offset, &frame)) {
        *record = frame.record;
        record->key = *key;
    } else {
        segment_report_damage(log->segment, location.offset, "log record");
        *record = without_value(log, key, RECORD_LOST);
    }
    return 0;
}

int log_store_get(const struct log_store *log, const struct key *key, struct buffer *bytes,
                  struct record *record) {
    struct log_location location;
    if (!log_index_find(log->index, key, &location))
        return -ENOENT;
    return read_record(log, key, location, bytes, record);
}

static int next_in_group(struct source *source) {
    struct log_source *self = (struct log_source *)source;
    struct log_entry *entry = &self->entry;
    uint64_t group = entry->key.position.group;
    int result = log_index_seek(self->log->index, &entry->key, self->started, entry);
    self->started = true;
    if (result <= 0 || entry->key.position.group != group)
        return result < 0 ? result : 0;
    if (self->mode == SILT_SCAN_KEYS) {
        source->record = without_value(self->log, &entry->key, entry->location.kind);
        return 1;
    }
    int error = read_record(self->log, &entry->key, entry->location, &self->bytes, &source->record);
    return error ? error : 1;
}

static int next_in_list(struct source *source) {
    struct log_source *self = (struct log_source *)source;
    if (!self->numbers)
        self->numbers = log_index_sort(self->log->index);
    if (!self->numbers)
        return -ENOMEM;
    if (self->done == log_index_count(self->log->index))
        return 0;
    struct log_change change = log_index_at(self->log->index, self->numbers[self->done++]);
    int error = read_record(self->log, &change.key, change.location, &self->bytes, &source->record);
    return error ? error : 1;
}

static void close_source(struct source *source) {
    struct log_source *self = (struct log_source *)source;
    buffer_free(&self->bytes);
    free(self->numbers);
    free(self);
}

struct source *log_store_scan(const struct log_store *log, struct position from,
                              enum silt_scan_mode mode) {
    struct log_source *self = malloc(sizeof *self);
    if (self)
        *self = (struct log_source){.source = {.next = next_in_group, .close = close_source},
                                    .log = log,
                                    .mode = mode,
                                    .entry.key.position = from};
    return (struct source *)self;
}

struct source *log_store_read_all(const struct log_store *log) {
    struct log_source *self = malloc(sizeof *self);
    if (self)
        *self = (struct log_source){.source = {.next = next_in_list, .close = close_source},
                                    .log = log};
    return (struct source *)self;
}
