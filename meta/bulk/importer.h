/* An import's state. One thread takes the members, finds their directories and makes the ones that
 * are missing. Files are gathered by directory into jobs, which a thread pool compresses and
 * stores. A member waits for the jobs under way only if one of them has its name. */
#ifndef SILTFS_IMPORTER_H
#define SILTFS_IMPORTER_H

#include <pthread.h>
#include <stdatomic.h>

#include "meta/base/number_map.h"
#include "meta/base/thread_pool.h"
#include "meta/bulk/extract.h"

/* A referenced directory on the way to the latest member. */
struct step {
    uint64_t ino;
    size_t path_size; /* of the directory's own path */
    bool is_new;
};

/* A large file, which its pieces' jobs share. */
struct large_file {
    struct destination into;
    uint64_t ino;
    bool is_new;
    atomic_bool changed;
    atomic_bool lacks_a_piece;
    uint64_t covered;    /* by the pieces so far */
    struct buffer start; /* its member, encoded */
};

struct job {
    struct destination into;
    bool expects_vacancy;
    struct buffer directory_path;
    struct buffer members;
    struct number_map names; /* their hashes */
    struct large_file *file; /* if set, the one member is a piece of it, or its end */
};

struct importer {
    struct import_options options;
    struct destination top;
    struct thread_pool *pool;
    struct buffer steps;     /* below the top */
    struct buffer path;      /* of the last of them, with a slash after each name */
    struct buffer xattrs;    /* of the latest member */
    struct job *job;         /* being gathered */
    struct large_file *file; /* null while its pieces are being skipped */

    pthread_mutex_t complaint_lock;
    _Atomic int error;
    _Atomic uint64_t unchanged, skipped;
    uint64_t files, bytes;
};

/* ---- import_job.c ---- */

/* With an `error` of 0 the member is still imported. */
void import_complain(struct importer *importer, struct slice path, const char *reason, int error);

/* Passes a result on, having complained of an error. One that only concerns this member skips it,
 * and any other ends the import. `reason` may be null. */
int import_note(struct importer *importer, struct slice directory, struct slice name, int result,
                const char *reason);

int job_start_pool(struct importer *importer);

/* Adds a member, whose path is its name, to the job for the directory at `importer->path`. */
int job_add(struct importer *importer, struct destination into, bool is_new,
            const struct member *member);

/* Returns once no job has this name in it. */
void job_await_name(struct importer *importer, uint64_t directory, struct slice name);
void job_await_all(struct importer *importer);

#endif
