/* A small file system that uses every kind of record, item and store. The image in tests/meta was
 * made from it, so what it holds may never change. */
#ifndef SILTFS_TEST_SAMPLE_H
#define SILTFS_TEST_SAMPLE_H

#include "tests/support/workload.h"

enum { SAMPLE_LINKS = 400 };

/* Needs a formatted disk. One file, "lost", is left damaged. With fewer than SAMPLE_LINKS symbolic
 * links it is quicker to use, but does not verify. */
void sample_build(struct sim_disk *disk, int links);

/* Checks every name, attribute and byte. */
void sample_verify(struct meta *meta);

/* Writes all of a disk to a file. */
void sample_save(struct sim_disk *disk, const char *path);

#endif
