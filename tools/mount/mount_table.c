/* Reading /proc/self/mountinfo, which proc(5) describes. */
#include "tools/mount/mount_table.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/kernel/kernel_mount.h"
#include "kv/base/codec.h"
#include "kv/base/url.h"
#include "kv/silt.h"

enum { DEVICE_FIELD = 2, DIRECTORY_FIELD = 4, FLAGS_FIELD = 5, FIELDS_MAX = 32 };

typedef bool mount_test(const struct mount_entry *entry, const void *wanted);

/* After a field of one dash come the type, the source and the file system's options. */
static bool parse_line(char *line, struct mount_entry *entry) {
    char *fields[FIELDS_MAX];
    size_t count = 0, dash = 0;
    for (; line && count < FIELDS_MAX; count++) {
        fields[count] = strsep(&line, " ");
        if (!dash && count > FLAGS_FIELD && strcmp(fields[count], "-") == 0)
            dash = count;
    }
    if (!dash || dash + 3 >= count)
        return false;
    char *minor;
    uint32_t major = (uint32_t)strtoul(fields[DEVICE_FIELD], &minor, 10);
    entry->device = makedev(major, (uint32_t)strtoul(minor + (*minor == ':'), NULL, 10));
    entry->id = strtoull(fields[0], NULL, 10);
    entry->is_siltfs = strcmp(fields[dash + 1], "fuse.siltfs") == 0;
    entry->read_only = strncmp(fields[dash + 3], "ro", 2) == 0;
    entry->refuses_changes = entry->read_only || strncmp(fields[FLAGS_FIELD], "ro", 2) == 0;
    kernel_mount_unescape(fields[DIRECTORY_FIELD], entry->directory);
    kernel_mount_unescape(fields[dash + 2], entry->image);
    snprintf(entry->options, sizeof entry->options, "%.*s", (int)strcspn(fields[dash + 3], "\n"),
             fields[dash + 3]);
    return true;
}

static bool find_last(mount_test *test, const void *wanted, struct mount_entry *found) {
    FILE *table = fopen("/proc/self/mountinfo", "re");
    if (!table)
        return false;
    bool any = false;
    char *line = NULL;
    struct mount_entry entry;
    for (size_t capacity = 0; getline(&line, &capacity, table) > 0;) {
        if (parse_line(line, &entry) && test(&entry, wanted)) {
            *found = entry;
            any = true;
        }
    }
    free(line);
    fclose(table);
    return any;
}

struct mount_point {
    const char *directory;
    bool is_reachable;
    struct kernel_mount top;
};

static bool is_kernel_mount(const struct mount_entry *entry, const void *mount) {
    return kernel_mount_equals((struct kernel_mount){entry->id, entry->device, entry->directory},
                               *(const struct kernel_mount *)mount);
}

static bool is_on_top(const struct mount_entry *entry, const void *wanted) {
    const struct mount_point *point = wanted;
    return strcmp(entry->directory, point->directory) == 0 &&
           (!point->is_reachable || is_kernel_mount(entry, &point->top));
}

static bool is_below(const struct mount_entry *entry, const void *path) {
    size_t size = strlen(path);
    struct kernel_mount top;
    return strncmp(entry->directory, path, size) == 0 && entry->directory[size] == '/' &&
           kernel_mount_at(entry->directory, &top) == 0 && is_kernel_mount(entry, &top);
}

struct precedence {
    const struct mount_entry *later;
    bool *has_passed;
};

static bool is_earlier(const struct mount_entry *entry, const void *wanted) {
    const struct precedence *precedence = wanted;
    *precedence->has_passed |= entry->id == precedence->later->id;
    return !*precedence->has_passed && entry->device == precedence->later->device;
}

static bool has_device(const struct mount_entry *entry, const void *device) {
    return entry->is_siltfs && entry->device == *(const dev_t *)device;
}

/* FUSE and btrfs have device numbers of their own, so the source is looked at too. */
static bool has_block_device(const struct mount_entry *entry, const void *device) {
    struct stat source;
    return entry->device == *(const dev_t *)device ||
           (strncmp(entry->image, "/dev/", strlen("/dev/")) == 0 &&
            stat(entry->image, &source) == 0 && S_ISBLK(source.st_mode) &&
            source.st_rdev == *(const dev_t *)device);
}

static bool has_image(const struct mount_entry *entry, const void *image) {
    return entry->is_siltfs && strcmp(entry->image, image) == 0;
}

/* What follows the scheme, less any slashes at its end. */
static struct slice bucket_and_prefix(const char *url) {
    const char *start = url + strlen("s3://");
    struct slice rest = slice_of_text(start);
    while (rest.size > 0 && rest.data[rest.size - 1] == '/')
        rest.size--;
    return rest;
}

struct bucket_query {
    const char *url;
    mount_filter *filter;
};

static bool has_bucket(const struct mount_entry *entry, const void *wanted) {
    const struct bucket_query *query = wanted;
    return entry->is_siltfs && silt_is_bucket(entry->image) &&
           slice_equal(bucket_and_prefix(entry->image), bucket_and_prefix(query->url)) &&
           (!query->filter || query->filter(entry));
}

static bool read_loop_attribute(dev_t device, const char *name, char text[PATH_MAX]) {
    char path[sizeof "/sys/dev/block/4294967295:4294967295/loop/backing_file"];
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/loop/%s", major(device), minor(device), name);
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    size_t size = fread(text, 1, PATH_MAX, file);
    fclose(file);
    text[size ? size - 1 : 0] = '\0'; /* in place of the newline */
    return size > 0;
}

/* `name` is absolute. A source outside /dev is taken as it is, since it may lie in a dead mount. */
static const char *file_behind(const char *name, char path[PATH_MAX]) {
    struct stat status;
    bool is_loop = strncmp(name, "/dev/", strlen("/dev/")) == 0 && stat(name, &status) == 0 &&
                   S_ISBLK(status.st_mode) && read_loop_attribute(status.st_rdev, "offset", path) &&
                   strcmp(path, "0") == 0 &&
                   read_loop_attribute(status.st_rdev, "backing_file", path);
    return is_loop ? path : name;
}

struct alias {
    const char *name, *file;
};

static bool has_alias(const struct mount_entry *entry, const void *wanted) {
    const struct alias *alias = wanted;
    char path[PATH_MAX];
    return strcmp(entry->image, alias->name) != 0 &&
           strcmp(file_behind(entry->image, path), alias->file) == 0;
}

bool mount_table_find_alias(const char *image, struct mount_entry *entry) {
    char name[PATH_MAX], path[PATH_MAX];
    return realpath(image, name) &&
           find_last(has_alias, &(struct alias){name, file_behind(name, path)}, entry);
}

/* The table's order does not tell: a mount can be moved onto a later one, or hidden from above. */
bool mount_table_find_directory(const char *directory, struct mount_entry *entry) {
    struct mount_point point = {.directory = directory};
    point.is_reachable = kernel_mount_at(directory, &point.top) == 0;
    return find_last(is_on_top, &point, entry);
}

bool mount_table_find_holder(const char *path, struct mount_entry *entry) {
    struct kernel_mount mount;
    return kernel_mount_at(path, &mount) == 0 && find_last(is_kernel_mount, &mount, entry);
}

bool mount_table_find_below(const char *path, struct mount_entry *entry) {
    return find_last(is_below, path, entry);
}

bool mount_table_has_earlier(const struct mount_entry *entry) {
    struct mount_entry earlier;
    return find_last(is_earlier, &(struct precedence){entry, &(bool){false}}, &earlier);
}

bool mount_table_find_block_device(dev_t device, struct mount_entry *entry) {
    return find_last(has_block_device, &device, entry);
}

bool mount_table_find_device(dev_t device, struct mount_entry *entry) {
    return find_last(has_device, &device, entry);
}

bool mount_table_find_bucket(const char *url, mount_filter *filter, struct mount_entry *entry) {
    return find_last(has_bucket, &(struct bucket_query){url, filter}, entry);
}

static bool spell_as_listed(const char *image, char listed[PATH_MAX]) {
    if (!silt_is_url(image))
        return realpath(image, listed) != NULL;
    snprintf(listed, PATH_MAX, "%s", image);
    url_strip_secrets(listed);
    return true;
}

bool mount_table_find_image(const char *image, struct mount_entry *entry) {
    if (silt_is_bucket(image))
        return mount_table_find_bucket(image, NULL, entry);
    char listed[PATH_MAX];
    return spell_as_listed(image, listed) && find_last(has_image, listed, entry);
}

bool mount_entry_has_option(const struct mount_entry *entry, const char *word) {
    char copy[MOUNT_OPTIONS_BYTES], *rest = copy;
    memcpy(copy, entry->options, sizeof copy);
    for (const char *option; (option = strsep(&rest, ","));) {
        if (strcmp(option, word) == 0)
            return true;
    }
    return false;
}
