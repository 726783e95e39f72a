/* Encrypted stores that are cheap to open, and numbered items to put in them. */
#ifndef SILTFS_TEST_CRYPT_RIG_H
#define SILTFS_TEST_CRYPT_RIG_H

#include "kv/base/codec.h"
#include "tests/support/store.h"

#define CRYPT_PASSPHRASE "correct horse"

/* Without compression, so that stores which are written alike have the same layout. */
struct silt_format_options crypt_format_options(void);
struct medium crypt_format(enum medium_kind kind);

/* What stores that were given crypt_options have reported. */
extern struct transcript crypt_said;

/* The tiny ones, with the passphrase. */
struct silt_options crypt_options(void);
struct silt_options crypt_read_only(void);

/* Like medium_open, but it may fail. Objects get an empty cache directory, "other". */
int crypt_try_open(struct medium medium, struct silt_options options, struct silt **db);

/* Opens and closes. */
int crypt_probe(struct medium medium, struct silt_options options);

struct medium crypt_copy(struct medium medium);

/* All of a disk, or the name and bytes of each object. */
struct buffer crypt_dump(struct medium medium);

/* Items that are alike in these two have the same value. */
struct item_version {
    uint64_t content;
    bool is_large; /* enough for the value log */
};

int item_put(struct silt *db, uint64_t number, struct item_version version);

/* Returns what the get does, and fails the test if that gives any other value. */
int item_check(struct silt *db, uint64_t number, struct item_version version);

/* Leaves a SortedStore, a pile with a cluster, values and a witnessed log. Most items in the pile
 * and the log hide an older version. Only the values depend on `flavour`. */
void crypt_fill(struct medium medium, uint64_t flavour);

/* Gets and scans all that crypt_fill wrote. Each item must be right or give -EIO, and it returns
 * how many do that. */
int crypt_count_lost(struct silt *db, uint64_t flavour);

#endif
