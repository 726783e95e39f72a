/* Reading and writing a stretch of a file in full. */
#ifndef SILT_FILE_IO_H
#define SILT_FILE_IO_H

#include "kv/base/codec.h"

/* What lies past the end of the file reads as zeros. */
int file_read_at(int fd, uint64_t offset, void *data, size_t size);
int file_write_at(int fd, uint64_t offset, struct slice bytes);

/* -errno, but -ENOSPC for a quota or a limit on the file's size too. */
int file_last_error(void);

#endif
