/* Each segment has a byte for each of its cells. */
#include "kv/segment/haul.h"

#include <stdlib.h>

#include "kv/base/parallel.h"

enum { CELL_BYTES = 256 << 10, RUN_CELLS = 16, THREADS = 8 };

enum cell { UNWANTED, WANTED, TAKEN };

struct source {
    const struct segment *segment;
    uint64_t size;
    uint8_t *cells;
};

static size_t source_count(const struct haul *haul) {
    return haul->sources.size / sizeof(struct source);
}

static struct source *source_at(const struct haul *haul, size_t index) {
    return (struct source *)(void *)haul->sources.data + index;
}

void haul_destroy(struct haul *haul) {
    for (size_t i = 0; i < source_count(haul); i++)
        free(source_at(haul, i)->cells);
    buffer_free(&haul->sources);
}

static struct source *find_or_add(struct haul *haul, const struct segment *segment) {
    size_t count = source_count(haul), low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if (segment_id(source_at(haul, middle)->segment) < segment_id(segment))
            low = middle + 1;
        else
            high = middle;
    }
    if (low < count && source_at(haul, low)->segment == segment)
        return source_at(haul, low);
    struct source source = {segment, segment_size(segment), NULL};
    source.cells = calloc(source.size / CELL_BYTES + 1, 1);
    if (!source.cells || !buffer_extend(&haul->sources, sizeof source)) {
        free(source.cells);
        return NULL;
    }
    memmove(source_at(haul, low + 1), source_at(haul, low), (count - low) * sizeof source);
    *source_at(haul, low) = source;
    return source_at(haul, low);
}

static struct byte_range range_of(const struct source *source, uint64_t first, uint64_t end) {
    return (struct byte_range){first * CELL_BYTES,
                               min_u64(end * CELL_BYTES, source->size) - first * CELL_BYTES};
}

int haul_add(struct haul *haul, const struct segment *segment, struct byte_range range) {
    struct source *source = find_or_add(haul, segment);
    if (!source)
        return -ENOMEM;
    if (range.size == 0 || range.offset >= source->size)
        return 0;
    uint64_t end = range.offset + min_u64(range.size, source->size - range.offset);
    for (uint64_t cell = range.offset / CELL_BYTES; cell * CELL_BYTES < end; cell++) {
        if (source->cells[cell] == UNWANTED) {
            source->cells[cell] = WANTED;
            haul->warming->needed_bytes += range_of(source, cell, cell + 1).size;
        }
    }
    return haul->warming->needed_bytes > haul->warming->room_bytes ? -EDQUOT : 0;
}

/* ---- Fetching ---- */

struct run {
    const struct segment *segment;
    struct byte_range range;
};

struct trip {
    struct silt_warming *warming;
    struct buffer runs;
    _Atomic uint64_t done_bytes;
};

static void take_runs(const struct source *source, struct buffer *runs) {
    uint64_t count = divide_up(source->size, CELL_BYTES);
    for (uint64_t first = 0, end; first < count; first = max_u64(end, first + 1)) {
        for (end = first; end < min_u64(count, first + RUN_CELLS) && source->cells[end] == WANTED;)
            source->cells[end++] = TAKEN;
        if (end > first)
            buffer_put_bytes(runs, &(struct run){source->segment, range_of(source, first, end)},
                             sizeof(struct run));
    }
}

static int tell_progress(struct trip *trip) {
    struct silt_warming *warming = trip->warming;
    warming->done_bytes = trip->done_bytes;
    return warming->progress ? warming->progress(warming->context, warming) : 0;
}

static int fetch_run(void *context, size_t number, size_t thread) {
    struct trip *trip = context;
    const struct run *run = (const struct run *)(void *)trip->runs.data + number;
    const struct storage_segment *stored = segment_stored(run->segment);
    int error = stored->storage->ops->keep(stored, run->range.offset, run->range.size);
    trip->done_bytes += error ? 0 : run->range.size;
    return error || thread > 0 ? error : tell_progress(trip);
}

int haul_fetch(struct haul *haul) {
    struct trip trip = {.warming = haul->warming, .done_bytes = haul->warming->done_bytes};
    for (size_t i = 0; i < source_count(haul); i++)
        take_runs(source_at(haul, i), &trip.runs);
    size_t count = trip.runs.size / sizeof(struct run);
    int error = trip.runs.failed ? -ENOMEM : parallel_run(fetch_run, &trip, count, THREADS);
    buffer_free(&trip.runs);
    return error ? error : tell_progress(&trip);
}
