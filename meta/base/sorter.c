/* Each time that memory fills, it is sorted and written out as a run. One merge then reads all the
 * runs, through a page of memory for each. A record is a 32-bit size and that many bytes. */
#include "meta/base/sorter.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "kv/base/bits.h"

enum { DEFAULT_BUDGET_BYTES = 8 << 20, READ_BYTES = 4096, SIZE_BYTES = sizeof(uint32_t) };

static struct slice record_at(const uint8_t *bytes) {
    return (struct slice){bytes + SIZE_BYTES, load_u32(bytes)};
}

/* ---- Making runs ---- */

static int compare_offsets(const void *a, const void *b, void *records) {
    return slice_compare(record_at((const uint8_t *)records + *(const uint64_t *)a),
                         record_at((const uint8_t *)records + *(const uint64_t *)b));
}

static void sort_memory(struct sorter *sorter) {
    if (sorter->offsets.size)
        qsort_r(sorter->offsets.data, numbers_count(&sorter->offsets), sizeof(uint64_t),
                compare_offsets, sorter->records.data);
}

static struct slice record_in_memory(const struct sorter *sorter, size_t number) {
    return record_at(sorter->records.data + numbers_of(&sorter->offsets)[number]);
}

/* FUSE will not do: a daemon that is killed while it writes to its own mount never ends. */
static FILE *open_nameless(const char *directory) {
    struct statfs host;
    char *path;
    if (!directory || statfs(directory, &host) != 0 || host.f_type == FUSE_SUPER_MAGIC ||
        asprintf(&path, "%s/siltfs-XXXXXX", directory) < 0)
        return NULL;
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd >= 0)
        unlink(path);
    free(path);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    if (!file && fd >= 0)
        close(fd);
    return file;
}

/* If it fails, the records are still in memory. */
static bool spill(struct sorter *sorter) {
    if (!sorter->file)
        sorter->file = open_nameless(secure_getenv("TMPDIR"));
    if (!sorter->file)
        sorter->file = open_nameless("/var/tmp");
    if (!sorter->file)
        return false;
    sort_memory(sorter);
    for (size_t i = 0; i < numbers_count(&sorter->offsets); i++) {
        struct slice record = record_in_memory(sorter, i);
        if (fwrite(record.data - SIZE_BYTES, SIZE_BYTES + record.size, 1, sorter->file) != 1)
            return false;
    }
    off_t end = fflush(sorter->file) == 0 ? ftello(sorter->file) : -1;
    if (end < 0)
        return false;
    numbers_add(&sorter->run_ends, (uint64_t)end);
    sorter->records.size = sorter->offsets.size = 0;
    return true;
}

int sorter_add(struct sorter *sorter, struct slice record) {
    size_t budget = sorter->budget_bytes ? sorter->budget_bytes : DEFAULT_BUDGET_BYTES;
    if (!sorter->cannot_spill && sorter->records.size + sorter->offsets.size >= budget)
        sorter->cannot_spill = !spill(sorter);
    numbers_add(&sorter->offsets, sorter->records.size);
    buffer_put_u32(&sorter->records, (uint32_t)record.size);
    buffer_put_bytes(&sorter->records, record.data, record.size);
    return sorter->records.failed || sorter->offsets.failed || sorter->run_ends.failed ? -ENOMEM
                                                                                       : 0;
}

/* ---- Merging them ---- */

struct run {
    bool is_in_memory;  /* then `next` and `end` count records, and not bytes of the file */
    uint64_t next, end; /* of what has not been read */
    struct buffer bytes;
    size_t used; /* of those */
    struct slice record;
};

/* Reads on until `size` bytes are unused. */
static int fill(const struct sorter *sorter, struct run *run, size_t size) {
    struct buffer *bytes = &run->bytes;
    if (bytes->size - run->used >= size)
        return 0;
    bytes->size -= run->used;
    if (bytes->size)
        memmove(bytes->data, bytes->data + run->used, bytes->size);
    run->used = 0;
    size_t part = min_u64(max_u64(size, READ_BYTES) - bytes->size, run->end - run->next);
    uint8_t *room = buffer_extend(bytes, part);
    if (!room)
        return -ENOMEM;
    ssize_t got = pread(fileno(sorter->file), room, part, (off_t)run->next);
    run->next += part;
    return got == (ssize_t)part && bytes->size >= size ? 0 : -EIO;
}

/* Returns 1 having set `record`, or 0 at the end. */
static int advance(const struct sorter *sorter, struct run *run) {
    if (run->next == run->end && run->used == run->bytes.size)
        return 0;
    if (run->is_in_memory) {
        run->record = record_in_memory(sorter, run->next++);
        return 1;
    }
    int error = fill(sorter, run, SIZE_BYTES);
    if (!error)
        error = fill(sorter, run, SIZE_BYTES + record_at(run->bytes.data + run->used).size);
    if (error)
        return error;
    run->record = record_at(run->bytes.data + run->used);
    run->used += SIZE_BYTES + run->record.size;
    return 1;
}

static void swap(struct run *a, struct run *b) {
    struct run held = *a;
    *a = *b;
    *b = held;
}

static void sift_down(struct run *heap, size_t count, size_t place) {
    for (size_t child; (child = 2 * place + 1) < count; place = child) {
        child += child + 1 < count && slice_compare(heap[child + 1].record, heap[child].record) < 0;
        if (slice_compare(heap[child].record, heap[place].record) >= 0)
            return;
        swap(&heap[place], &heap[child]);
    }
}

/* Runs that have ended gather behind the heap. */
static int merge(const struct sorter *sorter, struct run *heap, size_t count, sorter_visitor *visit,
                 void *context) {
    for (size_t i = count; i-- > 0;) {
        int result = advance(sorter, &heap[i]);
        if (result < 0)
            return result;
        if (result == 0)
            swap(&heap[i], &heap[--count]);
    }
    for (size_t i = count / 2; i-- > 0;)
        sift_down(heap, count, i);
    while (count > 0) {
        int result = visit(context, heap->record);
        if (result || (result = advance(sorter, heap)) < 0)
            return result;
        if (result == 0)
            swap(heap, &heap[--count]);
        sift_down(heap, count, 0);
    }
    return 0;
}

int sorter_finish(struct sorter *sorter, sorter_visitor *visit, void *context) {
    size_t spilled = numbers_count(&sorter->run_ends);
    struct run *runs = calloc(spilled + 1, sizeof *runs);
    if (!runs)
        return -ENOMEM;
    for (size_t i = 0; i < spilled; i++)
        runs[i] =
            (struct run){.next = i ? runs[i - 1].end : 0, .end = numbers_of(&sorter->run_ends)[i]};
    sort_memory(sorter);
    runs[spilled] = (struct run){.is_in_memory = true, .end = numbers_count(&sorter->offsets)};
    int result = merge(sorter, runs, spilled + 1, visit, context);
    for (size_t i = 0; i <= spilled; i++)
        buffer_free(&runs[i].bytes);
    free(runs);
    return result;
}

void sorter_destroy(struct sorter *sorter) {
    if (sorter->file)
        fclose(sorter->file);
    buffer_free(&sorter->records);
    buffer_free(&sorter->offsets);
    buffer_free(&sorter->run_ends);
}
