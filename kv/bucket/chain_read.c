/* Finding the newest commit, and putting together the state that it stands for. */
#include <errno.h>
#include <inttypes.h>

#include "kv/base/bits.h"
#include "kv/base/parallel.h"
#include "kv/base/report.h"
#include "kv/bucket/chain.h"

enum {
    FIRST_PAGE_NAMES = 4,
    PAGES_MAX = 1000,
    FETCH_ATTEMPTS = 4,
    HEAD_ATTEMPTS = 32,
    FAULTS_MAX = 3, /* beyond which an earlier state would be mostly deleted packs */
    LOST_COMMITS_MAX = 4096,
    BATCH_COMMITS = 32,
    THREADS = 8,
};

void chain_destroy(struct chain *chain) {
    buffer_free(&chain->head_bytes);
    buffer_free(&chain->fences);
    buffer_free(&chain->unconfirmed);
}

static uint64_t first_commit_in(const struct buffer *names) {
    uint64_t number;
    for (size_t at = 0; at < names->size; at += strlen((const char *)names->data + at) + 1) {
        if (name_parse_commit((const char *)names->data + at, &number))
            return number;
    }
    return 0;
}

static int list_newest(const struct chain *chain, uint64_t *number) {
    struct object_listing listing = {.prefix = COMMITS_PREFIX, .limit = FIRST_PAGE_NAMES};
    int error, pages = 0;
    do {
        error = ++pages <= PAGES_MAX ? remote_list(chain->remote, &listing)
                                     : report(chain->reporter, -EREMOTEIO,
                                              "the listing of " COMMITS_PREFIX " does not end");
        *number = error ? 0 : first_commit_in(&listing.names);
        listing.limit = OBJECT_BATCH_MAX;
    } while (!error && !*number && listing.token.size);
    buffer_free(&listing.token);
    buffer_free(&listing.names);
    return error;
}

int chain_find_newest(const struct chain *chain, uint64_t *number) {
    int error = list_newest(chain, number);
    if (error != -EPERM)
        return error;
    error = hint_follow(chain->remote, number);
    if (error == -EAGAIN)
        return report(chain->reporter, -EREMOTEIO, "its writer commits too fast to catch up with");
    if (error || *number)
        return error;
    return report(chain->reporter, -EREMOTEIO,
                  "found no file system: the prefix may not be listed, which takes s3:ListBucket, "
                  "and has no sound object " HINT_NAME);
}

/* Bytes may have been spoiled on the way, so the store gets a few chances. */
int chain_fetch(const struct chain *chain, uint64_t number, struct buffer *bytes,
                struct commit *commit) {
    int error = -EBADMSG;
    for (int i = 0; error == -EBADMSG && i < FETCH_ATTEMPTS; i++) {
        error = remote_get(chain->remote, name_of_commit(number).text, COMMIT_MAX_BYTES, bytes);
        if (!error)
            error = commit_decode(bytes, number, commit);
    }
    if (error == -EPROTONOSUPPORT)
        return report(chain->reporter, error, "it was made by a later release of siltfs");
    return error == -EFBIG || error == -ERANGE ? -EBADMSG : error;
}

static bool is_fault(int error) {
    return error == -ENOENT || error == -EBADMSG;
}

/* A claim that was pushed in unread knows neither its base nor its file system. */
static int find_file_system(struct chain *chain) {
    struct buffer bytes = {0};
    struct commit commit = chain->head;
    int error = 0, faults = 0;
    for (uint64_t number = chain->newest - 1; !error && commit.base == 0; number--) {
        error = number ? chain_fetch(chain, number, &bytes, &commit) : -EBADMSG;
        if (number && is_fault(error) && chain->accepts_loss && ++faults < FAULTS_MAX) {
            commit.base = 0;
            error = 0;
        }
    }
    chain->file_system = commit.file_system;
    chain->is_encrypted = commit.is_encrypted;
    buffer_free(&bytes);
    return error;
}

int chain_read_head(struct chain *chain) {
    int error = -ENOENT;
    for (int i = 0; error == -ENOENT && i < HEAD_ATTEMPTS; i++) {
        uint64_t number;
        chain->head = (struct commit){0};
        error = chain_find_newest(chain, &number);
        chain->newest = number;
        if (error || number == 0)
            return error ? error : -ENOENT;
        error = chain_fetch(chain, number, &chain->head_bytes, &chain->head);
        if (error)
            chain->head = (struct commit){0};
        if (!error || (error == -EBADMSG && chain->accepts_loss))
            error = find_file_system(chain);
    }
    return error == -ENOENT ? -EBADMSG : error;
}

int chain_report_damage(const struct chain *chain, uint64_t number, int error) {
    return report(chain->reporter, -EBADMSG, "the object %s, which is commit %" PRIu64 ", is %s%s",
                  name_of_commit(number).text, number, error == -ENOENT ? "missing" : "damaged",
                  chain->accepts_loss || chain->is_loaded
                      ? ""
                      : "; restore it, or 'fsck.siltfs -y' goes back to the state before it");
}

/* The one after `newest` may be our own, under way. */
int chain_has_moved_on(const struct chain *chain) {
    uint64_t number;
    int error = chain_find_newest(chain, &number);
    if (error || number <= chain->newest)
        return error;
    if (!chain->epoch)
        return 1;
    struct buffer bytes = {0};
    struct commit commit;
    error = chain_fetch(chain, number, &bytes, &commit);
    buffer_free(&bytes);
    if (is_fault(error))
        return number > chain->newest;
    return error ? error : commit.author.nonce != chain->author.nonce;
}

bool chain_is_fence(const struct chain *chain, uint64_t number) {
    size_t index = numbers_below(&chain->fences, number);
    return index < numbers_count(&chain->fences) && numbers_of(&chain->fences)[index] == number;
}

/* ---- Loading ---- */

struct link {
    struct buffer bytes;
    struct commit commit;
    int error;
};

struct loader {
    struct chain *chain;
    struct bucket_root *root;
    struct catalog *catalog;
    uint64_t last;   /* the commit whose state is wanted */
    uint64_t number; /* of the first link; or after a failure, of the commit at fault */
    struct link links[BATCH_COMMITS];
    bool has_claim;
};

/* The head has been read already, and a writer knows its own claim. */
static int fetch_link(void *context, size_t index, size_t thread) {
    (void)thread;
    struct loader *loader = context;
    const struct chain *chain = loader->chain;
    struct link *link = &loader->links[index];
    uint64_t number = loader->number + index;
    link->error = 0;
    if (number == chain->head.number)
        link->commit = chain->head;
    else if (number == chain->epoch)
        link->commit = (struct commit){number, chain->file_system,
                                       .kind = chain->is_fencing ? COMMIT_FENCE : COMMIT_CLAIM};
    else
        link->error = chain_fetch(chain, number, &link->bytes, &link->commit);
    return is_fault(link->error) ? 0 : link->error;
}

static int find_base(struct loader *loader) {
    const struct link *link = &loader->links[0];
    for (loader->number = loader->last; loader->number > 0; loader->number--) {
        fetch_link(loader, 0, 0);
        if (link->error)
            return link->error;
        if (link->commit.base) {
            loader->number = link->commit.base;
            return link->commit.file_system == loader->chain->file_system ? 0 : -EAGAIN;
        }
    }
    loader->number = loader->last;
    return -EBADMSG;
}

static int apply_root(struct loader *loader, struct cursor *body) {
    struct buffer *fences = &loader->chain->fences;
    int error = bucket_root_decode(body, loader->root);
    buffer_reset(fences, 0);
    for (uint64_t fence = 0, step; !error && (step = cursor_bounded(body, loader->number - fence));)
        numbers_add(fences, fence += step);
    return error;
}

static int apply(struct loader *loader, const struct commit *commit) {
    struct chain *chain = loader->chain;
    bool is_root = commit->kind == COMMIT_ROOT;
    if (commit->kind == COMMIT_CLAIM || commit->kind == COMMIT_FENCE)
        loader->has_claim = true;
    if ((commit->base && commit->file_system != chain->file_system) ||
        is_root != (commit->number == chain->base))
        return -EBADMSG;
    struct cursor body = cursor_over(commit->body);
    int error = is_root ? apply_root(loader, &body) : 0;
    if (!error && (is_root || body.left))
        error = catalog_decode(loader->catalog, &body, true);
    if (commit->kind == COMMIT_FENCE)
        numbers_add(&chain->fences, commit->number);
    if (error || chain->fences.failed)
        return error ? error : -ENOMEM;
    return cursor_finished(&body) ? 0 : -EBADMSG;
}

static int apply_all(struct loader *loader) {
    struct chain *chain = loader->chain;
    int error = 0;
    while (!error && loader->number <= loader->last) {
        size_t count = min_u64(loader->last + 1 - loader->number, BATCH_COMMITS);
        error = parallel_run(fetch_link, loader, count, chain->has_threads ? THREADS : 1);
        for (const struct link *link = loader->links; !error && link < loader->links + count;
             link++) {
            error = link->error ? link->error : apply(loader, &link->commit);
            loader->number += !error;
        }
    }
    return error;
}

/* Neither a fault nor a claim can be believed if the chain has grown since it was listed. */
static int judge(const struct loader *loader, int error) {
    const struct chain *chain = loader->chain;
    if (!is_fault(error) && (error || !loader->has_claim))
        return error;
    uint64_t newest;
    int list_error = chain_find_newest(chain, &newest);
    if (list_error || newest != chain->newest)
        return list_error ? list_error : -EAGAIN;
    return error ? chain_report_damage(chain, loader->number, error) : 0;
}

static int load_up_to(struct loader *loader, uint64_t last) {
    loader->last = last;
    catalog_clear(loader->catalog);
    int error = find_base(loader);
    if (!error) {
        loader->chain->base = loader->chain->previous_base = loader->number;
        error = apply_all(loader);
    }
    return judge(loader, error);
}

/* Any of them may be a fence. */
static int note_loss(struct chain *chain, uint64_t last) {
    chain->lost_first = last + 1;
    chain->lost_end = chain->newest + 1;
    for (uint64_t number = chain->lost_first; number < chain->lost_end; number++)
        numbers_add(&chain->fences, number);
    return buffer_error(&chain->fences);
}

static int finish_loading(struct loader *loader, int error) {
    for (size_t i = 0; i < BATCH_COMMITS; i++)
        buffer_free(&loader->links[i].bytes);
    loader->chain->is_loaded = !error;
    return error;
}

int chain_load(struct chain *chain, struct bucket_root *root, struct catalog *catalog) {
    struct loader loader = {.chain = chain, .root = root, .catalog = catalog};
    int error = load_up_to(&loader, chain->newest);
    for (int i = 0; error == -EBADMSG && chain->accepts_loss && i < FAULTS_MAX &&
                    loader.number > 1 && chain->newest - loader.number < LOST_COMMITS_MAX;
         i++)
        error = load_up_to(&loader, loader.number - 1);
    error = finish_loading(&loader, error);
    return error ? error : note_loss(chain, loader.last);
}

int chain_load_news(struct chain *chain, const struct chain *earlier, struct catalog *catalog) {
    struct loader loader = {
        .chain = chain, .catalog = catalog, .last = chain->newest, .number = earlier->newest + 1};
    chain->base = earlier->base;
    buffer_reset(&chain->fences, 0);
    for (size_t i = 0; i < numbers_count(&earlier->fences); i++)
        numbers_add(&chain->fences, numbers_of(&earlier->fences)[i]);
    return finish_loading(&loader, judge(&loader, apply_all(&loader)));
}

/* ---- Verifying ---- */

/* One that is missing may just have been replaced. */
static int count_fault(const struct chain *chain, uint64_t base, uint64_t number, int fault,
                       uint64_t *faults) {
    int result = fault == -ENOENT ? chain_has_moved_on(chain) : 0;
    if (result || base != chain->base)
        return result < 0 ? result : 0;
    chain_report_damage(chain, number, fault);
    ++*faults;
    return 0;
}

int chain_verify(const struct chain *chain, uint64_t *faults) {
    struct buffer bytes = {0};
    struct commit commit;
    uint64_t base = chain->base, newest = chain->newest;
    int error = 0;
    for (uint64_t number = base; !error && base && number <= newest; number++) {
        if (number < chain->lost_first || number >= chain->lost_end)
            error = chain_fetch(chain, number, &bytes, &commit);
        if (is_fault(error))
            error = count_fault(chain, base, number, error, faults);
    }
    buffer_free(&bytes);
    return error;
}
