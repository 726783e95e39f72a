/* The kernel has a few reads of a file under way at once, and they may be served in any order. */
#include "fs/ahead/streams.h"

enum {
    RUN_MIN_BYTES = 128 << 10,
    DISORDER_READS = 2,
    LEAD_FACTOR = 4,
    STEP_BYTES = 512 << 10,
    KEPT_BYTES = 4 << 20,
};

void streams_init(struct streams *streams, struct crew crew, uint64_t lead_max_bytes) {
    *streams = (struct streams){
        .crew = crew, .lead_max_bytes = lead_max_bytes, .lock = PTHREAD_MUTEX_INITIALIZER};
}

/* The next three need the lock. */
static struct stream *find_run(struct streams *streams, uint64_t node, uint64_t offset,
                               uint64_t size) {
    uint64_t slack = DISORDER_READS * size;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (stream->node == node && offset + size + slack >= stream->read_end &&
            offset <= stream->read_end + slack)
            return stream;
    }
    return NULL;
}

static struct stream *least_used(struct streams *streams) {
    struct stream *least = streams->all;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++)
        least = stream->last_used < least->last_used ? stream : least;
    return least;
}

static struct stream *most_urgent(struct streams *streams) {
    struct stream *newest = NULL;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (stream->cursor < stream->wanted_end &&
            (!newest || stream->last_used > newest->last_used))
            newest = stream;
    }
    return newest;
}

/* The kernel's next read is at hand, so it is left to whoever serves that. */
void streams_note(struct streams *streams, const struct node_handle *file, uint64_t offset,
                  uint64_t size) {
    pthread_mutex_lock(&streams->lock);
    struct stream *stream = find_run(streams, file->node, offset, size);
    bool is_run = stream != NULL;
    if (!stream) {
        stream = least_used(streams);
        *stream = (struct stream){.node = file->node, .start = offset, .kept_start = offset};
    }
    stream->last_used = ++streams->clock;
    stream->read_end = max_u64(stream->read_end, offset + size);
    uint64_t run_bytes = stream->read_end - stream->start;
    if (is_run && run_bytes >= RUN_MIN_BYTES) {
        uint64_t lead = min_u64(run_bytes, streams->lead_max_bytes / LEAD_FACTOR) * LEAD_FACTOR;
        stream->cursor = max_u64(stream->cursor, round_up(stream->read_end + size, CHUNK_BYTES));
        stream->wanted_end = (stream->read_end + lead) / STEP_BYTES * STEP_BYTES;
    }
    bool has_work = stream->cursor < stream->wanted_end;
    pthread_mutex_unlock(&streams->lock);
    if (has_work)
        crew_rouse(&streams->crew);
}

static uint64_t step_end(const struct stream *stream) {
    return min_u64(stream->cursor + STEP_BYTES, stream->wanted_end);
}

/* Each call to the host has its price, so a good deal is dismissed at once. */
static uint64_t dismissed_end(const struct stream *stream) {
    bool is_due = stream->read_end >= stream->kept_start + 2 * (uint64_t)KEPT_BYTES;
    return stream->kept_start + (is_due ? KEPT_BYTES : 0);
}

static void prefetch(const struct streams *streams, const struct stream *taken) {
    struct node_handle file;
    struct stat attributes;
    if (node_acquire(streams->crew.trees, taken->node, &file) == 0 &&
        node_getattr(&file, &attributes) == 0) {
        struct file_range behind = {file.ino, taken->kept_start, dismissed_end(taken)};
        struct file_range ahead = {file.ino, taken->cursor,
                                   min_u64(step_end(taken), (uint64_t)attributes.st_size)};
        prefetch_chunks(file.meta, &behind, 1, SILT_PREFETCH_DISMISS);
        prefetch_chunks(file.meta, &ahead, 1, SILT_PREFETCH_DECOMPRESS);
    }
    node_release(&file);
}

bool streams_step(struct streams *streams) {
    pthread_mutex_lock(&streams->lock);
    struct stream *stream = most_urgent(streams), taken = stream ? *stream : (struct stream){0};
    if (stream) {
        stream->cursor = step_end(&taken);
        stream->kept_start = dismissed_end(&taken);
    }
    pthread_mutex_unlock(&streams->lock);
    if (step_end(&taken) < taken.wanted_end)
        crew_rouse(&streams->crew);
    if (stream)
        prefetch(streams, &taken);
    return stream != NULL;
}
