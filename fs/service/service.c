/* One function and one row for each request. */
#include "fs/service/service.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "fs/service/farewell.h"
#include "kv/base/error.h"
#include "meta/base/text.h"
#include "meta/check/check.h"
#include "meta/version/audit.h"

struct handler {
    const char *command;
    int (*run)(const struct filesystem *fs, const json_t *request, json_t *answer);
};

struct count {
    const char *name;
    uint64_t value;
};

bool service_message_write(struct service_message *message, const json_t *value) {
    char *text = service_encode(value);
    bool fits = text && strlen(text) < sizeof message->text;
    if (fits)
        memcpy(message->text, text, strlen(text) + 1);
    free(text);
    errno = text ? EMSGSIZE : ENOMEM;
    return fits;
}

static int put(json_t *object, const char *name, json_t *value) {
    return json_object_set_new(object, name, value) == 0 ? 0 : -ENOMEM;
}

/* The list ends with a null name. */
static int put_counts(json_t *object, const struct count *counts) {
    int error = 0;
    for (; !error && counts->name; counts++)
        error = put(object, counts->name, json_integer((json_int_t)counts->value));
    return error;
}

static json_t *describe_store(const struct silt_store_stats *store) {
    return json_pack("{sI sI sI sI}", "count", (json_int_t)store->count, "items",
                     (json_int_t)store->items, "bytes", (json_int_t)store->bytes, "index_bytes",
                     (json_int_t)store->index_bytes);
}

static json_t *describe_parts(const struct silt_stats *stats) {
    char compression[sizeof "zstd:-2147483648"] = "none";
    if (stats->compression != SILT_COMPRESS_NONE)
        snprintf(compression, sizeof compression, "zstd:%d", stats->compression);
    return json_pack(
        "{so ss ss sb sb sb sb s{so so so so} s{sI sI sI}}", "label", service_string(stats->label),
        "uuid", uuid_spell(stats->uuid).text, "compression", compression, "encrypted",
        stats->is_encrypted, "sharing", stats->has_sharing, "read_only", stats->read_only,
        "needs_check", stats->needs_check, "stores", "log", describe_store(&stats->log), "hash",
        describe_store(&stats->hash), "sorted", describe_store(&stats->sorted), "history",
        describe_store(&stats->history), "value_log", "count", (json_int_t)stats->value_segments,
        "bytes", (json_int_t)stats->value_bytes, "live_bytes", (json_int_t)stats->value_live_bytes);
}

static json_t *describe_bucket(const struct silt_bucket_stats *bucket) {
    const struct count counts[] = {{"gets", bucket->gets},
                                   {"puts", bucket->puts},
                                   {"deletes", bucket->deletes},
                                   {"lists", bucket->lists},
                                   {"retries", bucket->retries},
                                   {"bytes_downloaded", bucket->bytes_downloaded},
                                   {"bytes_uploaded", bucket->bytes_uploaded},
                                   {"pending_bytes", bucket->pending_bytes},
                                   {"cache_bytes", bucket->cache_bytes},
                                   {NULL, 0}};
    json_t *object = json_object();
    if (put_counts(object, counts) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *describe_requests(const struct metrics *metrics) {
    json_t *requests = json_object();
    for (enum operation operation = 0; operation < OPERATIONS; operation++) {
        uint64_t count = 0;
        for (size_t i = 0; i < LATENCY_BUCKETS; i++)
            count += metrics->counts[operation][i];
        put(requests, operation_name(operation), json_integer((json_int_t)count));
    }
    return requests;
}

static int run_stat(const struct filesystem *fs, const json_t *request, json_t *answer) {
    (void)request;
    struct silt_stats stats;
    silt_stats(fs->db, &stats);
    const struct count counts[] = {
        {"format_version", stats.format_version},
        {"files", meta_file_count(fs->meta)},
        {"items", stats.log.items + stats.hash.items + stats.sorted.items + stats.history.items},
        {"capacity_bytes", stats.capacity_bytes},
        {"used_bytes", stats.used_bytes},
        {"available_bytes", stats.available_bytes},
        {"index_bytes", stats.log.index_bytes + stats.hash.index_bytes + stats.sorted.index_bytes +
                            stats.history.index_bytes},
        {"ranges", stats.ranges},
        {"sequence", stats.sequence},
        {"referenced_inodes", tree_set_referenced_count(fs->trees)},
        {"snapshots", stats.snapshots},
        {"plain_bytes", stats.plain_bytes + stats.log.bytes},
        {"packed_bytes", stats.packed_bytes + stats.log.bytes},
        {"shared_bytes", stats.shared_bytes},
        {"dictionaries", stats.dictionaries},
        {"merge_backlog_bytes", stats.merge_backlog_bytes},
        {"gets", stats.gets},
        {"cache_hits", stats.cache_hits},
        {"device_reads", stats.device_reads},
        {"device_syncs", stats.device_syncs},
        {"user_bytes_written", stats.user_bytes_written},
        {"device_bytes_written", stats.device_bytes_written},
        {"conversions", stats.conversions},
        {"merges", stats.merges},
        {NULL, 0}};
    int error = put_counts(answer, counts);
    if (!error && json_object_update_new(answer, describe_parts(&stats)) != 0)
        error = -ENOMEM;
    if (!error && stats.is_bucket)
        error = put(answer, "bucket", describe_bucket(&stats.bucket));
    char served[META_NAME_MAX + 1];
    if (!error && tree_set_is_serving(fs->trees, served))
        error = put(answer, "served", service_string(served));
    return error || !fs->metrics ? error : put(answer, "requests", describe_requests(fs->metrics));
}

/* For each kind of request, the counts of its buckets. */
static int run_latencies(const struct filesystem *fs, const json_t *request, json_t *answer) {
    (void)request;
    int error = fs->metrics ? 0 : -EOPNOTSUPP;
    for (enum operation operation = 0; !error && operation < OPERATIONS; operation++) {
        json_t *counts = json_array();
        for (size_t i = 0; i < LATENCY_BUCKETS; i++)
            json_array_append_new(counts,
                                  json_integer((json_int_t)fs->metrics->counts[operation][i]));
        error = put(answer, operation_name(operation), counts);
    }
    return error;
}

/* The state is a list of `done`, `total` and the engine's own words. */
static struct silt_progress take_progress(const json_t *request) {
    const json_t *state = json_object_get(request, "state");
    struct silt_progress progress = {.done = (uint64_t)json_integer_value(json_array_get(state, 0)),
                                     .total =
                                         (uint64_t)json_integer_value(json_array_get(state, 1))};
    for (size_t i = 0; i < sizeof progress.state / sizeof *progress.state; i++)
        progress.state[i] = (uint64_t)json_integer_value(json_array_get(state, 2 + i));
    return progress;
}

static int put_progress(json_t *answer, const struct silt_progress *progress) {
    json_t *state = json_pack("[II]", (json_int_t)progress->done, (json_int_t)progress->total);
    int error = put(answer, "state", state);
    for (size_t i = 0; !error && i < sizeof progress->state / sizeof *progress->state; i++) {
        if (json_array_append_new(state, json_integer((json_int_t)progress->state[i])) != 0)
            error = -ENOMEM;
    }
    return error ? error : put(answer, "finished", json_boolean(progress->finished));
}

static int run_compact(const struct filesystem *fs, const json_t *request, json_t *answer) {
    struct silt_progress progress = take_progress(request);
    if (progress.done == 0)
        sweeper_finish(fs->sweeper);
    int error = progress.done == 0 ? meta_reap(fs->meta) : 0;
    if (!error)
        error = silt_compact(fs->db, &progress);
    return error ? error : put_progress(answer, &progress);
}

static int run_upgrade(const struct filesystem *fs, const json_t *request, json_t *answer) {
    (void)request, (void)answer;
    return silt_enable_sharing(fs->db);
}

static int run_verify(const struct filesystem *fs, const json_t *request, json_t *answer) {
    struct silt_progress progress = take_progress(request);
    struct silt_findings findings = {0};
    int error = silt_verify(fs->db, &progress, &findings);
    const struct count counts[] = {
        {"repairable", findings.repairable}, {"losses", findings.losses}, {NULL, 0}};
    if (!error)
        error = put_counts(answer, counts);
    return error ? error : put_progress(answer, &progress);
}

struct scrub_reply {
    json_t *items;
    size_t bytes;
    bool failed;
};

static bool add_scrubbed(void *context, const struct scrub_item *item) {
    struct scrub_reply *reply = context;
    json_t *entry = json_pack("{so* sb sI}", "name", item->name ? service_string(item->name) : NULL,
                              "damaged", item->damaged, "child", (json_int_t)item->child);
    char *text = service_encode(entry);
    reply->bytes += text ? strlen(text) + 1 : 0;
    reply->failed |= json_array_append_new(reply->items, entry) != 0 || !text;
    free(text);
    return reply->bytes < sizeof(struct service_message) / 2;
}

/* The state is an inode and where to resume in it. */
static int run_scrub(const struct filesystem *fs, const json_t *request, json_t *answer) {
    const json_t *state = json_object_get(request, "state");
    json_int_t ino = json_integer_value(json_array_get(state, 0));
    struct scrub_place place = {.resume = (uint64_t)json_integer_value(json_array_get(state, 1))};
    struct scrub_reply reply = {.items = json_array()};
    int result = put(answer, "items", reply.items);
    if (result == 0)
        result = scrub_inode(fs->db, (uint64_t)ino, &place, add_scrubbed, &reply);
    if (result < 0 || reply.failed)
        return result < 0 ? result : -ENOMEM;
    int error = put(answer, "state", json_pack("[II]", ino, (json_int_t)place.resume));
    if (!error)
        error = put(answer, "bytes", json_integer((json_int_t)place.bytes));
    return error ? error : put(answer, "finished", json_boolean(result == 0));
}

/* The state is the number of a snapshot. */
static int run_scrub_snapshots(const struct filesystem *fs, const json_t *request, json_t *answer) {
    struct silt_progress progress = take_progress(request);
    struct silt_snapshot_info info;
    struct silt_stats stats;
    silt_stats(fs->db, &stats);
    int error = audit_snapshot(fs->db, progress.done++, &info);
    progress.total = stats.snapshots;
    progress.finished = progress.done >= progress.total;
    if (error == -EIO)
        error = put(answer, "damaged", service_string(info.name));
    return is_unrelated_to_bytes(error) ? error : put_progress(answer, &progress);
}

static int run_sync(const struct filesystem *fs, const json_t *request, json_t *answer) {
    (void)request, (void)answer;
    int error = filesystem_collect_dirty_pages(fs, META_ROOT), sync_error = meta_sync(fs->meta);
    return error ? error : sync_error;
}

/* Winding down could wait for ever for room in the cache directory, unless uploads are working. */
static int prepare_sign_off(const struct filesystem *fs, bool collected, json_t *answer) {
    int error = silt_upload(fs->db);
    if (!error)
        filesystem_wind_down(fs);
    json_t *fields =
        json_pack("{sb sb so*}", "synced", collected && (!error || error == -EREMOTEIO), "uploaded",
                  !error, "farewell", farewell_describe(fs->farewell_fd));
    if (!error)
        silt_upload(fs->db); /* while it is still mounted; closing tries again */
    return json_object_update_new(answer, fields) == 0 ? 0 : -ENOMEM;
}

/* Says whom to wait for, and whether anything written so far is at risk. */
static int run_prepare_unmount(const struct filesystem *fs, const json_t *request, json_t *answer) {
    (void)request;
    bool collected = filesystem_collect_dirty_pages(fs, META_ROOT) == 0;
    int error = put(answer, "pid", json_integer(getpid()));
    if (error || fs->writes_to_bucket)
        return error ? error : prepare_sign_off(fs, collected, answer);
    filesystem_wind_down(fs);
    return put(answer, "synced", json_boolean(meta_sync(fs->meta) == 0 && collected));
}

static const struct handler handlers[] = {
    {"stat", run_stat},
    {"compact", run_compact},
    {"upgrade", run_upgrade},
    {"verify", run_verify},
    {"scrub", run_scrub},
    {"scrub_snapshots", run_scrub_snapshots},
    {"latencies", run_latencies},
    {"sync", run_sync},
    {"prepare_unmount", run_prepare_unmount},
};

json_t *service_answer(const struct filesystem *fs, const json_t *request) {
    const char *command = json_string_value(json_object_get(request, "command"));
    json_t *answer = json_object();
    int error = -EOPNOTSUPP;
    for (size_t i = 0; answer && command && i < sizeof handlers / sizeof *handlers; i++) {
        if (strcmp(command, handlers[i].command) == 0)
            error = handlers[i].run(fs, request, answer);
    }
    if (!error)
        return answer;
    json_decref(answer);
    return json_pack("{si}", "errno", -error);
}
