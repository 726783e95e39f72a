/* Finding out what a prefix holds, and getting ready to read it. */
#include "kv/bucket/opening.h"

#include "kv/base/report.h"
#include "kv/bucket/reading.h"

enum { LOAD_ATTEMPTS = 16, PACKS_IN_CACHE_MIN = 8, SURVEY_NAMES = 4, SURVEY_PAGES_MAX = 1000 };

/* Consoles make a folder of the prefix, which is an object with an empty name. */
static bool is_no_obstacle(const char *name) {
    return !*name || strcmp(name, MARKER_NAME) == 0 || strcmp(name, HINT_NAME) == 0;
}

int opening_survey(struct bucket *bucket, struct buffer *found) {
    struct object_listing listing = {.prefix = "", .limit = SURVEY_NAMES};
    int error, pages = 0;
    do {
        error = remote_list(bucket->remote, &listing);
        for (size_t at = 0, size; !error && !found->size && at < listing.names.size; at += size) {
            const char *name = (const char *)listing.names.data + at;
            size = strlen(name) + 1;
            if (!is_no_obstacle(name))
                buffer_put_bytes(found, name, size);
        }
    } while (!error && !found->size && listing.token.size && ++pages < SURVEY_PAGES_MAX);
    buffer_free(&listing.token);
    buffer_free(&listing.names);
    return error ? error : buffer_error(found);
}

static int explain_absence(struct bucket *bucket) {
    struct buffer found = {0};
    int error = opening_survey(bucket, &found);
    if (!error && found.size)
        error = report(&bucket->storage.reporter, -EMEDIUMTYPE,
                       "not a siltfs file system: the prefix holds something else, such as '%s'",
                       (const char *)found.data);
    buffer_free(&found);
    return error ? error
                 : report(&bucket->storage.reporter, -EMEDIUMTYPE,
                          "there is no file system under this prefix; mkfs.siltfs makes one");
}

int opening_read_head(struct bucket *bucket) {
    int error = chain_read_head(&bucket->chain);
    if (error == -ENOENT)
        return explain_absence(bucket);
    if (error == -EBADMSG)
        return chain_report_damage(&bucket->chain, bucket->chain.newest, error);
    if (!error && bucket->cache.path && bucket->chain.file_system != bucket->cache.file_system)
        return report(&bucket->storage.reporter, -ESTALE, "it has just been made anew; try again");
    return error;
}

int opening_start_cache(struct bucket *bucket, uint64_t file_system, bool is_new) {
    struct bucket_settings *settings = &bucket->settings;
    int error = cache_directory_open(&bucket->cache, settings, bucket->location, file_system,
                                     is_new, &bucket->storage.reporter);
    settings->cache_directory = NULL;
    if (error)
        return error;
    error = copies_open(&bucket->copies, &bucket->cache, settings->cache_bytes);
    if (error)
        return cache_directory_explain(&bucket->cache, &bucket->storage.reporter, error);
    settings->pack_bytes =
        min_u64(settings->pack_bytes, bucket->copies.limit_bytes / PACKS_IN_CACHE_MIN);
    bucket->fetcher = fetcher_new(bucket->remote, &bucket->copies,
                                  settings->has_threads ? bucket_next_pack : NULL, bucket);
    return bucket->fetcher ? 0 : -ENOMEM;
}

int opening_load_chain(struct bucket *bucket) {
    int error = chain_load(&bucket->chain, &bucket->root, &bucket->catalog);
    bucket->landed_generation = bucket->root.generation;
    return error;
}

int opening_persevere(struct bucket *bucket, int (*attempt)(struct bucket *bucket)) {
    int error = attempt(bucket);
    for (int i = 1; error == -EAGAIN && i < LOAD_ATTEMPTS; i++) {
        error = opening_read_head(bucket);
        error = error ? error : attempt(bucket);
    }
    return error == -EAGAIN ? chain_refuse(&bucket->chain, "it commits too fast to catch up with")
                            : error;
}
