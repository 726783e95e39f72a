/* A reader that goes on to later commits. They are loaded apart, and absorbed only when whole. */
#include "kv/base/bits.h"
#include "kv/base/report.h"
#include "kv/bucket/bucket_private.h"

enum { LOOKS_IN_CYCLE = 3, LOAD_ATTEMPTS = 16 };

/* Returns 1 if there may be news, after one request.
 *
 * The next commit shows all news, unless it has been deleted already. The hint shows every new
 * root. A writer begins with a root and goes on mostly with news, so the looks take turns, and the
 * likelier gets more. */
static int glance(struct bucket *bucket) {
    struct following *following = &bucket->following;
    uint64_t newest = bucket->chain.newest;
    if (following->is_writer_away == (++following->looks % LOOKS_IN_CYCLE == 0)) {
        int error = remote_look_for(bucket->remote, name_of_commit(newest + 1).text, TRY_ONCE);
        return error == -ENOENT ? 0 : (error ? error : 1);
    }
    struct hint hint;
    int error = hint_read(bucket->remote, &hint, TRY_ONCE);
    return error ? error : hint.number == 0 || hint.number > newest;
}

struct later {
    struct chain chain;
    struct bucket_root root; /* only if it is whole */
    struct catalog catalog;
    bool is_whole;
};

static int give_up(struct bucket *bucket, const char *what) {
    bucket->following.has_ended = true;
    return report(&bucket->storage.reporter, -ESTALE,
                  "it has been %s, and can be followed no further; open it again", what);
}

/* Commits that a repair has given up on become fences. */
static bool disowns(const struct chain *later, const struct chain *chain) {
    return numbers_below(&later->fences, chain->newest + 1) != numbers_count(&chain->fences);
}

/* Returns 1 if there is a later state. */
static int load_later(struct bucket *bucket, struct later *later) {
    const struct chain *chain = &bucket->chain;
    int error = chain_read_head(&later->chain);
    if (error == -EBADMSG)
        return chain_report_damage(&later->chain, later->chain.newest, error);
    if (error == -ENOENT || (!error && later->chain.newest < chain->newest))
        return give_up(bucket, "deleted");
    if (!error && later->chain.file_system != chain->file_system)
        return give_up(bucket, "made anew");
    if (error || later->chain.newest == chain->newest)
        return error;
    catalog_clear(&later->catalog);
    later->is_whole = later->chain.head.base != chain->base;
    error = later->is_whole ? chain_load(&later->chain, &later->root, &later->catalog)
                            : chain_load_news(&later->chain, chain, &later->catalog);
    if (!error && disowns(&later->chain, chain))
        return give_up(bucket, "repaired by going back to an earlier state");
    return error ? error : 1;
}

/* What it replaces is left in `later`. */
static int absorb(struct bucket *bucket, struct later *later) {
    pthread_mutex_lock(&bucket->lock);
    int error = catalog_absorb(&bucket->catalog, &later->catalog, later->is_whole);
    if (!error && later->is_whole) {
        struct bucket_root root = bucket->root;
        bucket->root = later->root;
        later->root = root;
    }
    if (!error) {
        struct buffer fences = bucket->chain.fences;
        bucket->chain.fences = later->chain.fences;
        later->chain.fences = fences;
        bucket->chain.base = later->chain.base;
        bucket->chain.newest = later->chain.newest;
        bucket->following.is_writer_away = later->chain.head.signs_off;
    }
    pthread_mutex_unlock(&bucket->lock);
    if (bucket->root.settings.needs_check)
        bucket->storage.needs_check = true;
    return error ? error : 1;
}

static int go_to_newest(struct bucket *bucket) {
    struct later later = {.chain = {.remote = bucket->remote,
                                    .reporter = &bucket->storage.reporter,
                                    .has_threads = bucket->settings.has_threads},
                          .catalog.storage = &bucket->storage};
    int result = -EAGAIN;
    for (int i = 0; result == -EAGAIN && i < LOAD_ATTEMPTS; i++)
        result = load_later(bucket, &later);
    if (result > 0)
        result = absorb(bucket, &later);
    if (result >= 0)
        bucket->is_stale = false;
    chain_destroy(&later.chain);
    catalog_clear(&later.catalog);
    buffer_free(&later.root.manifest);
    return result != -EAGAIN ? result
                             : report(&bucket->storage.reporter, -EREMOTEIO,
                                      "its writer commits too fast to catch up with");
}

int bucket_catch_up(struct storage *storage, enum silt_look how) {
    struct bucket *bucket = as_bucket(storage);
    bucket->following.has_begun = true;
    if (bucket->following.has_ended || storage->lacks_commits)
        return 0;
    int result = bucket->is_stale || how == SILT_LOOK_THOROUGHLY;
    if (!result && how == SILT_LOOK_BRIEFLY)
        result = glance(bucket);
    return result > 0 ? go_to_newest(bucket) : result;
}
