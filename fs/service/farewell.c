/* The note is a memfd, reached through /proc. It is empty unless closing has succeeded. */
#include "fs/service/farewell.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/service/service.h"

int farewell_create(void) {
    return memfd_create("farewell", MFD_CLOEXEC);
}

json_t *farewell_describe(int fd) {
    struct stat status;
    if (fstat(fd, &status) != 0)
        return NULL;
    return json_pack("{si sI sI}", "fd", fd, "device", (json_int_t)status.st_dev, "ino",
                     (json_int_t)status.st_ino);
}

void farewell_leave(int fd, bool has_closed_well) {
    if (fd < 0)
        return;
    if (has_closed_well)
        dprintf(fd, "closed\n");
    close(fd);
}

int farewell_open(pid_t daemon, const json_t *description) {
    char path[sizeof "/proc/-2147483648/fd/-2147483648"];
    snprintf(path, sizeof path, "/proc/%d/fd/%d", daemon, (int)answer_count(description, "fd"));
    struct stat status;
    bool is_the_note = description && stat(path, &status) == 0 &&
                       status.st_dev == answer_count(description, "device") &&
                       status.st_ino == answer_count(description, "ino");
    return is_the_note ? open(path, O_RDONLY | O_CLOEXEC) : -1;
}

bool farewell_is_good(int fd) {
    struct stat status;
    return fstat(fd, &status) == 0 && status.st_size > 0;
}
