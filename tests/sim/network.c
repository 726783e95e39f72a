/* Each request is depart, the effect if its fate allows one, and come_back. */
#include "tests/sim/network.h"

#include "kv/bucket/bucket.h"
#include "kv/bucket/commit.h"
#include "kv/bucket/names.h"
#include "tests/sim/ledger.h"

enum { LATE_MAX = 32 };

enum fate { ANSWERED, DROPPED, UNANSWERED, DELAYED };

struct late_request {
    struct origin origin;
    enum event kind; /* LATE_CREATE, LATE_REPLACE or LATE_REMOVE */
    struct object_tag tag;
    struct buffer names; /* each with a null byte */
    struct buffer bytes;
};

static struct late_request late[LATE_MAX];
static uint32_t late_count;
static void (*pause_for_others)(void);

/* Each host's last create of a commit, for sabotage. */
static struct last_create {
    uint32_t process;
    char name[BUCKET_NAME_BYTES];
    bool has_met_own;
    bool has_succeeded;
} last_creates[HOSTS];

void network_start(void (*meanwhile)(void)) {
    pause_for_others = meanwhile;
    memset(last_creates, 0, sizeof last_creates);
}

/* ---- Late requests ---- */

static struct late_request *delay(enum event kind) {
    late[late_count] = (struct late_request){.origin = world.running->process.origin, .kind = kind};
    return &late[late_count++];
}

static struct late_request *delay_upload(enum event kind, const char *name, struct slice bytes) {
    struct late_request *request = delay(kind);
    buffer_put_bytes(&request->names, name, strlen(name) + 1);
    buffer_put_bytes(&request->bytes, bytes.data, bytes.size);
    return request;
}

bool network_deliver_late(void) {
    if (late_count == 0)
        return false;
    struct late_request *chosen = &late[below(late_count)], request = *chosen;
    *chosen = late[--late_count];
    const char *names = (const char *)request.names.data;
    world_count(request.kind);
    if (request.kind == LATE_CREATE)
        world_note("late create", names,
                   ledger_create(request.origin, names, buffer_slice(&request.bytes), true));
    if (request.kind == LATE_REPLACE)
        world_note("late replace", names,
                   ledger_replace(&(struct object_call){.tag = request.tag}, names,
                                  buffer_slice(&request.bytes)));
    for (size_t at = 0; request.kind == LATE_REMOVE && at < request.names.size;
         at += strlen(names + at) + 1)
        ledger_remove(request.origin, names + at);
    buffer_free(&request.names);
    buffer_free(&request.bytes);
    return true;
}

/* ---- Fates ---- */

/* Openings are short, and have most of the races. */
static void tempt_fate(void) {
    if (!world_is_hostile())
        return;
    bool is_opening = world.running->process.origin.phase <= OPENING;
    if (one_in(40))
        network_deliver_late();
    if (one_in(world.odds.pause / (is_opening ? 2 : 1)))
        pause_for_others();
    if (one_in(world.odds.death))
        world_kill(world.running, KILLED_IN_REQUEST);
}

static enum fate depart(const struct object_call *call, bool is_change) {
    expect(world.running);
    struct process *process = &world.running->process;
    if (is_change && process->is_reader)
        world_violate("a reader tried to change the bucket");
    tempt_fate();
    world.now_ms += below(20);
    if (world_running_is_dead())
        return DROPPED;
    if (process->is_sheltered)
        return ANSWERED;
    bool is_cut_off = world.now_ms < world.running->cut_off_until_ms;
    if (!is_cut_off && !one_in(world.odds.failure))
        return ANSWERED;
    process->failures++;
    if (one_in(is_cut_off ? 2 : 8)) {
        world_count(REQUEST_HUNG);
        world.now_ms += call->patience_ms;
    }
    if (is_change && late_count < LATE_MAX && one_in(is_cut_off ? 8 : 3))
        return DELAYED;
    bool has_effect = is_change && one_in(is_cut_off ? 8 : 2);
    world_count(has_effect ? ANSWER_LOST : REQUEST_FAILED);
    return has_effect ? UNANSWERED : DROPPED;
}

static int come_back(struct object_call *call, enum fate fate, const char *what, const char *name,
                     int error) {
    if (world_running_is_dead()) {
        snprintf(call->cause, sizeof call->cause, "the process is dead");
        return -EACCES;
    }
    if (fate != ANSWERED) {
        snprintf(call->cause, sizeof call->cause, "the network failed");
        error = -EAGAIN;
    } else if (world.running->process.may_not_list && (error == -ENOENT || error == -EPERM)) {
        snprintf(call->cause, sizeof call->cause, "access denied");
        error = -EPERM;
    }
    world_note(what, name, error);
    tempt_fate();
    return error;
}

/* Once in a call, since bytes that are wrong every time are damage. */
static void perhaps_flip(uint8_t *data, size_t size) {
    struct process *process = &world.running->process;
    if (!world_is_hostile() || size == 0 || process->has_seen_flip || !one_in(world.odds.flip))
        return;
    world_count(BYTE_FLIPPED);
    data[below(size)] ^= 1 << below(8);
    process->has_seen_flip = true;
    process->failures++;
}

/* ---- Sabotage ---- */

static struct last_create *last_create(void) {
    struct last_create *last = &last_creates[world.running - world.hosts];
    if (last->process != world.running->process.origin.process)
        *last = (struct last_create){.process = world.running->process.origin.process};
    return last;
}

static int judge_create(const char *name, struct slice bytes, int error) {
    const struct sim_object *object = sim_objects_find(world.objects, name);
    struct last_create *last = last_create();
    snprintf(last->name, sizeof last->name, "%s", name);
    last->has_succeeded = !error;
    last->has_met_own = error && slice_equal(buffer_slice(&object->bytes), bytes);
    if (last->has_met_own)
        world_count(OWN_OBJECT_MET);
    return world.sabotage == SABOTAGE_FOREIGN_SEEMS_OWN ? 0 : error;
}

static void disguise_own_commit(const char *name, struct buffer *bytes) {
    const struct last_create *last = last_create();
    if (world.sabotage != SABOTAGE_OWN_SEEMS_FOREIGN || !last->has_met_own ||
        strcmp(name, last->name) != 0)
        return;
    uint64_t number;
    struct commit commit;
    struct buffer disguised = {0};
    expect(name_parse_commit(name, &number));
    expect_ok(commit_decode(bytes, number, &commit));
    commit.author.nonce++;
    expect_ok(commit_encode(&commit, &disguised));
    buffer_free(bytes);
    *bytes = disguised;
}

static void hide_newer_commits(struct buffer *names) {
    const struct last_create *last = last_create();
    if (world.sabotage != SABOTAGE_CLAIM_SEEMS_NEWEST || !last->has_succeeded ||
        world.running->process.origin.phase != OPENING ||
        !sim_objects_find(world.objects, last->name))
        return;
    size_t kept = 0;
    for (size_t at = 0, size; at < names->size; at += size) {
        const char *name = (const char *)names->data + at;
        size = strlen(name) + 1;
        if (!is_commit(name) || strcmp(name, last->name) >= 0) {
            memmove(names->data + kept, name, size);
            kept += size;
        }
    }
    names->size = kept;
}

/* ---- Requests ---- */

static int get(struct object_store *store, struct object_call *call, const char *name,
               uint64_t limit_bytes, struct buffer *out) {
    enum fate fate = depart(call, false);
    store = sim_objects_store(world.objects);
    int error = fate == ANSWERED ? store->ops->get(store, call, name, limit_bytes, out) : -1;
    if (!error) {
        ledger_note_read(name);
        disguise_own_commit(name, out);
        perhaps_flip(out->data, out->size);
    }
    return come_back(call, fate, "get", name, error);
}

static int get_range(struct object_store *store, struct object_call *call, const char *name,
                     uint64_t offset, void *data, size_t size) {
    enum fate fate = depart(call, false);
    store = sim_objects_store(world.objects);
    int error =
        fate == ANSWERED ? store->ops->get_range(store, call, name, offset, data, size) : -1;
    if (!error) {
        ledger_note_read(name);
        perhaps_flip(data, size);
    } else {
        memset(data, 0xa5, size);
    }
    return come_back(call, fate, "get range", name, error);
}

static int create(struct object_store *store, struct object_call *call, const char *name,
                  struct slice bytes) {
    (void)store;
    enum fate fate = depart(call, true);
    world.running->process.creates++;
    int error = 0;
    if (fate == DELAYED) {
        delay_upload(LATE_CREATE, name, bytes);
    } else if (fate != DROPPED) {
        error = ledger_create(world.running->process.origin, name, bytes, false);
        if (is_commit(name))
            error = judge_create(name, bytes, error);
    }
    return come_back(call, fate, "create", name, error);
}

static int replace(struct object_store *store, struct object_call *call, const char *name,
                   struct slice bytes) {
    (void)store;
    enum fate fate = depart(call, true);
    int error = 0;
    if (fate == DELAYED)
        delay_upload(LATE_REPLACE, name, bytes)->tag = call->tag;
    else if (fate != DROPPED)
        error = ledger_replace(call, name, bytes);
    return come_back(call, fate, "replace", name, error);
}

/* One that fails may have done part of its work. */
static int remove_all(struct object_store *store, struct object_call *call,
                      const char *const *names, size_t count) {
    (void)store;
    expect(count >= 1 && count <= OBJECT_BATCH_MAX);
    enum fate fate = depart(call, true);
    struct late_request *request = fate == DELAYED ? delay(LATE_REMOVE) : NULL;
    for (size_t i = 0; i < count; i++) {
        if (request)
            buffer_put_bytes(&request->names, names[i], strlen(names[i]) + 1);
        else if (fate == ANSWERED || (fate == UNANSWERED && !one_in(4)))
            ledger_remove(world.running->process.origin, names[i]);
    }
    return come_back(call, fate, "remove", names[0], 0);
}

static int list_page(struct object_call *call, struct object_listing *listing) {
    struct object_store *store = sim_objects_store(world.objects);
    if (world.running->process.may_not_list) {
        world_count(LISTING_DENIED);
        return -EPERM;
    }
    uint32_t limit = listing->limit;
    bool is_odd = world_is_hostile() && one_in(world.odds.odd_page);
    if (is_odd && one_in(2)) {
        world_count(EMPTY_PAGE);
        buffer_reset(&listing->names, 0);
        if (listing->token.size == 0)
            buffer_put_u8(&listing->token, 0);
        return 0;
    }
    listing->limit = is_odd ? (uint32_t)min_u64(limit, 1 + below(3)) : limit;
    int error = store->ops->list(store, call, listing);
    if (listing->limit < limit && listing->token.size)
        world_count(SHORT_PAGE);
    listing->limit = limit;
    hide_newer_commits(&listing->names);
    return error;
}

static int list(struct object_store *store, struct object_call *call,
                struct object_listing *listing) {
    (void)store;
    enum fate fate = depart(call, false);
    int error = fate == ANSWERED ? list_page(call, listing) : 0;
    return come_back(call, fate, "list", listing->prefix, error);
}

static void stay_open(struct object_store *store) {
    (void)store;
}

struct object_store *network_store(void) {
    static const struct object_ops ops = {get,        get_range, create,   replace,
                                          remove_all, list,      stay_open};
    static struct object_store store = {&ops};
    return &store;
}
