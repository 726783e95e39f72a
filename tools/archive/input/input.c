/* One buffer, refilled from a descriptor or a producer. */
#include "tools/archive/input/input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FIRST_READ_BYTES = 8 << 10 };

struct input input_over_file(int fd, struct fault *fault) {
    struct input input = {.fault = fault, .fd = fd, .read_bytes = INPUT_BLOCK_BYTES};
    struct stat status;
    if (fstat(fd, &status) != 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return input;
    off_t origin = lseek(fd, 0, SEEK_CUR), end = lseek(fd, 0, SEEK_END);
    input.is_seekable = origin >= 0 && lseek(fd, origin, SEEK_SET) == origin && end >= origin;
    input.origin = (uint64_t)origin;
    input.end = (uint64_t)end - (uint64_t)origin;
    return input;
}

struct input input_over_producer(struct producer producer, struct fault *fault) {
    return (struct input){.fault = fault, .fd = -1, .producer = producer};
}

void input_close(struct input *input) {
    if (input->fd >= 0)
        close(input->fd);
    else
        input->producer.close(input->producer.context);
    buffer_free(&input->held);
}

/* malloc would start it 16 bytes into a page, and some processors copy from the page cache to such
 * a place at a fifth of their speed. */
static struct buffer aligned_block(void) {
    uint8_t *data = aligned_alloc(CACHE_LINE_BYTES, INPUT_BLOCK_BYTES);
    return (struct buffer){.data = data, .capacity = data ? INPUT_BLOCK_BYTES : 0};
}

static int read_file(struct input *input) {
    struct buffer *held = &input->held;
    uint64_t position = input->position + held->size;
    if (input->is_seekable && position >= input->end)
        return 0;
    if (!held->data)
        *held = aligned_block();
    if (!buffer_reserve(held, input->read_bytes))
        return fault_no_memory(input->fault);
    uint8_t *place = held->data + held->size;
    ssize_t size = input->is_seekable
                       ? pread(input->fd, place, min_u64(input->read_bytes, input->end - position),
                               (off_t)(input->origin + position))
                       : read(input->fd, place, input->read_bytes);
    if (size < 0)
        return errno == EINTR
                   ? 1
                   : fault_set(input->fault, FAULT_OTHER, "cannot read: %s", strerror(errno));
    held->size += (size_t)size;
    input->read_bytes = min_u64(2 * input->read_bytes, INPUT_BLOCK_BYTES);
    return size > 0;
}

static void refill(struct input *input) {
    struct buffer *held = &input->held;
    if (input->taken_bytes > 0) {
        held->size -= input->taken_bytes;
        memmove(held->data, held->data + input->taken_bytes, held->size);
        input->taken_bytes = 0;
    }
    int result =
        input->fd >= 0 ? read_file(input) : input->producer.produce(input->producer.context, held);
    input->has_ended = result <= 0;
    input->has_failed |= result < 0;
}

struct slice input_peek(struct input *input, size_t least) {
    while (input->held.size - input->taken_bytes < least && !input->has_ended)
        refill(input);
    if (!input->held.data)
        return (struct slice){0};
    return (struct slice){input->held.data + input->taken_bytes,
                          input->held.size - input->taken_bytes};
}

void input_seek(struct input *input, uint64_t position) {
    uint64_t first = input->position - input->taken_bytes;
    input->position = position;
    if (position >= first && position - first <= input->held.size) {
        input->taken_bytes = position - first;
        return;
    }
    assert(input->is_seekable);
    input->held.size = input->taken_bytes = 0;
    input->read_bytes = FIRST_READ_BYTES;
    input->has_ended = input->has_failed;
}

uint64_t input_skip_zeros(struct input *input) {
    uint64_t start = input->position;
    for (struct slice bytes; (bytes = input_peek(input, 1)).size > 0 && bytes.data[0] == 0;) {
        size_t zeros = slice_is_zero(bytes) ? bytes.size : 1;
        while (zeros < bytes.size && bytes.data[zeros] == 0)
            zeros++;
        input_skip(input, zeros);
    }
    return input->position - start;
}

struct cursor input_view(struct input *input, uint64_t position, uint64_t size) {
    assert(input->is_seekable);
    if (position > input->end || size > input->end - position)
        return (struct cursor){.failed = true};
    input_seek(input, position);
    struct slice bytes = input_peek(input, size);
    return bytes.size < size ? (struct cursor){.failed = true}
                             : cursor_over((struct slice){bytes.data, size});
}

/* Returns a descriptor or -errno. */
static int open_temporary(const char *directory) {
    char *path;
    if (asprintf(&path, "%s/siltfs-XXXXXX", directory) < 0)
        return -ENOMEM;
    int fd = mkostemp(path, O_CLOEXEC), error = -errno;
    if (fd >= 0)
        unlink(path);
    free(path);
    return fd >= 0 ? fd : error;
}

static int copy_rest(struct input *input, int fd) {
    for (struct slice bytes; (bytes = input_peek(input, 1)).size > 0;) {
        ssize_t size = write(fd, bytes.data, bytes.size);
        if (size < 0)
            return -errno;
        input_skip(input, (uint64_t)size);
    }
    return 0;
}

/* The default is not /tmp, which is often in memory. */
int input_make_seekable(struct input *input) {
    if (input->is_seekable)
        return 0;
    const char *directory = getenv("TMPDIR");
    if (!directory || !*directory)
        directory = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    uint64_t start = input->position;
    int fd = open_temporary(directory), error = fd < 0 ? fd : copy_rest(input, fd);
    if (error || input->has_failed) {
        if (fd >= 0)
            close(fd);
        return fault_set(input->fault, FAULT_OTHER,
                         "cannot keep a temporary copy in %s: %s; set TMPDIR to another place",
                         directory, strerror(-error));
    }
    input_close(input);
    *input = (struct input){.fault = input->fault,
                            .position = start,
                            .is_seekable = true,
                            .end = input->position,
                            .fd = fd,
                            .origin = -start,
                            .read_bytes = INPUT_BLOCK_BYTES};
    return 0;
}
