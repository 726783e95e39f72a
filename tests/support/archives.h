/* Writing the archives that no free tool here makes. Members are stored, without compression. */
#ifndef SILTFS_TEST_ARCHIVES_H
#define SILTFS_TEST_ARCHIVES_H

#include "kv/base/codec.h"

/* A list of them ends with a null name. */
struct text_file {
    const char *name, *text;
    bool is_utf8; /* whether the archive says so, where it has a choice */
};

typedef void archive_writer(const struct text_file *files, struct buffer *out);

/* All are as Windows makes them, with no Unix modes. */
archive_writer write_cab, write_lha, write_rar4, write_rar5, write_zip;

void save_archive(const char *path, archive_writer *write, const struct text_file *files);

#endif
