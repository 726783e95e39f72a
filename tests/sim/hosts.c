/* Every call is made between enter and leave. Leaving buries a process that has died meanwhile. */
#include "tests/sim/hosts.h"

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "tests/sim/disk.h"
#include "tests/sim/network.h"
#include "tests/sim/power.h"
#include "tests/sim/promises.h"
#include "tests/sim/states.h"

enum { CACHE_BYTES = 16 * MIB, FILLING_VALUE_BYTES = 1 * MIB };

static struct host *callers[HOSTS];

void host_empty_cache(struct host *host) {
    disk_empty(host->directory);
    host->cache = ++world.serial;
    host->formats = world.formats;
    host->kept = host->synced = 0;
    host->has_said_unsent = host->is_uprooted = false;
}

/* ---- Calls ---- */

static void enter(struct host *host, const char *call) {
    struct process *process = &host->process;
    expect(!host->is_busy);
    callers[world.depth++] = world.running;
    world.running = host;
    host->is_busy = true;
    process->call_began_ms = world.now_ms;
    process->creates = process->failures = 0;
    process->has_seen_flip = false;
    process->said.text[0] = '\0';
    world_note(call, "begins in state", process->state);
}

static void bury(struct host *host) {
    struct process *process = &host->process;
    silt_snapshot_close(process->held);
    if (process->db)
        silt_close(process->db);
    process->held = NULL;
    process->db = NULL;
    world.running = NULL;
    if (process->death == HOST_LOST) {
        world_count(CACHE_LOST);
        host_empty_cache(host);
    } else if (process->death == POWER_CUT) {
        world_count(POWER_LOST);
        power_cut(host->directory);
        host->kept = host->synced;
    }
}

static bool leave(struct host *host, const char *call, int error) {
    bool has_succeeded = promise_result(host, call, error);
    if (world_running_is_dead())
        bury(host);
    host->is_busy = false;
    world.running = callers[--world.depth];
    return has_succeeded;
}

bool host_call(struct host *host, const char *name, int (*call)(struct silt *db)) {
    if (!host->process.db)
        return false;
    enter(host, name);
    return leave(host, name, call(host->process.db));
}

void host_kill(struct host *host) {
    if (!host->process.db)
        return;
    enter(host, "kill");
    world_kill(host, KILLED_BETWEEN_CALLS);
    leave(host, "kill", 0);
}

/* ---- Beginning and ending ---- */

static void hear(void *context, const char *message) {
    struct host *host = context;
    if (host->process.death != ALIVE)
        return;
    world_note("says", getenv("SILTFS_TRACE") ? message : "", 0);
    host->has_said_unsent |= strstr(message, "unsent") != NULL;
    transcript_reporter(&host->process.said).say(&host->process.said, message);
}

/* A host cannot know whether the file system that it will find is encrypted. */
static int give_passphrase(void *context, struct silt_passphrase *passphrase) {
    (void)context;
    *passphrase = text_passphrase(USUAL_PASSPHRASE);
    return 0;
}

static struct silt_options start_process(struct host *host, enum phase phase,
                                         struct manner manner) {
    expect(!host->process.db);
    bool is_held =
        (world.committer.cache != host->cache || host->is_uprooted) && world.tenure != SIGNED_OFF;
    host->process = (struct process){
        .origin = {++world.serial, host->cache, phase, manner.takes_over, manner.has_grace},
        .is_reader = manner.is_reader,
        .may_not_list = manner.may_not_list,
        .is_durable_on_host = manner.is_durable_on_host,
        .is_sheltered = manner.is_sheltered,
        .began_ms = world.now_ms,
        .certain = world.certain,
        .removals = world.removals,
        .hasty_removals = world.hasty_removals,
        .formats = world.formats,
        .may_be_refused = !manner.is_reader && !manner.takes_over && is_held};
    struct silt_options options = store_tiny_options();
    options.log_keys = 16;
    options.unit_bytes = world.fills_caches ? 0 : options.unit_bytes;
    options.reporter = (struct silt_reporter){hear, host};
    options.read_only = manner.is_reader;
    options.cache_directory = manner.directory ? manner.directory : host->directory;
    options.cache_directory_bytes = CACHE_BYTES;
    options.timeout_ms = TIMEOUT_MS;
    options.grace_ms = manner.has_grace ? GRACE_MS : SILT_NO_GRACE;
    options.is_durable_on_host = manner.is_durable_on_host;
    options.takeover = manner.takes_over;
    options.ask_passphrase = give_passphrase;
    return options;
}

static void note_sign_off(const struct host *host) {
    if (world.committer.process == host->process.origin.process)
        world.tenure = SIGNED_OFF;
}

void host_format(struct host *host, struct manner manner) {
    host_empty_cache(host);
    struct silt_options options = start_process(host, FORMATTING, manner);
    char label[16];
    bool encrypts = world.encrypts && !(world.formats && one_in(4));
    host->process.state = host->process.attempt = state_after_format(encrypts);
    snprintf(label, sizeof label, "%u", host->process.state);
    struct silt_format_options format = {.label = label,
                                         .compression = one_in(8) ? 1 : SILT_COMPRESS_NONE,
                                         .overwrite = world.certain != 0,
                                         .takeover = manner.takes_over,
                                         .reporter = options.reporter,
                                         .passphrase =
                                             text_passphrase(encrypts ? USUAL_PASSPHRASE : NULL),
                                         .passphrase_cost = CHEAP_COST};
    struct storage *storage;
    enter(host, "format");
    int error = bucket_new(network_store(), "s3://b/p", &options, false, &storage);
    if (leave(host, "format", error ? error : engine_format(storage, &format))) {
        promise_reader_found(host, host->process.state);
        note_sign_off(host);
    }
    host_empty_cache(host);
}

static int open_store(const struct silt_options *options, struct silt **db) {
    struct storage *storage;
    int error = bucket_new(network_store(), "s3://b/p", options, false, &storage);
    return error ? error : engine_open(storage, options, db);
}

static int close_store(struct silt *db) {
    silt_snapshot_close(world.running->process.held);
    world.running->process.held = NULL;
    world.running->process.db = NULL;
    world.running->process.origin.phase = CLOSING;
    return silt_close(db);
}

void host_close(struct host *host) {
    if (!host_call(host, "close", close_store) || host->process.is_reader)
        return;
    world_count(CLOSED);
    promise_uploaded(host);
    note_sign_off(host);
}

/* It is the simulation that wants to know, so no fault gets in the way. */
int host_identify(struct silt *db) {
    struct process *process = &world.running->process;
    bool was_sheltered = process->is_sheltered;
    process->is_sheltered = true;
    int error = state_identify(db, &process->state);
    process->is_sheltered = was_sheltered;
    process->attempt = process->deposed_at = process->state;
    return error;
}

/* The new writer may have removed objects that the old tree needs. */
static void read_unsent_work(const char *directory, uint32_t kept) {
    struct host *host = &world.hosts[HOSTS - 1];
    struct process *process = &host->process;
    struct silt_options options = start_process(
        host, OPENING,
        (struct manner){.is_reader = true, .is_sheltered = true, .directory = directory});
    process->removals = process->hasty_removals = 0;
    process->began_ms = 0;
    enter(host, "open unsent work");
    if (leave(host, "open unsent work", open_store(&options, &process->db)) &&
        host_call(host, "identify", host_identify)) {
        if (state_follows(process->state, kept))
            world_count(UNSENT_WORK_READ);
        else
            world_violate("promise 2: state %u was kept aside, not %u", process->state, kept);
        host_read_all(host);
    }
    host_close(host);
}

/* A crash may have left a directory to which nothing was moved. */
static void check_unsent_work(struct host *host) {
    bool is_missing = host->kept && !state_covers(host->process.state, host->kept);
    if (is_missing && !host->has_said_unsent)
        world_violate("promise 2: host %c said nothing of state %u", host->name, host->kept);
    char path[PATH_BYTES], inner[PATH_BYTES];
    while (disk_pick(host->directory, "unsent-", path)) {
        if (is_missing && disk_pick(path, "pending", inner)) {
            world_count(UNSENT_WORK_KEPT);
            if (world.formats == host->process.formats) /* or it is an old file system's now */
                read_unsent_work(path, host->kept);
            is_missing = false;
        }
        remove_tree(path);
        power_note_sync_at(host->directory); /* or a power cut would bring it back */
    }
    if (is_missing)
        world_violate("promise 2: host %c dropped state %u", host->name, host->kept);
    host->has_said_unsent = false;
}

static void begin_writing(struct host *host) {
    struct process *process = &host->process;
    promise_writer_found(host, process->state);
    check_unsent_work(host);
    host->kept = host->synced = process->state;
    host->is_superseded = process->is_deposed;
    host->is_uprooted = false;
    host->formats = process->formats;
}

void host_open(struct host *host, struct manner manner) {
    struct process *process = &host->process;
    struct silt_options options = start_process(host, OPENING, manner);
    const char *call = manner.is_reader ? "open to read" : manner.takes_over ? "take over" : "open";
    enter(host, call);
    int error = open_store(&options, &process->db);
    bool is_open = leave(host, call, error);
    if (error == -EXDEV)
        host_empty_cache(host);
    if (!is_open)
        return;
    process->origin.phase = WORKING;
    if (!host_call(host, "identify", host_identify)) {
        host_kill(host);
    } else if (manner.is_reader) {
        world_count(world.depth ? READER_OPENED_IN_REQUEST : READER_OPENED);
        promise_reader_found(host, process->state);
    } else {
        begin_writing(host);
    }
}

/* ---- Writing ---- */

static void reach_attempt(struct host *host, bool has_reached) {
    struct process *process = &host->process;
    if (has_reached && process->death == ALIVE) {
        process->state = process->attempt;
        host->is_uprooted = false;
    }
    if (!host->is_uprooted)
        host->kept = process->state;
    process->attempt = process->state;
}

static int write_batch(struct silt *db) {
    struct host *host = world.running;
    struct process *process = &host->process;
    struct silt_batch *batch = silt_batch_new(db);
    process->attempt = state_after_batch(process->state, &world.random,
                                         process->is_filling ? FILLING_VALUE_BYTES : 0, batch);
    int error = silt_write(db, batch, SILT_WRITE_ADDS);
    silt_batch_free(batch);
    reach_attempt(host, !error);
    if (process->is_filling && process->creates)
        world_count(WRITE_WAITED_FOR_UPLOAD);
    return error;
}

void host_write(struct host *host) {
    host_call(host, "write", write_batch);
}

/* Some of the batches only delete, and some values compress. */
void host_fill_cache(struct host *host) {
    const uint64_t *waits = &world.outcome.events[WRITE_WAITED_FOR_UPLOAD];
    int least = CACHE_BYTES / FILLING_VALUE_BYTES;
    host->process.is_filling = true;
    for (int i = 0; i < (*waits ? least : 4 * least); i++)
        host_write(host);
    host->process.is_filling = false;
}

static void acknowledge(struct host *host, bool is_uploaded) {
    world_count(is_uploaded ? SYNCED : SYNCED_ON_HOST);
    if (!is_uploaded) {
        promise_synced(host);
        return;
    }
    promise_uploaded(host);
    if (host->process.is_deposed || one_in(16))
        hosts_audit(false);
}

/* One that fails to upload has still been made. */
static int change_snapshots(struct silt *db) {
    static int (*const calls[])(struct silt *, const char *) = {
        silt_snapshot_create, silt_snapshot_delete, silt_snapshot_rollback};
    struct process *process = &world.running->process;
    uint32_t slot = (uint32_t)below(STATE_SNAPSHOTS);
    enum snapshot_change change = !state_has_snapshot(process->state, slot) ? SNAPSHOT_CREATE
                                  : one_in(2)                               ? SNAPSHOT_DELETE
                                                                            : SNAPSHOT_ROLLBACK;
    process->attempt = state_after_change(process->state, change, slot);
    int error = calls[change](db, snapshot_name(slot));
    reach_attempt(world.running, !error || state_has_root_of(process->attempt, db));
    return error;
}

void host_change_snapshots(struct host *host) {
    if (host_call(host, "write", write_batch) &&
        host_call(host, "change snapshots", change_snapshots)) {
        world_count(SNAPSHOTS_CHANGED);
        acknowledge(host, !host->process.is_durable_on_host);
    }
}

static int change_passphrases(struct silt *db) {
    struct process *process = &world.running->process;
    struct silt_passphrase spare = text_passphrase(SPARE_PASSPHRASE);
    process->attempt = state_after_passphrase_change(process->state);
    int result = state_has_spare(process->attempt)
                     ? silt_passphrase_add(db, spare, CHEAP_COST)
                     : silt_passphrase_remove(db, silt_passphrase_find(db, spare));
    reach_attempt(world.running, result >= 0 || state_has_root_of(process->attempt, db));
    return result < 0 ? result : 0;
}

/* The change is in the bucket when it returns, even where a sync stops at the host. */
void host_change_passphrases(struct host *host) {
    if (host_call(host, "write", write_batch) &&
        host_call(host, "change passphrases", change_passphrases)) {
        world_count(state_has_spare(host->process.state) ? PASSPHRASE_ADDED : PASSPHRASE_REMOVED);
        acknowledge(host, true);
    }
}

void host_sync(struct host *host) {
    if (host_call(host, "sync", silt_sync))
        acknowledge(host, !host->process.is_durable_on_host);
}

void host_upload(struct host *host) {
    if (host_call(host, "upload", silt_upload))
        acknowledge(host, true);
}

void host_delete_cache(struct host *host) {
    if (!host_call(host, "upload", silt_upload))
        return;
    acknowledge(host, true);
    struct host *running = world.running;
    world.running = NULL;
    if (store_stats(host->process.db).bucket.pending_bytes == 0) {
        world_count(CACHE_DELETED_IN_USE);
        disk_empty(host->directory);
        host->is_uprooted = true;
    }
    world.running = running;
}

void host_flush(struct host *host) {
    host_call(host, "flush", silt_flush);
}

void host_tidy(struct host *host) {
    host_call(host, "tidy", silt_tidy);
}

static int compact(struct silt *db) {
    int error = 0;
    for (struct silt_progress progress = {0}; !error && !progress.finished;)
        error = silt_compact(db, &progress);
    return error;
}

void host_compact(struct host *host) {
    if (host_call(host, "compact", compact))
        acknowledge(host, true);
}

/* ---- Reading ---- */

static int read_one(struct silt *db) {
    return state_check_key(world.running->process.state, db, (uint32_t)below(STATE_KEYS));
}

static int read_all(struct silt *db) {
    return state_check_all(world.running->process.state, db);
}

static int verify(struct silt *db) {
    struct silt_findings findings = {0};
    int error = 0;
    for (struct silt_progress progress = {0}; !error && !progress.finished;)
        error = silt_verify(db, &progress, &findings);
    if (findings.losses || findings.repairable)
        return WRONG_CONTENTS;
    return error || !db->storage->failed ? error : read_all(db);
}

void host_read_one(struct host *host) {
    host_call(host, "read one", read_one);
}

void host_read_all(struct host *host) {
    host_call(host, "read all", read_all);
}

void host_verify(struct host *host) {
    host_call(host, "verify", verify);
}

void hosts_audit(bool verifies) {
    struct host *host = &world.hosts[HOSTS - 1];
    const struct host *other = &world.hosts[below(WRITING_HOSTS)];
    struct manner manner = {.is_reader = true, .may_not_list = one_in(2), .is_sheltered = true};
    if (!verifies && other->process.db && other->formats == world.formats && one_in(2)) {
        world_count(READER_SHARED_CACHE);
        manner.directory = other->directory;
    }
    host_empty_cache(host);
    host_open(host, manner);
    host_read_all(host);
    if (verifies)
        host_verify(host);
    host_close(host);
}
