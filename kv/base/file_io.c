/* Both loops go on after a signal, and after a transfer that was cut short. */
#include "kv/base/file_io.h"

#include <errno.h>
#include <unistd.h>

int file_last_error(void) {
    return errno == EDQUOT || errno == EFBIG ? -ENOSPC : -errno;
}

int file_read_at(int fd, uint64_t offset, void *data, size_t size) {
    size_t done = 0;
    while (done < size) {
        ssize_t got = pread(fd, (uint8_t *)data + done, size - done, (off_t)(offset + done));
        if (got < 0 && errno != EINTR)
            return -errno;
        if (got == 0)
            break;
        done += got > 0 ? (size_t)got : 0;
    }
    memset((uint8_t *)data + done, 0, size - done);
    return 0;
}

int file_write_at(int fd, uint64_t offset, struct slice bytes) {
    for (size_t done = 0; done < bytes.size;) {
        ssize_t put = pwrite(fd, bytes.data + done, bytes.size - done, (off_t)(offset + done));
        if (put < 0 && errno != EINTR)
            return file_last_error();
        done += put > 0 ? (size_t)put : 0;
    }
    return 0;
}
