/* A zip's central directory, which alone says what the members are. */
#ifndef SILTFS_ARCHIVE_ZIP_DIRECTORY_H
#define SILTFS_ARCHIVE_ZIP_DIRECTORY_H

#include "tools/archive/input/input.h"

enum { ZIP_LOCAL_BYTES = 30, ZIP_FIELD_ZIP64 = 1 };

/* Positions are the input's. */
struct zip_directory {
    uint64_t position, size, count;
    uint64_t origin; /* what the archive's offsets count from */
    uint64_t end;    /* of the archive */
    bool is_split;
};

struct zip_record {
    uint8_t host;
    uint16_t flags, method;
    uint32_t dos_time, crc, attributes;
    uint64_t packed_bytes, plain_bytes;
    uint64_t offset; /* of the local header */
    struct slice name, fields;
};

/* Looks from the end of a seekable input, but not before `start`. */
bool zip_directory_find(struct input *input, uint64_t start, struct zip_directory *directory);

/* Looks from `start` on, for that of an archive that starts just there. */
bool zip_directory_find_first(struct input *input, uint64_t start, struct zip_directory *directory);

/* Both fail the cursor if the record is bad. A local one has no host, attributes or offset. */
struct zip_record zip_record_decode(struct cursor *directory);
struct zip_record zip_record_decode_local(struct cursor *header);

/* Steps through a record's extra fields. */
bool zip_field_next(struct cursor *fields, uint16_t *id, struct slice *data);

#endif
