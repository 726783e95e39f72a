/* A file's number is both its name and the seed of its contents. */
#include "tests/support/files.h"

#include <errno.h>
#include <stdio.h>

#include "tests/support/random.h"
#include "tests/support/test.h"

void files_start(struct workload *fs, uint64_t disk_bytes, uint64_t seed) {
    workload_start(fs,
                   store_format(disk_bytes, false, (struct silt_format_options){.seed = seed | 1}),
                   (struct silt_options){.foreground = true, .cache_bytes = MIB}, seed);
}

struct file_name file_name_of(uint64_t number) {
    struct file_name name;
    snprintf(name.text, sizeof name.text, "file-%ju", (uintmax_t)number);
    return name;
}

uint8_t *file_content_of(uint64_t number, size_t size) {
    static uint8_t bytes[MIB];
    random_fill(&number, bytes, size);
    return bytes;
}

int file_put(struct meta *meta, uint64_t number, size_t size) {
    struct stat status;
    int error = meta_make(meta, META_ROOT, file_name_of(number).text,
                          &(struct meta_new){.mode = S_IFREG}, &status);
    if (error)
        return error;
    error = meta_write(meta, status.st_ino, 0, file_content_of(number, size), size, 0);
    meta_forget(meta, status.st_ino, 1);
    if (error)
        expect_ok(meta_unlink(meta, META_ROOT, file_name_of(number).text));
    return error;
}

void file_expect(struct meta *meta, uint64_t number, size_t size) {
    static uint8_t bytes[MIB];
    struct stat status;
    expect_ok(meta_lookup(meta, META_ROOT, file_name_of(number).text, &status));
    expect_equal(meta_read(meta, status.st_ino, 0, bytes, sizeof bytes), size);
    expect_ok(memcmp(bytes, file_content_of(number, size), size));
    meta_forget(meta, status.st_ino, 1);
}

uint64_t files_fill(struct meta *meta, uint64_t first, size_t size) {
    int error;
    uint64_t number = first;
    while ((error = file_put(meta, number, size)) == 0)
        number++;
    expect_equal(error, -ENOSPC);
    return number - first;
}
