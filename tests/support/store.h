/* Stores on simulated disks and objects. */
#ifndef SILTFS_TEST_STORE_H
#define SILTFS_TEST_STORE_H

#include <pthread.h>

#include "kv/open.h"
#include "tests/support/random.h"
#include "tests/support/sim_disk.h"
#include "tests/support/sim_objects.h"
#include "tests/support/test.h"

enum { KIB = 1 << 10, MIB = 1 << 20 };

/* Collects what an engine reports. Start it zeroed. */
struct transcript {
    pthread_mutex_t lock;
    int lines;
    char text[2000]; /* the first few */
};

struct silt_reporter transcript_reporter(struct transcript *transcript);

/* The least that Argon2id allows. */
#define CHEAP_COST ((struct silt_passphrase_cost){.memory_kib = 8, .passes = 1})

#define USUAL_PASSPHRASE "the usual one"

/* From now on, all that is here formats and opens with this passphrase, unless its options name
 * another, and store_tiny_options has it too. Null, as at first, is for plain stores. */
void store_use_passphrase(const char *text);

static inline void store_encrypt_if(bool encrypts) {
    store_use_passphrase(encrypts ? USUAL_PASSPHRASE : NULL);
}

static inline struct silt_passphrase text_passphrase(const char *text) {
    return (struct silt_passphrase){text, text ? strlen(text) : 0};
}

/* So small that a few hundred writes convert, merge, split ranges and collect values. */
struct silt_options store_tiny_options(void);

/* Returns a formatted disk. */
struct sim_disk *store_format(uint64_t size_bytes, bool growable,
                              struct silt_format_options options);

struct silt *store_open(struct sim_disk *disk, struct silt_options options);

/* For tests that hold on any storage. One of the two is set. Unless the options say otherwise,
 * objects have the directory "cache", no grace, and threads if the engine has. */
struct medium {
    struct sim_disk *disk;
    struct sim_objects *objects;
};

enum medium_kind { ON_FILE, ON_BLOCK_DEVICE, ON_OBJECTS };

/* For objects it first calls test_enter_memory. */
struct medium medium_format(enum medium_kind kind, uint64_t size_bytes,
                            struct silt_format_options options);
void medium_reformat(struct medium medium, struct silt_format_options options);
struct silt *medium_open(struct medium medium, struct silt_options options);

/* A reader with the cache directory "other". */
struct silt *medium_open_elsewhere(struct medium medium);

void medium_free(struct medium medium);

/* Such as a cache directory. It need not exist. */
void remove_tree(const char *path);

void store_compact(struct silt *db);
struct silt_stats store_stats(struct silt *db);

/* Returns what a scrub of the open store finds. */
struct silt_findings store_verify(struct silt *db);

/* Expects a scrub of the open store to find nothing. */
void store_expect_whole(struct silt *db);

static inline struct silt_key text_key(uint64_t group, const char *name) {
    return (struct silt_key){group, name, strlen(name)};
}

#endif
