/* Reading a LogStore: by key, by group, and whole. */
#include <errno.h>
#include <stdlib.h>

#include "kv/store/log/log_private.h"
#include "kv/store/value_log.h"

enum { READ_ATTEMPTS = 3, PREFETCH_AHEAD = 8 };

struct log_source {
    struct source source;
    const struct log_store *log;
    struct buffer bytes;

    /* A scan follows the index as it changes. */
    enum silt_scan_mode mode;
    bool started;
    struct log_entry entry;

    /* A frozen log, or an excerpt of any, is read by a list. */
    struct log_index *excerpt;
    uint32_t *numbers;
    uint32_t done;
    uint8_t *frames;      /* all of them, unsealed, or null if they could not be had at once */
    struct buffer loaded; /* those, unless the log has them */
};

static struct record without_value(const struct log_store *log, const struct key *key,
                                   enum record_kind kind) {
    return (struct record){.key = *key, .kind = kind, .sequence = log->last_sequence};
}

static bool has_value(struct log_location location) {
    return record_kind_has_value(location.kind);
}

static struct record decode_record(const struct log_store *log, const struct key *key,
                                   struct log_location location, const uint8_t *unsealed) {
    struct frame frame;
    if (frame_decode((struct slice){unsealed, location.size}, log->segment, &frame)) {
        frame.record.key = *key;
        frame.record.stored_bytes = frame.size;
        return frame.record;
    }
    segment_report_damage(log->segment, location.offset, "log record");
    return without_value(log, key, RECORD_LOST);
}

static int read_record(const struct log_store *log, const struct key *key,
                       struct log_location location, struct buffer *bytes, struct record *record) {
    if (!has_value(location)) {
        *record = without_value(log, key, location.kind);
        return 0;
    }
    int error = segment_load(log->segment, location.offset, location.size, bytes);
    if (error)
        return error;
    frame_unseal(bytes->data, location.size, log->segment, location.offset);
    *record = decode_record(log, key, location, bytes->data);
    return 0;
}

int log_store_get(const struct log_store *log, const struct key *key, struct buffer *bytes,
                  struct record *record) {
    struct log_location location;
    if (!log_index_find(log->index, key, &location))
        return -ENOENT;
    return read_record(log, key, location, bytes, record);
}

void log_store_prefetch(const struct log_store *log, struct position position) {
    log_index_expect_find(log->index, position);
}

bool log_store_announce(const struct log_store *log, const struct key *key) {
    struct log_location location;
    bool found = log_index_find(log->index, key, &location);
    if (found && has_value(location))
        segment_advise(log->segment, location.offset, location.size, ADVICE_WILL_READ);
    return found;
}

uint64_t log_store_bytes_after(const struct log_store *log, uint64_t group) {
    uint64_t bytes = 0;
    for (uint32_t i = 0; i < log_index_count(log->index); i++) {
        struct log_change change = log_index_at(log->index, i);
        if (change.key.position.group > group && change.key.position.group < SILT_LOCAL_GROUP &&
            has_value(change.location))
            bytes += change.location.size <= VALUE_INLINE_MAX_BYTES ? change.location.size
                                                                    : VALUE_POINTER_MAX_BYTES;
    }
    return bytes;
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

static uint8_t *frame_at(const struct log_source *self, struct log_location location) {
    return self->frames + (location.offset - self->log->shape.witness_bytes);
}

/* The index has its keys about in the order of their frames, in which unsealing is quickest. */
static int load_frames(struct log_source *self) {
    const struct log_store *log = self->log;
    int error = segment_load(log->segment, log->shape.witness_bytes,
                             log->frames_end - log->shape.witness_bytes, &self->loaded);
    if (error) {
        buffer_free(&self->loaded);
        return is_out_of_reach(error) ? error : 0;
    }
    self->frames = self->loaded.data;
    for (uint32_t i = 0; i < log_index_count(log->index); i++) {
        struct log_location location = log_index_at(log->index, i).location;
        if (has_value(location))
            frame_unseal(frame_at(self, location), location.size, log->segment, location.offset);
    }
    return 0;
}

static int start_list(struct log_source *self) {
    const struct log_store *log = self->log;
    self->numbers = log_index_sort(self->excerpt ? self->excerpt : log->index);
    if (!self->numbers || self->excerpt)
        return self->numbers ? 0 : -ENOMEM;
    self->frames = log->unsealed_frames;
    return self->frames ? 0 : load_frames(self);
}

/* A log that could never be converted would stop all writing, so a bad sector counts as damage. */
static int read_insistently(struct log_source *self, struct log_change change) {
    int error = -EIO;
    for (int attempt = 0; error == -EIO && attempt < READ_ATTEMPTS; attempt++)
        error = read_record(self->log, &change.key, change.location, &self->bytes,
                            &self->source.record);
    if (error == -EIO)
        self->source.record = without_value(self->log, &change.key, RECORD_LOST);
    return error == -EIO ? 0 : error;
}

static int next_in_list(struct source *source) {
    struct log_source *self = (struct log_source *)source;
    const struct log_index *index = self->excerpt ? self->excerpt : self->log->index;
    int error = self->numbers ? 0 : start_list(self);
    if (error || self->done == log_index_count(index))
        return error;
    if (self->frames && self->done + 2 * PREFETCH_AHEAD < log_index_count(index)) {
        log_index_prefetch(index, self->numbers[self->done + 2 * PREFETCH_AHEAD]);
        struct log_change ahead = log_index_at(index, self->numbers[self->done + PREFETCH_AHEAD]);
        __builtin_prefetch(ahead.key.name.data);
        __builtin_prefetch(frame_at(self, ahead.location));
        __builtin_prefetch(frame_at(self, ahead.location) + ahead.location.size - 1);
    }
    struct log_change change = log_index_at(index, self->numbers[self->done++]);
    if (self->frames && has_value(change.location))
        source->record =
            decode_record(self->log, &change.key, change.location, frame_at(self, change.location));
    else
        error = read_insistently(self, change);
    return error ? error : 1;
}

static void close_source(struct source *source) {
    struct log_source *self = (struct log_source *)source;
    buffer_free(&self->bytes);
    buffer_free(&self->loaded);
    log_index_free(self->excerpt);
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

struct source *log_store_read_since(const struct log_store *log, uint64_t since) {
    size_t part = LOG_MARKS - 1;
    while (part > 0 && (log->marks[part] == 0 || log->marks[part] > since))
        part--;
    struct log_source *self = (struct log_source *)log_store_read_all(log);
    if (self)
        self->excerpt =
            log_index_excerpt(log->index, log->shape.witness_bytes + part * log_mark_bytes(log));
    if (self && self->excerpt)
        return &self->source;
    free(self);
    return NULL;
}
