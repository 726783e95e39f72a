/* Making a file system under a prefix, perhaps in place of another. */
#include "kv/base/bits.h"
#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/bucket/claim.h"
#include "kv/bucket/opening.h"

static int refuse_contents(struct bucket *bucket) {
    const struct silt_reporter *reporter = &bucket->storage.reporter;
    if (bucket->chain.newest)
        return report(reporter, -EEXIST,
                      "already holds a siltfs file system; --force overwrites it");
    struct buffer found = {0};
    int error = opening_survey(bucket, &found);
    if (!error && found.size)
        error = report(reporter, -EEXIST,
                       "the prefix holds something else, such as '%s'; choose an empty one, or use "
                       "--force to go beside it",
                       (const char *)found.data);
    buffer_free(&found);
    return error;
}

/* The old file system's fences must go on standing, and its commits' numbers are not used again.
 * Its packs are then strays. If it is too damaged to load, only the newest fence is known. */
static int displace(struct bucket *bucket) {
    struct chain *chain = &bucket->chain;
    int error = chain_claim(chain, bucket->settings.takeover);
    if (!error)
        error = opening_load_chain(bucket);
    catalog_clear(&bucket->catalog);
    if (error == -EBADMSG || error == -EPROTONOSUPPORT) {
        buffer_reset(&chain->fences, 0);
        numbers_add(&chain->fences, chain->epoch);
        return buffer_error(&chain->fences);
    }
    return error;
}

/* Like a claim, the first commit may have been made again after it was deleted. */
static int send_first_root(struct bucket *bucket, const struct bucket_root *root) {
    struct chain *chain = &bucket->chain;
    struct buffer body = {0};
    chain->file_system = bucket->cache.file_system;
    chain->is_encrypted = root->settings.envelope_size > 0;
    chain_encode_root(chain, root, &body);
    catalog_encode(&bucket->catalog, HELD_BY_ROOT, &body);
    int error =
        body.failed ? -ENOMEM : chain_prepare(chain, COMMIT_ROOT, true, buffer_slice(&body));
    buffer_free(&body);
    if (!error)
        error = chain_send(chain);
    uint64_t newest = 0;
    if (!error && !chain->epoch)
        error = chain_find_newest(chain, &newest);
    return error || newest <= chain->newest ? error : -EAGAIN;
}

static int prepare_format(struct bucket *bucket, const struct silt_format_options *options) {
    struct chain *chain = &bucket->chain;
    uint64_t file_system;
    int error = chain_read_head(chain);
    error = error == -ENOENT || error == -EBADMSG ? 0 : error;
    if (!error && !options->overwrite)
        error = refuse_contents(bucket);
    if (!error)
        error = chain_introduce(chain);
    if (!error)
        error = entropy_draw(chain->reporter, &chain->author.owner, sizeof chain->author.owner);
    if (!error)
        error = claim_check_vacancy(bucket);
    if (!error)
        error = entropy_draw(chain->reporter, &file_system, sizeof file_system);
    if (!error)
        error = opening_start_cache(bucket, file_system, true);
    if (!error)
        error = chain_probe(chain);
    if (error == -ENOTSUP && !chain->newest)
        remote_remove(bucket->remote, (const char *const[]){MARKER_NAME}, 1);
    return error;
}

int bucket_format(struct storage *storage, const struct silt_format_options *options,
                  const struct storage_root *root, struct slice manifest) {
    struct bucket *bucket = as_bucket(storage);
    bucket->settings.takeover = options->takeover;
    struct bucket_root first = {.settings = *root,
                                .capacity_bytes =
                                    min_u64(options->capacity_bytes, STORAGE_MAX_BYTES),
                                .next_segment_id = 1};
    buffer_put_bytes(&first.manifest, manifest.data, manifest.size);
    int error = first.manifest.failed ? -ENOMEM : prepare_format(bucket, options);
    if (!error && bucket->chain.newest)
        error = displace(bucket);
    if (!error)
        error = send_first_root(bucket, &first);
    if (!error)
        error = chain_announce(&bucket->chain);
    buffer_free(&first.manifest);
    if (error == -ENOMEM)
        return report(&storage->reporter, error, "not enough memory to make it");
    if (error == -EAGAIN || (error == -EEXIST && bucket->chain.unconfirmed.size))
        return report(&storage->reporter, -EBUSY, "in use: another writer got there first");
    return error == -EBADMSG ? -EIO : error;
}
