/* Preloading the small files of directories that programs are going through.
 *
 * A *miss* is a READ of a file's start. A directory's trail goes live when two misses follow each
 * other closely in the order of its listing. The files after them are then preloaded, a window at
 * a time. A preloaded file makes no request, so the first of each window is left out, and its miss
 * asks for the next, larger one. Two such misses elsewhere in the directory start it again there.
 *
 * Misses in any other order start a *sweep* of the whole directory once they have reached a
 * sixteenth of its files. Each further miss pays for one small window. */
#ifndef SILTFS_TRAILS_H
#define SILTFS_TRAILS_H

#include "fs/ahead/crew.h"

enum { TRAILS = 32, SMALL_FILE_MAX_BYTES = 256 << 10 };

/* It may pass over a file, and fails only if that cannot be read. Threads count from 0. */
struct preloader {
    int (*preload)(void *context, size_t thread, const struct node_handle *tree, uint64_t ino);
    void *context;
};

struct trail {
    const struct meta *meta; /* only for telling trees apart */
    uint64_t node;
    uint64_t directory;
    uint64_t entries; /* 0 until the second miss */
    uint64_t misses;
    uint64_t last_miss; /* a position */
    uint64_t last_used;

    uint64_t start;  /* the position at which it went live */
    uint64_t cursor; /* the position of the next step */
    uint64_t window_bytes;
    uint64_t left_bytes; /* of the window */
    bool wants_window;
    bool is_sweep;
    bool is_being_listed;
};

struct trails {
    struct crew crew;
    struct preloader preloader;
    pthread_mutex_t lock; /* over the rest */
    uint64_t clock;
    struct trail all[TRAILS];
};

void trails_init(struct trails *trails, struct crew crew, struct preloader preloader);

/* Tells of a miss. Returns whether it was in order. */
bool trails_note(struct trails *trails, const struct node_handle *file, struct silt_place place);

bool trails_is_live(struct trails *trails, const struct meta *meta, uint64_t directory);

/* Returns false if there is nothing to do. */
bool trails_step(struct trails *trails, size_t thread);

#endif
