/* The order of a round, and the order of a repair. */
#include "meta/check/check.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "meta/check/round.h"
#include "meta/search/verify.h"
#include "meta/version/audit.h"

enum { ROUNDS_MAX = 16 };

static const struct place root_place = {.parent = META_ROOT};

static void note_group(void *context, uint64_t group) {
    if (group < SILT_LOCAL_GROUP)
        bitmap_add(context, group);
}

static void verify_store(struct round *round, struct silt_findings *findings) {
    const struct check_options *options = round->options;
    *findings = (struct silt_findings){.group_seen = note_group, .context = &round->present};
    for (struct silt_progress progress = {0}; !progress.finished && !round->error;) {
        round_fail(round, silt_verify(round->db, &progress, findings));
        if (options->progress)
            options->progress(options->context, "checking stores", progress.done, progress.total);
    }
    round_fail(round, round->present.failed ? -ENOMEM : 0);
}

static void check_from_top(struct round *round, uint64_t ino) {
    struct inode top = {0};
    struct place place = {.parent = ino};
    bool whole = round_load_own(round, ino, &top);
    if (!whole) {
        inode_release(&top);
        top = round_new_inode(round, ino, S_IFDIR);
        top.home = HOME_OWN;
        round_problem(round, ino == META_ROOT ? LOSS : REPAIRABLE, &place,
                      "the directory has lost its attributes");
        if (ino == META_ROOT)
            round_action(round, &place, "restored, with a new owner and mode 0700");
        round_put_inode(round, &top);
        round_commit(round);
    }
    top.place = place;
    round->uid = ino == META_ROOT ? top.uid : round->uid;
    round->gid = ino == META_ROOT ? top.gid : round->gid;
    tree_check(round, &top, !whole);
    round->result.files -= ino == META_TRASH;
    inode_release(&top);
}

/* Comes after the walk. The reaper would empty the group of a live inode on this list. */
static int check_system_item(void *context, const struct silt_item *item) {
    struct round *round = context;
    struct item_key key = key_parse(item->key);
    if (item->is_gap || key.kind == ITEM_COUNTERS)
        return 0;
    if (key.kind == ITEM_ORPHAN && key.number < INO_LIMIT &&
        !bitmap_has(&round->reached, key.number))
        round_reach(round, key.number);
    else
        contents_drop_stray(round, &(struct inode){.place = root_place}, item->key);
    return round->error;
}

static bool load_counters(struct round *round, struct counters *counters) {
    return round_load(round, key_of_counters(), &round->scratch) == 0 &&
           counters_decode(buffer_slice(&round->scratch), counters) &&
           counters->next_ino <= INO_LIMIT;
}

/* Where files are lost, a wrong count is no news. */
static void check_counters(struct round *round) {
    struct counters stored;
    if (!load_counters(round, &stored))
        round_problem(round, REPAIRABLE, &root_place, "the file counters are damaged");
    else if (stored.next_ino < round->next_ino)
        round_problem(round, REPAIRABLE, &root_place, "the next inode number is already in use");
    else if (stored.files == round->result.files)
        return;
    else if (round->result.losses == 0)
        round_problem(round, REPAIRABLE, &root_place,
                      "there are %" PRIu64 " files, but the count is %" PRIu64, round->result.files,
                      stored.files);
    round_put_counters(round);
    round_commit(round);
}

static void check_files(struct round *round) {
    struct counters stored;
    if (load_counters(round, &stored)) {
        round->next_ino = max_u64(round->next_ino, stored.next_ino);
        round->files_expected = stored.files;
    }
    round_reach(round, SYSTEM_GROUP);
    check_from_top(round, META_ROOT);
    check_from_top(round, META_TRASH);
    round_scan(round, SYSTEM_GROUP, check_system_item, round);
    adopt_unreached(round);
    tree_check_link_counts(round);
    check_counters(round);
    round_commit(round);
}

/* What one round hands to the next. */
struct outcome {
    struct check_result files;
    struct silt_findings store;
    uint64_t next_ino;
};

static struct round round_new(struct silt *db, const struct check_options *options,
                              enum round_kind kind) {
    struct round round = {.db = db,
                          .options = options,
                          .kind = kind,
                          .uid = options->uid,
                          .gid = options->gid,
                          .batch = silt_batch_new(db)};
    round_fail(&round, round.batch ? 0 : -ENOMEM);
    return round;
}

/* All but `present`, which the rounds of the snapshots share. */
static void round_destroy(struct round *round) {
    number_map_free(&round->reached);
    number_map_free(&round->directories);
    number_map_free(&round->links);
    buffer_free(&round->pending);
    buffer_free(&round->scratch);
    silt_batch_free(round->batch);
}

/* A snapshot cannot be mended. A repair marks it, and it is not checked again. */
static int check_snapshot(void *context, const struct silt_snapshot_info *info) {
    struct round *live = context;
    struct silt_snapshot *at = NULL;
    if (info->is_damaged)
        return 0;
    struct round round = round_new(live->db, live->options, live->kind);
    round_fail(&round, silt_snapshot_open(live->db, info->name, &at));
    round.at = at;
    round.present = live->present;
    if (!round.error)
        check_files(&round);
    if (!round.error && round.result.losses && round.kind == ROUND_REPORTS)
        live->result.losses += round.result.losses;
    if (!round.error && round.result.losses && round.kind == ROUND_SILENT) {
        round.error = silt_snapshot_mark_damaged(live->db, info->name);
        round.kind = ROUND_REPAIRS;
        round_action(&round, &root_place, "kept, and marked as damaged");
    }
    round_destroy(&round);
    silt_snapshot_close(at);
    return round.error;
}

/* Snapshots share nearly everything, so each is walked only if there is some sign of trouble. */
static void check_snapshots(struct round *live, const struct silt_findings *store) {
    int result = live->result.losses || store->losses ? -EIO : 0;
    for (uint64_t number = 0; result == 0; number++)
        result = audit_snapshot(live->db, number, NULL);
    if (result == -EIO || result == -EUCLEAN)
        result = silt_snapshot_list(live->db, false, check_snapshot, live);
    round_fail(live, result == -ENOENT ? 0 : result);
}

static void check_search_index(struct round *round) {
    int error = search_verify(round->db);
    if (error == -EUCLEAN)
        round_problem(round, REPAIRABLE, &root_place,
                      "the search index is damaged, and must be built afresh");
    else
        round_fail(round, error);
}

static int run_round(struct silt *db, const struct check_options *options, enum round_kind kind,
                     struct outcome *outcome) {
    struct round round = round_new(db, options, kind);
    round.next_ino = outcome->next_ino;
    verify_store(&round, &outcome->store);
    if (!round.error)
        check_files(&round);
    if (!round.error && kind != ROUND_REPAIRS)
        check_snapshots(&round, &outcome->store);
    if (!round.error && kind == ROUND_REPORTS)
        check_search_index(&round);
    outcome->files = round.result;
    outcome->next_ino = round.next_ino;
    number_map_free(&round.present);
    round_destroy(&round);
    return round.error;
}

int check_run(struct silt *db, const struct check_options *options, struct check_result *result) {
    struct outcome outcome = {0};
    int error = run_round(db, options, ROUND_REPORTS, &outcome);
    *result = outcome.files;
    result->repairable += outcome.store.repairable;
    result->losses += outcome.store.losses;
    return error;
}

/* Indexes come first, so that the walk sees all there is. Damaged blocks go last, once no file
 * depends on them: until then they make reads fail that would otherwise find holes. */
static int repair_rounds(struct silt *db, const struct check_options *options) {
    struct outcome outcome = {0};
    int error = run_round(db, options, ROUND_SILENT, &outcome);
    if (!error && outcome.store.repairable) {
        error = silt_repair(db, SILT_REPAIR_SAFELY);
        if (!error)
            error = run_round(db, options, ROUND_SILENT, &outcome);
    }
    for (uint32_t count = 0; !error && count < ROUNDS_MAX; count++) {
        if (outcome.files.repairable + outcome.files.losses == 0) {
            if (outcome.store.repairable + outcome.store.losses == 0)
                return 0;
            error = silt_repair(db, SILT_REPAIR_DROPPING);
        }
        if (!error)
            error = run_round(db, options, ROUND_REPAIRS, &outcome);
    }
    return error ? error : -EUCLEAN;
}

int check_repair(struct silt *db, const struct check_options *options) {
    int error = silt_mark_needs_check(db, true);
    if (!error)
        error = silt_draft_discard(db);
    if (!error)
        error = search_condemn(db); /* what a repair drops leaves no change for it to follow */
    if (!error)
        error = repair_rounds(db, options);
    if (!error)
        error = silt_sync(db);
    return error ? error : silt_mark_needs_check(db, false);
}
