/* The bulk requests that concern the search index. */
#include <errno.h>
#include <stdlib.h>

#include "fs/service/call.h"
#include "kv/base/report.h"
#include "meta/core/volume.h"
#include "meta/search/query/query.h"

/* A search first waits this long for the changes that came before it. */
enum { FRESHNESS_MS = 1000, PROGRESS_MS = 100 };

static int explain(struct bulk_call *call, int error) {
    struct silt_reporter reporter = call_reporter(call);
    if (error == -ENOTSUP)
        return report(&reporter, error, "the search index is off; 'siltfs index on' builds it");
    if (error != -EUCLEAN)
        return error;
    struct search_status status;
    bool is_rebuilding = search_status(call->fs->search, false, &status) == 0 &&
                         status.state == SEARCH_BUILDING && !status.error;
    return report(&reporter, error, "the search index is damaged%s",
                  is_rebuilding ? ", and is being built afresh; see 'siltfs index wait'"
                                : "; run fsck.siltfs, or turn the index off and on");
}

int call_index_on(struct bulk_call *call) {
    return search_turn_on(call->fs->search);
}

int call_index_off(struct bulk_call *call) {
    int error = search_turn_off(call->fs->search);
    /* An image has no idle time to free the space in. */
    return error || call->fs->metrics ? error : call_compact(call);
}

int call_index_status(struct bulk_call *call) {
    static const char *const states[] = {"off", "building", "on"};
    struct search_status status;
    int error = search_status(call->fs->search, true, &status);
    const char *obstacle = status.error == -EUCLEAN ? "It is damaged" : strerror(-status.error);
    return call_answer(
        call, error,
        json_pack("{ss sb ss* sI sI sI sI sI sI}", "state", states[status.state], "current",
                  status.is_current, "error", status.error ? obstacle : NULL, "files",
                  (json_int_t)meta_file_count(call->fs->meta), "examined",
                  (json_int_t)status.examined, "documents", (json_int_t)status.documents, "words",
                  (json_int_t)status.words, "stored_bytes", (json_int_t)status.stored_bytes,
                  "memory_bytes", (json_int_t)status.memory_bytes));
}

static int send_progress(struct bulk_call *call) {
    struct search_status status;
    int error = search_status(call->fs->search, false, &status);
    return error ? error
                 : call_send_progress(call, (struct progress){"indexing", status.examined,
                                                              meta_file_count(call->fs->meta),
                                                              status.examined, 0});
}

int call_index_wait(struct bulk_call *call) {
    uint64_t sequence = silt_sequence(call->fs->db);
    int result = 0;
    while (result == 0 &&
           (result = search_catch_up(call->fs->search, sequence, true, PROGRESS_MS)) == 0)
        result = send_progress(call);
    return explain(call, result < 0 ? result : 0);
}

struct hits {
    struct channel *channel;
    struct buffer record;
};

static int send_hit(void *context, const struct search_hit *hit) {
    struct hits *hits = context;
    buffer_reset(&hits->record, 0);
    buffer_put_varint(&hits->record, hit->line_number);
    buffer_put_string(&hits->record, hit->line_number ? hit->line : hit->path);
    buffer_put_bytes(&hits->record, &hit->score, hit->line_number ? 0 : sizeof hit->score);
    return hits->record.failed ? -ENOMEM
                               : channel_send_bytes(hits->channel, buffer_slice(&hits->record));
}

static int check_target(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    const struct node_handle *target = &call->target;
    int result = target->tree ? volume_has_changed_since(call->fs->db,
                                                         meta_snapshot_of(target->meta)->sequence)
                              : target->node == NODE_SNAPSHOTS;
    return result > 0 ? report(&reporter, -EINVAL,
                               "the index is of the files as they are now, and this snapshot is "
                               "older; use grep")
                      : result;
}

static int run_query(struct bulk_call *call, const struct query *query) {
    struct stat status;
    int result = node_getattr(&call->target, &status);
    if (result)
        return result;
    result = search_catch_up(call->fs->search, silt_sequence(call->fs->db), false, FRESHNESS_MS);
    if (result == -ENOTSUP || is_out_of_reach(result) ||
        (result == -EROFS && answer_flag(call->request, "insists")))
        return result == -EROFS ? call_answer(call, 0, json_pack("{sb}", "put_off", true)) : result;
    struct hits hits = {.channel = &call->channel};
    struct search_request request = {query,
                                     call->target.ino,
                                     S_ISDIR(status.st_mode),
                                     answer_count(call->request, "limit"),
                                     answer_flag(call->request, "lines"),
                                     send_hit,
                                     &hits};
    int error = search_run(call->fs->search, &request);
    buffer_free(&hits.record);
    return call_answer(call, error, json_pack("{sb}", "current", result > 0));
}

int call_search(struct bulk_call *call) {
    char text[QUERY_MAX_BYTES + 1];
    struct query_fault fault;
    struct query *query = malloc(sizeof *query);
    call_bytes(call, "query", text, sizeof text);
    int error = query ? check_target(call) : -ENOMEM;
    if (!error)
        error = query_parse(text, query, &fault) ? run_query(call, query) : -EINVAL;
    free(query);
    return explain(call, error);
}
