#ifndef TESTS_SUPPORT_FILES_H
#define TESTS_SUPPORT_FILES_H
/* Whole files in the root of a workload's file system, beside its model and unknown to it. */

#include "tests/support/workload.h"

/* Starts a workload on a disk of its own, with the default sizes and no threads. */
void files_start(struct workload *fs, uint64_t disk_bytes, uint64_t seed);

struct file_name {
    char text[32];
};

struct file_name file_name_of(uint64_t number);

/* Incompressible, and at most 1 MiB. It is valid until the next call. */
uint8_t *file_content_of(uint64_t number, size_t size);

/* Leaves no file behind if it fails. */
int file_put(struct meta *meta, uint64_t number, size_t size);

void file_expect(struct meta *meta, uint64_t number, size_t size);

/* Puts files until there is no space, and returns how many. */
uint64_t files_fill(struct meta *meta, uint64_t first, size_t size);

#endif
