/* The kernel has a few reads of a file under way at once, and they may be served in any order. */
#include "fs/ahead/streams.h"

enum { RUN_MIN_BYTES = 128 << 10, DISORDER_READS = 2, LEAD_FACTOR = 4, STEP_BYTES = 512 << 10 };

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
        *stream = (struct stream){.node = file->node, .start = offset};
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

static void prefetch(const struct streams *streams, uint64_t node, uint64_t start, uint64_t end) {
    struct node_handle file;
    struct stat attributes;
    if (node_acquire(streams->crew.trees, node, &file) == 0 &&
        node_getattr(&file, &attributes) == 0) {
        struct file_range range = {file.ino, start, min_u64(end, (uint64_t)attributes.st_size)};
        prefetch_chunks(file.meta, &range, 1, SILT_PREFETCH_DECOMPRESS);
    }
    node_release(&file);
}

bool streams_step(struct streams *streams) {
    pthread_mutex_lock(&streams->lock);
    struct stream *stream = most_urgent(streams), taken = stream ? *stream : (struct stream){0};
    uint64_t end = min_u64(taken.cursor + STEP_BYTES, taken.wanted_end);
    if (stream)
        stream->cursor = end;
    pthread_mutex_unlock(&streams->lock);
    if (end < taken.wanted_end)
        crew_rouse(&streams->crew);
    if (stream)
        prefetch(streams, taken.node, taken.cursor, end);
    return stream != NULL;
}
