/* Finding and erasing signatures, with libblkid. A stale one would have udev and mount(8) take the
 * device for what it used to be. */
#include "mkfs/signatures.h"

#include <blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"

enum { CLAIM_RETRY_US = 5000, PROBE_FOUND = 0, PROBE_EXHAUSTED = 1 };

/* Returns null on failure. */
static blkid_probe probe_new(int fd) {
    blkid_probe probe = blkid_new_probe();
    if (!probe || blkid_probe_set_device(probe, fd, 0, 0) != 0) {
        blkid_free_probe(probe);
        return NULL;
    }
    blkid_probe_enable_superblocks(probe, true);
    blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
                                                 BLKID_SUBLKS_LABEL | BLKID_SUBLKS_MAGIC |
                                                 BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe, true);
    blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return probe;
}

static const char *value_or(blkid_probe probe, const char *name, const char *otherwise) {
    const char *value;
    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : otherwise;
}

static void name_finding(const char *image, blkid_probe probe) {
    const char *type = value_or(probe, "TYPE", NULL), *label = value_or(probe, "LABEL", "");
    const char *kind = "partition table";
    if (type)
        kind = strcmp(value_or(probe, "USAGE", ""), "filesystem") == 0 ? "file system" : "volume";
    console_fail("%s: already holds a %s of type %s%s%s%s; --force overwrites it", image, kind,
                 type ? type : value_or(probe, "PTTYPE", "unknown"), *label ? ", labelled '" : "",
                 label, *label ? "'" : "");
}

/* What cannot be probed is left to silt_format, which refuses any data at all. */
bool signatures_refuse(const char *image) {
    struct stat status;
    if (stat(image, &status) != 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return false;
    int fd = open(image, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    blkid_probe probe = probe_new(fd);
    bool found = probe && blkid_do_probe(probe) == PROBE_FOUND;
    if (found)
        name_finding(image, probe);
    blkid_free_probe(probe);
    close(fd);
    return found;
}

/* Returns a descriptor or -errno. A reader may hold the lock without the kernel's claim. */
static int try_claim(const char *device) {
    int fd = open(device, O_RDWR | O_EXCL | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    close(fd);
    return -EBUSY;
}

/* A daemon may still be closing the device. */
static int claim(const char *device) {
    uint64_t deadline_ms = clock_ms() + image_lock_wait_ms(device);
    int fd;
    while ((fd = try_claim(device)) == -EBUSY && clock_ms() < deadline_ms)
        clock_sleep_us(CLAIM_RETRY_US);
    return fd;
}

static int wipe_all(int fd) {
    blkid_probe probe = probe_new(fd);
    int result = probe ? PROBE_FOUND : -1;
    bool had_partitions = false;
    while (result == PROBE_FOUND && (result = blkid_do_probe(probe)) == PROBE_FOUND) {
        had_partitions |= blkid_probe_has_value(probe, "PTTYPE");
        result = blkid_do_wipe(probe, false) == 0 ? PROBE_FOUND : -1;
    }
    blkid_free_probe(probe);
    if (had_partitions)
        ioctl(fd, BLKRRPART); /* so that the kernel forgets them too */
    return result == PROBE_EXHAUSTED ? 0 : -EIO;
}

bool signatures_wipe(const char *image, uint64_t needed_bytes) {
    struct stat status;
    if (stat(image, &status) != 0 || !S_ISBLK(status.st_mode))
        return true;
    int fd = claim(image), error = fd < 0 ? fd : 0;
    if (!error && (uint64_t)blkid_get_dev_size(fd) >= needed_bytes)
        error = wipe_all(fd);
    if (fd >= 0)
        close(fd);
    if (error == -EBUSY)
        console_fail("%s: in use by another process; unmount it or wait", image);
    else if (error)
        console_fail("%s: cannot erase old signatures: %s", image, strerror(-error));
    return !error;
}
