/* Becoming the writer, and making commits. */
#include <errno.h>
#include <inttypes.h>
#include <time.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"
#include "kv/bucket/chain.h"

enum { SEND_ATTEMPTS = 8, CLAIM_ATTEMPTS = 256, ANNOUNCE_ATTEMPTS = 8 };

static const char marker_text[] =
    "This prefix holds a siltfs file system. Change nothing in " COMMITS_PREFIX " or " PACKS_PREFIX
    ".\n";

int chain_introduce(struct chain *chain) {
    struct commit_author *author = &chain->author;
    *author = (struct commit_author){.process = (uint64_t)getpid(), .since_ms = clock_wall_ms()};
    gethostname(author->host, sizeof author->host - 1);
    return entropy_draw(chain->reporter, &author->nonce, sizeof author->nonce);
}

/* The marker never changes, so overwriting it does no harm. */
int chain_probe(struct chain *chain) {
    const struct slice text = slice_of_text(marker_text);
    int error = remote_create(chain->remote, MARKER_NAME, text);
    if (!error)
        error = remote_create(chain->remote, MARKER_NAME, text);
    if (error)
        return error == -EEXIST ? 0 : error;
    return report(chain->reporter, -ENOTSUP,
                  "the store ignores the condition If-None-Match, so it cannot keep two writers "
                  "apart and can only be read");
}

int chain_refuse(const struct chain *chain, const char *advice) {
    const struct commit_author *author = &chain->head.author;
    time_t since = (time_t)(author->since_ms / 1000);
    struct tm parts;
    char when[64] = "an unknown time";
    if (gmtime_r(&since, &parts))
        strftime(when, sizeof when, "%Y-%m-%d %H:%M:%S UTC", &parts);
    return report(chain->reporter, -EBUSY,
                  "in use: process %" PRIu64 " on host %s has been its writer since %s; %s",
                  author->process, author->host, when, advice);
}

void chain_encode_root(const struct chain *chain, const struct bucket_root *root,
                       struct buffer *body) {
    bucket_root_encode(root, body);
    const uint64_t *fences = numbers_of(&chain->fences);
    for (size_t i = 0; i < numbers_count(&chain->fences); i++)
        buffer_put_varint(body, fences[i] - (i ? fences[i - 1] : 0));
    buffer_put_varint(body, 0);
}

int chain_prepare(struct chain *chain, enum commit_kind kind, bool signs_off, struct slice body) {
    assert(chain->unconfirmed.size == 0);
    uint64_t number = chain->newest + 1;
    if (number > COMMIT_NUMBER_MAX)
        return report(chain->reporter, -EOVERFLOW, "the commits' numbers have run out");
    chain->is_unconfirmed_a_root = kind == COMMIT_ROOT;
    const struct commit commit = {.number = number,
                                  .file_system = chain->file_system,
                                  .kind = kind,
                                  .base = kind == COMMIT_ROOT ? number : chain->base,
                                  .signs_off = signs_off,
                                  .is_encrypted = chain->is_encrypted,
                                  .author = chain->author,
                                  .body = body};
    int error = commit_encode(&commit, &chain->unconfirmed);
    if (error)
        buffer_free(&chain->unconfirmed);
    return error == -EFBIG ? report(chain->reporter, error, "the root has grown too large") : error;
}

static int create_next(struct chain *chain) {
    return remote_create(chain->remote, name_of_commit(chain->newest + 1).text,
                         buffer_slice(&chain->unconfirmed));
}

static void advance(struct chain *chain) {
    chain->news_bytes += chain->unconfirmed.size;
    chain->newest++;
    if (chain->is_unconfirmed_a_root) {
        chain->previous_base = chain->base;
        chain->base = chain->newest;
        chain->news_bytes = 0;
    }
    buffer_free(&chain->unconfirmed);
}

/* If the number was taken and is free again, the commit was ours, and a later writer has read it
 * and deleted it. Had it been that writer's, it would be a fence. */
int chain_send(struct chain *chain) {
    int error = -ENOENT;
    for (int i = 0; error == -ENOENT && i < SEND_ATTEMPTS; i++) {
        error = create_next(chain);
        if (error != -EEXIST)
            break;
        error = chain_fetch(chain, chain->newest + 1, &chain->head_bytes, &chain->head);
        if (!error && chain->head.author.nonce != chain->author.nonce)
            return -EEXIST;
        chain->head = (struct commit){0};
    }
    if (!error)
        advance(chain);
    if (error == -ENOENT || error == -EBADMSG) {
        chain_report_damage(chain, chain->newest + 1, error);
        return -EBADMSG;
    }
    return error;
}

/* A hint that is ahead of us is a later writer's, or is left from a file system that was deleted.
 */
static int advance_hint(struct chain *chain) {
    struct hint *hint = &chain->hint;
    uint64_t newest = chain->newest;
    int error = hint->is_known ? 0 : hint_read(chain->remote, hint, INSIST);
    if (!error && hint->number > newest)
        error = chain_find_newest(chain, &newest);
    if (error || (hint->number >= chain->base && hint->number <= newest))
        return error;
    return hint_write(chain->remote, hint, chain->base);
}

int chain_announce(struct chain *chain) {
    int error = chain->announced < chain->base ? -EEXIST : 0;
    for (int i = 0; error == -EEXIST && i < ANNOUNCE_ATTEMPTS; i++)
        error = advance_hint(chain);
    if (error == -EEXIST)
        return report(chain->reporter, -EREMOTEIO,
                      "the store will not replace " HINT_NAME " on the condition If-Match, so old "
                      "commits must stay");
    chain->announced = error ? chain->announced : chain->base;
    return error;
}

/* A busy writer can only be caught up with by not stopping to read. If a number was taken by our
 * own earlier attempt, that leaves two fences, which is harmless. */
static int push_in(struct chain *chain) {
    for (int i = 0; i < CLAIM_ATTEMPTS; i++) {
        int error = chain_prepare(chain, COMMIT_FENCE, false, (struct slice){0});
        if (!error)
            error = create_next(chain);
        if (error && error != -EEXIST)
            return error;
        advance(chain);
        if (!error)
            return 0;
        chain->base = 0;
    }
    return -EEXIST;
}

int chain_claim(struct chain *chain, bool insists) {
    chain->base = chain->head.base;
    chain->epoch = 0;
    chain->is_fencing = !chain->head.signs_off;
    int error = 0;
    if (insists && chain->is_fencing) {
        error = push_in(chain);
    } else {
        error = chain_prepare(chain, chain->is_fencing ? COMMIT_FENCE : COMMIT_CLAIM, false,
                              (struct slice){0});
        error = error ? error : chain_send(chain);
    }
    buffer_free(&chain->unconfirmed);
    if (!error)
        chain->epoch = chain->newest;
    return error == -EEXIST ? -EAGAIN : error;
}
