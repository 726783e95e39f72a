/* Archives by their formats' own tests, and images by libblkid. */
#include "tools/archive/recognize.h"

#include <blkid.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/archive/formats/formats.h"
#include "tools/archive/formats/zip_directory.h"

enum { STUB_MAX_BYTES = 4 << 20, PROBE_BYTES = 4 << 20 };

/* Weaker tests come later. */
static const struct format *const formats[] = {
    &format_zip, &format_7z,   &format_rar4, &format_rar5, &format_cab, &format_xar,
    &format_ar,  &format_warc, &format_cpio, &format_lha,  &format_iso, &format_tar};

enum { FORMATS = sizeof formats / sizeof(const struct format *) };

const struct format *recognize_format(struct slice head) {
    for (size_t i = 0; i < FORMATS; i++) {
        if (formats[i]->matches(head))
            return formats[i];
    }
    return NULL;
}

/* The first archive is the one that counts, since it may hold others. */
static bool find_in_program(struct input *input, bool has_zip, const struct format **format) {
    struct slice head = input_peek(input, STUB_MAX_BYTES + FORMAT_HEAD_BYTES);
    for (size_t offset = 0; offset < min_u64(head.size, STUB_MAX_BYTES); offset++) {
        struct slice rest = {head.data + offset, min_u64(head.size - offset, FORMAT_HEAD_BYTES)};
        if (has_zip && format_zip.is_certain(rest))
            return false;
        for (size_t i = 0; i < FORMATS; i++) {
            if (formats[i] != &format_zip && formats[i]->is_certain &&
                formats[i]->is_certain(rest)) {
                *format = formats[i];
                input_skip(input, offset);
                return true;
            }
        }
    }
    return false;
}

/* A zip is known by its end. A pipe is not copied to look there unless its start gives hope. */
int recognize_embedded(struct input *input, const struct format **format) {
    struct slice head = input_peek(input, STUB_MAX_BYTES);
    bool has_stub = is_executable(head);
    if (!input->is_seekable && !has_stub && !HAS_MAGIC(head, 0, "#!") &&
        !memmem(head.data, head.size, "PK\3\4", 4))
        return 0;
    int error = input_make_seekable(input);
    if (error)
        return error;
    uint64_t start = input->position;
    struct zip_directory directory;
    bool has_zip = zip_directory_find(input, start, &directory);
    input_seek(input, start);
    *format = &format_zip;
    return (has_stub && find_in_program(input, has_zip, format)) || has_zip;
}

static const char *value_or(blkid_probe probe, const char *name, const char *otherwise) {
    const char *value;
    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : otherwise;
}

static bool probe_file(int fd, uint64_t offset, bool with_partitions, struct fault *fault) {
    blkid_probe probe = blkid_new_probe();
    bool found = probe && blkid_probe_set_device(probe, fd, (blkid_loff_t)offset, 0) == 0;
    if (found) {
        blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE);
        blkid_probe_enable_partitions(probe, with_partitions);
        found = blkid_do_probe(probe) == 0;
    }
    if (found) {
        const char *type = value_or(probe, "TYPE", NULL);
        bool has_files = strcmp(value_or(probe, "USAGE", ""), "filesystem") == 0;
        const char *kind = has_files ? "file system" : "volume";
        fault_set(fault, FAULT_FOREIGN, "it is a %s of type %s%s", type ? kind : "partitioned disk",
                  type ? type : value_or(probe, "PTTYPE", "unknown"),
                  has_files ? "; mount it, and import the directory" : "");
    }
    blkid_free_probe(probe);
    return found;
}

/* Two bytes of a program can make it look partitioned. */
bool recognize_image(struct input *input) {
    struct slice head = input_peek(input, input->is_seekable ? FORMAT_HEAD_BYTES : PROBE_BYTES);
    if (input->is_seekable)
        return probe_file(input->fd, input->origin + input->position, !is_executable(head),
                          input->fault);
    int fd = memfd_create("head", MFD_CLOEXEC);
    if (fd < 0)
        return false;
    bool found = write(fd, head.data, head.size) == (ssize_t)head.size &&
                 probe_file(fd, 0, !is_executable(head), input->fault);
    close(fd);
    return found;
}
