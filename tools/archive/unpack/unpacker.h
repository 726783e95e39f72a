/* Reading one archive through libarchive, while a `format` checks what libarchive does not. */
#ifndef SILTFS_ARCHIVE_UNPACKER_H
#define SILTFS_ARCHIVE_UNPACKER_H

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>

#include "tools/archive/input/input.h"
#include "tools/archive/unpack/catalog.h"
#include "tools/archive/unpack/name.h"

struct entry {
    struct archive_entry *details; /* all but the names, which it may have spoiled */
    struct buffer path;
    struct buffer target; /* of a hard or symbolic link */
    bool is_hard_link;
    bool is_unicode;      /* the names are past decoding */
    bool is_hidden;       /* it is the archive's own bookkeeping */
    bool has_lost_acl;    /* libarchive could not parse it */
    const char *damage;   /* why the archive is corrupt here, or null */
    const char *obstacle; /* why it must be left out, or null */
    const char *remark;   /* a warning, or null */
};

enum sum_kind { SUM_NONE, SUM_OF_BYTES, SUM_CRC32 };

struct unpacker {
    const struct format *format;
    struct input *input;
    struct fault *fault;
    const struct charset *charset; /* the user's, which need not be open */
    uint64_t start;                /* positions in the input */
    uint64_t end;                  /* set by a format with `list` */
    const char *remark;            /* a warning about the whole archive, or null */
    void *state;                   /* the format's own, zeroed */

    struct catalog catalog;
    size_t entry_count; /* the present one included */
    struct entry entry;

    /* Unless the format has `list`: the bytes that libarchive took for the entry, or the end. */
    uint64_t header_position;
    struct slice header;

    bool restarts; /* set by a format, to have libarchive start afresh after this entry */

    /* A format sets the first two for an entry whose data libarchive does not verify. */
    enum sum_kind sum_kind;
    uint32_t stored_sum, sum;
    uint64_t data_bytes;

    struct archive *archive;
    locale_t locale;
    uint64_t fed; /* the position up to which libarchive has been given bytes */
    bool is_in_header;
};

/* All but `name`, `matches` and `support` are optional. Functions return 0, or set the fault. */
struct format {
    const char *name;
    bool (*matches)(struct slice head);
    int (*support)(struct archive *archive);

    /* For a format that can extract itself: a test that the bytes of a program will not pass. */
    bool (*is_certain)(struct slice head);
    size_t state_bytes;

    /* libarchive converts names to the locale's charset. In C it passes on what it cannot convert
     * from a tar, but for other formats it loses the name. */
    bool wants_utf8;
    bool has_owners;
    bool has_holes;

    /* Reads the archive's directory. Such a format is given an input that is seekable. */
    int (*list)(struct unpacker *unpacker);

    /* Comes before libarchive is given the first byte. */
    void (*configure)(struct unpacker *unpacker);

    /* Gives libarchive other bytes than the input's, and none at the end. */
    struct slice (*feed)(struct unpacker *unpacker);

    /* Takes the place of libarchive's reading of data, and returns as unpacker_read does. */
    int (*read)(struct unpacker *unpacker, struct slice *block);

    /* For a format with no end marker: whether a header that libarchive refuses lies past its
     * end. If so, the input is left there. */
    bool (*has_ended)(const struct unpacker *unpacker);

    int (*mend_entry)(struct unpacker *unpacker, struct entry *entry);
    int (*check_end)(struct unpacker *unpacker);
    void (*release)(void *state);
};

/* The archive starts at the input's position. Close it even if this fails. */
int unpacker_open(struct unpacker *unpacker, const struct format *format, struct input *input,
                  const struct charset *charset);
void unpacker_close(struct unpacker *unpacker);

/* Returns 1 and sets `entry`, or 0 with the input just past the archive, or an error. */
int unpacker_next(struct unpacker *unpacker);

/* The entry's data, in order. Returns 1, 0 once all of it is there and verified, or an error. */
int unpacker_read(struct unpacker *unpacker, struct slice *block, uint64_t *offset);

/* ---- For formats ---- */

/* The position of the first byte that libarchive has not used. */
uint64_t unpacker_position(const struct unpacker *unpacker);

/* Starts libarchive afresh at the input's position. */
int unpacker_restart(struct unpacker *unpacker);

/* Fails with the reason that libarchive gives. */
int unpacker_fail(const struct unpacker *unpacker);

/* Whether libarchive has complained, perhaps without failing, of more than a name's encoding. */
bool unpacker_has_complaint(const struct unpacker *unpacker);

/* For a catalog in libarchive's order. The first gives the entry what its item says.
 * The second fails if an item has had no entry. */
int unpacker_apply_item(struct unpacker *unpacker, struct entry *entry);
int unpacker_check_count(struct unpacker *unpacker);

/* For an entry that has no Unix mode, where libarchive would let anyone write. */
void entry_assume_mode(struct entry *entry);

/* Leaves the entry out if its names are not text in the charset. */
void entry_decode(struct entry *entry, const struct charset *charset);

#endif
