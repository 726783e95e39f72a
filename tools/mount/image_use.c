/* The image's lock is what keeps users apart, and this spares them a wait and a vague message. A
 * loop device does not share its file's lock, so there nothing but the table of mounts can tell. */
#include "tools/mount/image_use.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <linux/major.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "tools/mount/bucket_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

enum { LOCK_WAIT_MS = 10000 };

bool image_is_distant(const char *image) {
    return silt_is_bucket(image) || silt_is_url(image);
}

static int withhold(void *context, struct silt_passphrase *passphrase) {
    (void)context, (void)passphrase;
    return -ENOKEY;
}

int image_probe(const char *image) {
    struct silt *db;
    int error = silt_open(
        image, &(struct silt_options){.read_only = true, .ask_passphrase = withhold}, &db);
    return error ? error : silt_close(db);
}

bool image_is_known(const char *image) {
    int error = image_probe(image);
    return !error || error == -EPROTONOSUPPORT || error == -ENOKEY || error == -ELIBACC;
}

uint32_t image_lock_wait_ms(const char *image) {
    return silt_is_bucket(image) && bucket_has_mounted_writer(image) ? 0 : LOCK_WAIT_MS;
}

static bool is_locked(const char *image, bool to_write) {
    int fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool locked = flock(fd, LOCK_NB | (to_write ? LOCK_EX : LOCK_SH)) != 0 && errno == EWOULDBLOCK;
    close(fd);
    return locked;
}

/* A daemon that has just been killed keeps its lock for a moment, but answers nothing. */
static bool is_dead(const struct mount_entry *mount) {
    struct statvfs status;
    return statvfs(mount->directory, &status) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

static bool find_live_mount(const char *image, bool to_write, struct mount_entry *mount) {
    struct stat status;
    if (stat(image, &status) == 0 && S_ISBLK(status.st_mode) &&
        mount_table_find_block_device(status.st_rdev, mount) && !mount->is_siltfs)
        return true;
    return mount_table_find_image(image, mount) && is_locked(image, to_write) && !is_dead(mount);
}

static bool find_live_alias(const char *image, bool to_write, struct mount_entry *mount) {
    return mount_table_find_alias(image, mount) && (to_write || !mount->read_only) &&
           !is_dead(mount);
}

static bool refuse(const char *image, bool to_write, bool takes_a_mount) {
    struct mount_entry mount;
    if (image_is_distant(image) ||
        (!find_live_mount(image, to_write, &mount) && !find_live_alias(image, to_write, &mount)))
        return false;
    console_fail("%s: in use, mounted at %s; unmount it first%s", image, mount.directory,
                 takes_a_mount && mount.is_siltfs ? ", or name that directory" : "");
    return true;
}

bool image_refuse_mounted(const char *image, bool to_write) {
    return refuse(image, to_write, false);
}

bool image_refuse_target(const char *image, bool to_write) {
    return refuse(image, to_write, true);
}

bool image_refuse_takeover(const char *image, bool to_write, bool takeover) {
    bool is_pointless = takeover && !(to_write && silt_is_bucket(image));
    if (is_pointless)
        console_misuse("--takeover is only for writing to s3://BUCKET/PREFIX");
    return is_pointless;
}

/* The library has the words for it, and makes no request. */
bool image_refuse_url(const char *image) {
    struct silt *db;
    return silt_is_url(image) &&
           silt_open(image, &(struct silt_options){.reporter = console_reporter(image)}, &db) != 0;
}

static bool is_on_the_web(const char *name) {
    struct mount_entry mount;
    return silt_is_url(name) ||
           (mount_table_find_holder(name, &mount) && mount.is_siltfs && silt_is_url(mount.image));
}

const char *image_error_spell(const char *name, int error) {
    if ((error != EREMOTEIO && error != ESTALE) || !is_on_the_web(name))
        return error_spell(error);
    return error == ESTALE ? "the image has been replaced on its server"
                           : "the image is out of reach";
}

/* A loop device stands for its file, and any other device is the same under each of its nodes. */
static struct stat identify(int fd) {
    struct stat status = {0};
    struct loop_info64 loop;
    if (fstat(fd, &status) != 0 || !S_ISBLK(status.st_mode))
        return status;
    if (major(status.st_rdev) != LOOP_MAJOR || ioctl(fd, LOOP_GET_STATUS64, &loop) != 0 ||
        loop.lo_offset != 0)
        return (struct stat){.st_mode = S_IFBLK, .st_dev = status.st_rdev};
    return (struct stat){.st_mode = S_IFREG, .st_dev = loop.lo_device, .st_ino = loop.lo_inode};
}

bool image_is_behind(const char *image, int fd) {
    struct stat theirs = identify(fd);
    if (image_is_distant(image) || (!S_ISREG(theirs.st_mode) && !S_ISBLK(theirs.st_mode)))
        return false;
    int own_fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (own_fd < 0)
        return false;
    struct stat ours = identify(own_fd);
    close(own_fd);
    return ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
}

bool image_refuse_output(const char *image) {
    bool is_output = image_is_behind(image, STDOUT_FILENO);
    if (is_output)
        console_fail("%s: the output would go into the image itself", image);
    return is_output;
}
