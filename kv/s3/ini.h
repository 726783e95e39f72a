/* The INI dialect of the AWS CLI's files. A comment is a whole line that starts with # or ;. Lines
 * that are indented under a key with no value are settings within that key. */
#ifndef SILT_S3_INI_H
#define SILT_S3_INI_H

#include "kv/base/codec.h"

enum ini_kind {
    INI_END,
    INI_SECTION,
    INI_SETTING,
    INI_CONTINUATION, /* a line that is indented under a key with a value */
    INI_MALFORMED,
};

/* The slices point into the text, and describe the last line that was read. */
struct ini_reader {
    struct slice rest;
    uint32_t line;
    struct slice section;
    struct slice parent; /* or empty */
    struct slice key;
    struct slice value;

    struct slice outer_key; /* the section's last key that is not within another */
    size_t outer_indent;
    bool outer_has_value;
};

struct ini_reader ini_over(struct slice text);
enum ini_kind ini_next(struct ini_reader *reader);

#endif
