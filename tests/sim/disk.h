/* The hosts' cache directories, which are real ones. The linker sends here every call by which the
 * library changes a file, so that a process can die at any of them and change nothing afterwards.
 */
#ifndef SILTFS_SIM_HOST_DISK_H
#define SILTFS_SIM_HOST_DISK_H

#include "tests/sim/world.h"

/* It need not exist. */
void disk_empty(const char *directory);

/* Gives the path of one of the directory's entries whose names start so, or returns false. */
bool disk_pick(const char *directory, const char *start, char path[PATH_BYTES]);

/* Flips a byte of some file under the directory, cuts it short or deletes it. */
void disk_spoil_a_file(const char *directory);

#endif
