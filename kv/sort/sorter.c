/* Each time that memory fills, it is sorted and written out as a run. One merge then reads all the
 * runs, through a page of memory for each. A record is a 32-bit size and that many bytes. In a
 * secret file a tag follows, and the record's offset is its id. */
#include "kv/sort/sorter.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/crypt/cipher.h"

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

static size_t spilled_bytes(const struct sorter *sorter, struct slice record) {
    return SIZE_BYTES + record.size + (sorter->is_secret ? TAG_BYTES : 0);
}

static struct message message_at(uint8_t *bytes) {
    return (struct message){PURPOSE_SPILL, .body = bytes + SIZE_BYTES, .size = load_u32(bytes)};
}

static bool write_record(struct sorter *sorter, struct slice record, uint64_t offset,
                         struct buffer *scratch) {
    uint8_t *bytes = buffer_reset(scratch, spilled_bytes(sorter, record));
    if (!bytes)
        return false;
    memcpy(bytes, record.data - SIZE_BYTES, SIZE_BYTES + record.size);
    if (sorter->is_secret)
        cipher_encrypt(sorter->cipher, (struct message_id){0, offset}, message_at(bytes),
                       bytes + SIZE_BYTES + record.size);
    return fwrite(bytes, scratch->size, 1, sorter->file) == 1;
}

static bool write_run(struct sorter *sorter) {
    size_t runs = numbers_count(&sorter->run_ends);
    uint64_t end = runs ? numbers_of(&sorter->run_ends)[runs - 1] : 0;
    struct buffer scratch = {0};
    bool is_written = true;
    for (size_t i = 0; is_written && i < numbers_count(&sorter->offsets); i++, end += scratch.size)
        is_written = write_record(sorter, record_in_memory(sorter, i), end, &scratch);
    buffer_free(&scratch);
    if (!is_written || fflush(sorter->file) != 0)
        return false;
    numbers_add(&sorter->run_ends, end);
    return !sorter->run_ends.failed;
}

/* If it fails, the records are still in memory. */
static bool spill(struct sorter *sorter) {
    if (sorter->is_secret && !sorter->cipher &&
        cipher_new(&(struct silt_reporter){0}, &sorter->cipher) != 0)
        return false;
    if (!sorter->file)
        sorter->file = open_nameless(secure_getenv("TMPDIR"));
    if (!sorter->file)
        sorter->file = open_nameless("/var/tmp");
    if (!sorter->file)
        return false;
    sort_memory(sorter);
    if (!write_run(sorter))
        return false;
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

int sorter_drain(struct sorter *sorter, struct buffer *record) {
    int error = record->failed ? -ENOMEM : sorter_add(sorter, buffer_slice(record));
    record->size = 0;
    return error;
}

/* ---- Merging them ---- */

struct sorter_run {
    bool is_in_memory;  /* then `next` and `end` count records, and not bytes of the file */
    uint64_t next, end; /* of what has not been read */
    struct buffer bytes;
    size_t used; /* of those */
    struct slice record;
};

/* Reads on until `size` bytes are unused. */
static int fill(const struct sorter *sorter, struct sorter_run *run, size_t size) {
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
static int advance(const struct sorter *sorter, struct sorter_run *run) {
    if (run->next == run->end && run->used == run->bytes.size)
        return 0;
    if (run->is_in_memory) {
        run->record = record_in_memory(sorter, run->next++);
        return 1;
    }
    int error = fill(sorter, run, SIZE_BYTES);
    if (!error)
        error = fill(sorter, run, spilled_bytes(sorter, record_at(run->bytes.data + run->used)));
    if (error)
        return error;
    uint8_t *bytes = run->bytes.data + run->used;
    struct message_id id = {0, run->next - (run->bytes.size - run->used)};
    run->record = record_at(bytes);
    run->used += spilled_bytes(sorter, run->record);
    return !sorter->is_secret || cipher_decrypt(sorter->cipher, id, message_at(bytes),
                                                run->record.data + run->record.size)
               ? 1
               : -EIO;
}

static void swap(struct sorter_run *a, struct sorter_run *b) {
    struct sorter_run held = *a;
    *a = *b;
    *b = held;
}

static void sift_down(struct sorter_run *heap, size_t count, size_t place) {
    for (size_t child; (child = 2 * place + 1) < count; place = child) {
        child += child + 1 < count && slice_compare(heap[child + 1].record, heap[child].record) < 0;
        if (slice_compare(heap[child].record, heap[place].record) >= 0)
            return;
        swap(&heap[place], &heap[child]);
    }
}

/* Steps one run of the heap, and puts it behind that if it has ended. */
static int step(struct sorter *sorter, size_t place) {
    int result = advance(sorter, &sorter->runs[place]);
    if (result == 0)
        swap(&sorter->runs[place], &sorter->runs[--sorter->heap_count]);
    return result < 0 ? result : 0;
}

static int start_merging(struct sorter *sorter) {
    size_t spilled = numbers_count(&sorter->run_ends);
    struct sorter_run *runs = sorter->runs = calloc(spilled + 1, sizeof *runs);
    if (!runs)
        return -ENOMEM;
    for (size_t i = 0; i < spilled; i++)
        runs[i] = (struct sorter_run){.next = i ? runs[i - 1].end : 0,
                                      .end = numbers_of(&sorter->run_ends)[i]};
    sort_memory(sorter);
    runs[spilled] =
        (struct sorter_run){.is_in_memory = true, .end = numbers_count(&sorter->offsets)};
    sorter->run_count = sorter->heap_count = spilled + 1;
    int error = 0;
    for (size_t i = sorter->run_count; !error && i-- > 0;)
        error = step(sorter, i);
    for (size_t i = sorter->heap_count / 2; !error && i-- > 0;)
        sift_down(runs, sorter->heap_count, i);
    return error;
}

int sorter_next(struct sorter *sorter, struct slice *record) {
    int error = 0;
    if (!sorter->runs)
        error = start_merging(sorter);
    else if (sorter->heap_count > 0 && (error = step(sorter, 0)) == 0)
        sift_down(sorter->runs, sorter->heap_count, 0);
    if (error || sorter->heap_count == 0)
        return error;
    *record = sorter->runs->record;
    return 1;
}

int sorter_finish(struct sorter *sorter, sorter_visitor *visit, void *context) {
    int result = 0, more = 0;
    struct slice record = {0};
    while (!result && (more = sorter_next(sorter, &record)) > 0)
        result = visit(context, record);
    return more < 0 ? more : result;
}

void sorter_destroy(struct sorter *sorter) {
    if (sorter->file)
        fclose(sorter->file);
    for (size_t i = 0; i < sorter->run_count; i++)
        buffer_free(&sorter->runs[i].bytes);
    free(sorter->runs);
    cipher_free(sorter->cipher);
    buffer_free(&sorter->records);
    buffer_free(&sorter->offsets);
    buffer_free(&sorter->run_ends);
}
