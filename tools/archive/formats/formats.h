/* The formats that are read. mtree is not one, since libarchive would read whatever files it names.
 */
#ifndef SILTFS_ARCHIVE_FORMATS_H
#define SILTFS_ARCHIVE_FORMATS_H

#include "tools/archive/unpack/unpacker.h"

/* Enough for any `matches`. */
enum { FORMAT_HEAD_BYTES = 64 << 10 };

enum { TAR_BLOCK_BYTES = 512, TAR_RECORD_BYTES = 20 * TAR_BLOCK_BYTES, TAR_MAGIC_OFFSET = 257 };

extern const struct format format_7z, format_ar, format_cab, format_cpio, format_iso, format_lha,
    format_rar4, format_rar5, format_tar, format_warc, format_xar, format_zip;

/* Of Windows or Linux, such as comes before an archive that extracts itself. */
static inline bool is_executable(struct slice head) {
    return HAS_MAGIC(head, 0, "MZ") || HAS_MAGIC(head, 0, "\177ELF");
}

/* Whether the first block has a tar header's checksum, which says more than any magic number. */
bool tar_has_header(struct slice head);

/* Whether it starts with a whole header of one of the kinds that are text. */
bool cpio_has_header(struct slice head);

#endif
