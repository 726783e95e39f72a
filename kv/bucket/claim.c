/* Nothing is changed, here or in the store, until every reason to refuse has been ruled out. */
#include "kv/bucket/claim.h"

#include <unistd.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/bucket/opening.h"
#include "kv/bucket/spool.h"

static int lock_cache(struct bucket *bucket) {
    int error = cache_directory_lock(&bucket->cache);
    if (error != -EBUSY)
        return error ? cache_directory_explain(&bucket->cache, &bucket->storage.reporter, error)
                     : 0;
    if (bucket->chain.head.number && !bucket->chain.head.signs_off && !bucket->settings.takeover)
        return chain_refuse(&bucket->chain, "stop it first");
    return report(&bucket->storage.reporter, error,
                  "in use: another writer on this host has the cache directory %s",
                  bucket->cache.path);
}

static int introduce(struct bucket *bucket) {
    struct commit_author *author = &bucket->chain.author;
    int error = chain_introduce(&bucket->chain);
    if (!error)
        error = spool_explain(bucket, spool_load_owner(bucket, &author->owner));
    return error || author->owner
               ? error
               : entropy_draw(bucket->chain.reporter, &author->owner, sizeof author->owner);
}

static bool is_head_ours(const struct chain *chain) {
    return chain->head.number && chain->head.author.owner == chain->author.owner;
}

int claim_check_vacancy(struct bucket *bucket) {
    const struct chain *chain = &bucket->chain;
    if (!chain->head.number || chain->head.signs_off || is_head_ours(chain) ||
        bucket->settings.takeover)
        return 0;
    return chain_refuse(chain, "stop it first, or if it is gone, ask for a takeover");
}

/* The chain is read again, since the state has spoiled the catalog. */
static int resume(struct bucket *bucket) {
    int error = spool_resume(bucket);
    bucket->has_resumed = error != -ENOENT;
    if (error != -EBADMSG)
        return !error || error == -ENOENT ? spool_clear(bucket, bucket->has_resumed) : error;
    catalog_clear(&bucket->catalog);
    error = spool_retire(bucket);
    bucket->has_resumed = error != 0;
    return error ? error : opening_load_chain(bucket);
}

/* The spool is dealt with before the claim, which would make it pass for the newest work. */
static int claim(struct bucket *bucket) {
    struct chain *chain = &bucket->chain;
    bool is_ours = is_head_ours(chain), resumes = is_ours && !chain->head.signs_off;
    catalog_clear(&bucket->catalog);
    bucket->has_claim = false;
    int error = claim_check_vacancy(bucket);
    if (!error)
        error = chain_probe(chain);
    if (!error && !resumes)
        error = is_ours ? spool_clear(bucket, false) : spool_retire(bucket);
    if (!error)
        error = spool_save_owner(bucket);
    if (!error)
        error = chain_claim(chain, bucket->settings.takeover && !resumes);
    if (error)
        return error;
    bucket->has_resumed = resumes;
    error = opening_load_chain(bucket);
    bucket->has_claim = !error;
    return error || !resumes ? error : resume(bucket);
}

/* A wrong passphrase must not fence off the writer. Every commit says whether there is an envelope,
 * so a plain bucket is spared the requests. */
static int seek_admission(struct bucket *bucket) {
    const struct storage *storage = &bucket->storage;
    int error = claim_check_vacancy(bucket);
    if (!error && bucket->chain.is_encrypted)
        error = opening_load_chain(bucket);
    return error || !storage->admit
               ? error
               : storage->admit(storage->admit_context, &bucket->root.settings);
}

/* One that has signed off may still be clearing up. */
int claim_and_load(struct bucket *bucket) {
    if (bucket->chain.head.signs_off)
        cache_directory_await_writer(&bucket->cache, bucket->settings.lock_wait_ms);
    int error = lock_cache(bucket);
    if (!error)
        error = introduce(bucket);
    if (!error)
        error = opening_persevere(bucket, seek_admission);
    if (!error)
        error = opening_persevere(bucket, claim);
    if (!error)
        spool_report_unsent(bucket);
    return error == -ENOSPC ? -EDQUOT : error;
}

void claim_forget(struct bucket *bucket) {
    bucket->has_claim = false;
    if (spool_clear(bucket, false) == 0)
        unlink(cache_path_of(&bucket->cache, OWNER_NAME).text);
}

void claim_withdraw(struct bucket *bucket) {
    remote_hurry(bucket->remote);
    if (chain_prepare(&bucket->chain, COMMIT_NEWS, true, (struct slice){0}) == 0 &&
        chain_send(&bucket->chain) == 0)
        claim_forget(bucket);
}
