/* There are three kinds of object. A finished segment is one. A sync makes one for each log that it
 * has news of, with the stretches written since the last. A commit makes a root, and the newest of
 * those counts. Logs are read from memory, where opening puts them together from their stretches.
 * Whatever no open segment needs is garbage. */
#include "tests/support/object_storage.h"

#include <inttypes.h>
#include <pthread.h>

#include "kv/base/report.h"
#include "tests/support/test.h"

/* A name is a kind, a segment's id, and a serial number that syncs and commits count up. */
enum kind { SEGMENT, STRETCHES, ROOT };
enum { KIND_SHIFT = 62, ID_SHIFT = 32, UNWRITTEN = 0xa5 };

struct object_segment {
    struct storage_segment segment;
    bool needs_stretches; /* it is a log, or the stored root may say so */
    bool is_finished;
    struct buffer bytes;    /* until it is finished */
    struct buffer unsynced; /* stretches */
    struct object_segment *next;
};

struct object_storage {
    struct storage storage;
    pthread_mutex_t lock; /* over everything */
    struct sim_objects *objects;
    uint64_t serial;
    uint64_t root_name;
    uint64_t capacity_bytes;
    uint64_t manifest_bytes;
    uint64_t segment_bytes;
    struct object_segment *segments; /* by descending id, once it is loaded */
};

/* A root's object is this, and then the manifest. */
struct root_header {
    struct storage_root root;
    uint64_t capacity_bytes;
    uint64_t next_segment_id;
};

static uint64_t name_of(enum kind kind, uint64_t id, uint64_t serial) {
    return (uint64_t)kind << KIND_SHIFT | id << ID_SHIFT | serial;
}

static uint64_t id_in(uint64_t name) {
    return name << 2 >> 2 >> ID_SHIFT;
}

static struct object_segment *own_part(const struct storage_segment *segment) {
    return (struct object_segment *)segment;
}

static struct object_storage *lock(struct storage *storage) {
    struct object_storage *self = (struct object_storage *)storage;
    pthread_mutex_lock(&self->lock);
    return self;
}

static int unlock(struct object_storage *self, int error) {
    pthread_mutex_unlock(&self->lock);
    return error;
}

static void put(struct object_storage *self, uint64_t name, struct slice bytes) {
    expect(!self->storage.read_only);
    sim_objects_put(self->objects, name, bytes);
    self->storage.bytes_written += bytes.size;
}

/* ---- Room ---- */

static uint64_t free_bytes(const struct object_storage *self) {
    return self->capacity_bytes -
           min_u64(self->capacity_bytes, self->segment_bytes + self->manifest_bytes);
}

static void set_size(struct object_storage *self, struct storage_segment *segment, uint64_t size) {
    self->segment_bytes += size - segment->size;
    segment->size = size;
}

static struct storage_room measure_room(struct storage *storage) {
    struct object_storage *self = lock(storage);
    struct storage_room room = {.capacity_bytes = self->capacity_bytes % STORAGE_MAX_BYTES,
                                .used_bytes = self->segment_bytes + self->manifest_bytes,
                                .manifest_bytes = self->manifest_bytes,
                                .free_bytes = free_bytes(self)};
    unlock(self, 0);
    return room;
}

/* Names and segments both descend, so one pass over the segments serves each kind. */
static void collect_garbage(struct object_storage *self) {
    const struct object_segment *segment = NULL;
    enum kind kind = ROOT;
    for (size_t i = sim_objects_count(self->objects); i-- > 0;) {
        uint64_t name = sim_objects_name(self->objects, i);
        segment = name >> KIND_SHIFT == kind ? segment : self->segments;
        kind = name >> KIND_SHIFT;
        while (segment && segment->segment.id > id_in(name))
            segment = segment->next;
        bool is_open = segment && segment->segment.id == id_in(name);
        if (name != self->root_name &&
            !(is_open && (kind == SEGMENT ? segment->is_finished : segment->needs_stretches)))
            sim_objects_delete(self->objects, name);
    }
}

static void trim(struct storage *storage, uint64_t keep_bytes, bool is_closing) {
    (void)keep_bytes, (void)is_closing;
    expect(!storage->read_only);
    struct object_storage *self = lock(storage);
    collect_garbage(self);
    unlock(self, 0);
}

static int start_writing(struct storage *storage, uint64_t reserve_bytes, bool may_start_threads) {
    (void)may_start_threads;
    trim(storage, reserve_bytes, false);
    return 0;
}

/* ---- Segments ---- */

static struct object_segment *add_segment(struct object_storage *self, uint64_t id) {
    struct object_segment *made = malloc(sizeof *made), **link = &self->segments;
    expect(made);
    while (*link && (*link)->segment.id > id)
        link = &(*link)->next;
    expect(!*link || (*link)->segment.id != id);
    *made =
        (struct object_segment){.segment = {.storage = &self->storage, .id = id}, .next = *link};
    *link = made;
    return made;
}

static struct storage_segment *create_segment(struct storage *storage) {
    struct object_storage *self = lock(storage);
    struct object_segment *made = add_segment(self, storage->next_segment_id++);
    unlock(self, 0);
    return &made->segment;
}

static void release_segment(struct storage_segment *segment) {
    struct object_storage *self = lock(segment->storage);
    struct object_segment **link = &self->segments;
    while (*link != own_part(segment))
        link = &(*link)->next;
    *link = own_part(segment)->next;
    set_size(self, segment, 0);
    buffer_free(&own_part(segment)->bytes);
    buffer_free(&own_part(segment)->unsynced);
    free(segment);
    unlock(self, 0);
}

static int append(struct storage_segment *segment, struct slice bytes) {
    struct object_storage *self = lock(segment->storage);
    expect(!own_part(segment)->is_finished && !own_part(segment)->needs_stretches);
    if (bytes.size > free_bytes(self))
        return unlock(self, -ENOSPC);
    buffer_put_bytes(&own_part(segment)->bytes, bytes.data, bytes.size);
    set_size(self, segment, segment->size + bytes.size);
    return unlock(self, buffer_error(&own_part(segment)->bytes));
}

static int finish(struct storage_segment *segment, uint64_t size) {
    struct object_storage *self = lock(segment->storage);
    struct object_segment *own = own_part(segment);
    if (!own->is_finished)
        put(self, name_of(SEGMENT, segment->id, 0), (struct slice){own->bytes.data, size});
    own->is_finished = true;
    buffer_free(&own->bytes);
    set_size(self, segment, size);
    return unlock(self, 0);
}

static int read_segment(const struct storage_segment *segment, uint64_t offset, void *data,
                        size_t size) {
    struct object_storage *self = lock(segment->storage);
    const struct object_segment *own = own_part(segment);
    expect(own->is_finished || own->needs_stretches);
    struct slice bytes = own->is_finished
                             ? sim_objects_get(self->objects, name_of(SEGMENT, segment->id, 0))
                             : buffer_slice(&own->bytes);
    expect_that(offset + size, <=, bytes.size);
    memcpy(data, bytes.data + offset, size);
    self->storage.reads++;
    return unlock(self, 0);
}

static void advise(const struct storage_segment *segment, uint64_t offset, uint64_t size,
                   enum storage_advice advice) {
    (void)segment, (void)offset, (void)size, (void)advice;
}

static void uncache(struct storage *storage) {
    (void)storage;
}

static void report_damage(const struct storage_segment *segment, uint64_t offset,
                          const char *what) {
    report_line(&segment->storage->reporter, "damaged %s in object %" PRIu64 ", byte %" PRIu64,
                what, segment->id, offset);
}

/* ---- Logs ---- */

static void become_log(struct object_storage *self, struct object_segment *log, uint64_t size) {
    expect(buffer_reset(&log->bytes, size));
    memset(log->bytes.data, UNWRITTEN, size);
    log->needs_stretches = true;
    set_size(self, &log->segment, size);
}

static int make_log(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes) {
    struct object_storage *self = lock(segment->storage);
    if (size + reserve_bytes > free_bytes(self))
        return unlock(self, -ENOSPC);
    become_log(self, own_part(segment), size);
    return unlock(self, 0);
}

static int write_log(struct storage_segment *segment, uint64_t offset, struct slice bytes,
                     bool is_streaming) {
    (void)is_streaming;
    struct object_storage *self = lock(segment->storage);
    struct object_segment *log = own_part(segment);
    expect(log->needs_stretches && !log->is_finished);
    for (size_t i = 0; i < bytes.size; i += 1 + bytes.size / 8)
        expect_equal(log->bytes.data[offset + i], UNWRITTEN);
    memcpy(log->bytes.data + offset, bytes.data, bytes.size);
    buffer_put_varint(&log->unsynced, offset);
    buffer_put_string(&log->unsynced, bytes);
    return unlock(self, buffer_error(&log->unsynced));
}

/* Later logs go first, so that a crash in between leaves a gap for the engine to notice. */
static void put_stretches(struct object_storage *self) {
    self->serial++;
    self->storage.syncs++;
    for (struct object_segment *log = self->segments; log; log = log->next) {
        if (log->unsynced.size)
            put(self, name_of(STRETCHES, log->segment.id, self->serial),
                buffer_slice(&log->unsynced));
        log->unsynced.size = 0;
    }
}

static int sync_logs(struct storage *storage) {
    struct object_storage *self = lock(storage);
    put_stretches(self);
    return unlock(self, 0);
}

static void get_stretches(struct object_storage *self, struct object_segment *log) {
    for (size_t i = 0; i < sim_objects_count(self->objects); i++) {
        uint64_t name = sim_objects_name(self->objects, i);
        if (name >> KIND_SHIFT != STRETCHES || id_in(name) != log->segment.id)
            continue;
        for (struct cursor cursor = cursor_over(sim_objects_get(self->objects, name));
             cursor.left;) {
            uint64_t offset = cursor_varint(&cursor);
            struct slice bytes = cursor_string(&cursor, log->bytes.size - offset);
            memcpy(log->bytes.data + offset, bytes.data, bytes.size);
        }
    }
}

/* ---- The root ---- */

static void encode_segment(const struct storage_segment *segment, struct buffer *out) {
    expect(own_part(segment)->is_finished || own_part(segment)->needs_stretches);
    buffer_put_varint(out, segment->id);
    buffer_put_varint(out, segment->size);
    buffer_put_u8(out, own_part(segment)->is_finished);
}

static struct storage_segment *open_segment(struct storage *storage, struct cursor *cursor,
                                            bool is_log) {
    struct object_storage *self = lock(storage);
    struct object_segment *made = add_segment(self, cursor_varint(cursor));
    uint64_t size = cursor_varint(cursor);
    made->is_finished = cursor_u8(cursor);
    expect(!cursor->failed && (made->is_finished || is_log));
    if (made->is_finished) {
        set_size(self, &made->segment, size);
    } else {
        become_log(self, made, size);
        get_stretches(self, made);
    }
    unlock(self, 0);
    return &made->segment;
}

static struct slice stored_manifest(const struct object_storage *self, struct root_header *header) {
    struct cursor cursor = cursor_over(sim_objects_get(self->objects, self->root_name));
    expect(cursor.data && cursor.left >= sizeof *header);
    memcpy(header, cursor_bytes(&cursor, sizeof *header).data, sizeof *header);
    return cursor_bytes(&cursor, cursor.left);
}

static int commit(struct storage *storage, const struct storage_root *root,
                  const struct new_manifest *manifest) {
    int error = manifest && manifest->confirm ? manifest->confirm(manifest->context) : 0;
    if (error)
        return error;
    struct object_storage *self = lock(storage);
    put_stretches(self);
    struct root_header header;
    struct slice bytes = manifest ? manifest->bytes : stored_manifest(self, &header);
    header = (struct root_header){*root, self->capacity_bytes, storage->next_segment_id};
    struct buffer object = {0};
    buffer_put_bytes(&object, &header, sizeof header);
    buffer_put_bytes(&object, bytes.data, bytes.size);
    expect_ok(buffer_error(&object));
    put(self, name_of(ROOT, 0, self->serial), buffer_slice(&object));
    buffer_free(&object);
    self->root_name = name_of(ROOT, 0, self->serial);
    self->manifest_bytes = bytes.size;
    for (struct object_segment *log = self->segments; manifest && log; log = log->next)
        log->needs_stretches &= !log->is_finished;
    if (manifest)
        collect_garbage(self);
    return unlock(self, 0);
}

static int format(struct storage *storage, const struct silt_format_options *options,
                  const struct storage_root *root, struct slice manifest) {
    struct object_storage *self = (struct object_storage *)storage;
    if (sim_objects_count(self->objects) > 0 && !options->overwrite)
        return report(&storage->reporter, -EEXIST, "already holds objects");
    collect_garbage(self);
    self->capacity_bytes = options->capacity_bytes ? options->capacity_bytes : STORAGE_MAX_BYTES;
    return commit(storage, root, &(struct new_manifest){.bytes = manifest});
}

static int load(struct storage *storage, manifest_loader *loader, void *context) {
    struct object_storage *self = (struct object_storage *)storage;
    for (size_t i = 0; i < sim_objects_count(self->objects); i++) {
        self->root_name = sim_objects_name(self->objects, i);
        self->serial = max_u64(self->serial, (uint32_t)self->root_name);
    }
    if (self->root_name >> KIND_SHIFT != ROOT)
        return report(&storage->reporter, -EMEDIUMTYPE, "there is no root");
    struct root_header header;
    struct slice manifest = stored_manifest(self, &header);
    self->capacity_bytes = header.capacity_bytes;
    self->manifest_bytes = manifest.size;
    storage->next_segment_id = header.next_segment_id;
    storage->needs_check = header.root.needs_check;
    return loader(context, &header.root, manifest);
}

static int verify(struct storage *storage, uint64_t *faults) {
    struct object_storage *self = lock(storage);
    struct root_header header;
    *faults += stored_manifest(self, &header).size != self->manifest_bytes;
    return unlock(self, 0);
}

static void close_storage(struct storage *storage) {
    expect(!((struct object_storage *)storage)->segments);
    free(storage);
}

static const struct storage_ops object_ops = {.format = format,
                                              .load = load,
                                              .commit = commit,
                                              .verify = verify,
                                              .create = create_segment,
                                              .append = append,
                                              .finish = finish,
                                              .make_log = make_log,
                                              .write_log = write_log,
                                              .sync = sync_logs,
                                              .read = read_segment,
                                              .advise = advise,
                                              .uncache = uncache,
                                              .report_damage = report_damage,
                                              .encode = encode_segment,
                                              .open = open_segment,
                                              .release = release_segment,
                                              .room = measure_room,
                                              .start_writing = start_writing,
                                              .trim = trim,
                                              .close = close_storage};

struct storage *object_storage_new(struct sim_objects *objects, struct silt_reporter reporter) {
    struct object_storage *self = malloc(sizeof *self);
    expect(self);
    *self = (struct object_storage){
        .storage = {.ops = &object_ops, .reporter = reporter, .next_segment_id = 1},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .objects = objects};
    return &self->storage;
}
