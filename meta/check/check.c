/* The order of a pass, and the order of a repair. */
#include "meta/check/check.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "meta/check/checker.h"
#include "meta/search/verify.h"
#include "meta/version/audit.h"

enum { PASSES_MAX = 16 };

static const struct place root_place = {.parent = META_ROOT};

static void note_group(void *context, uint64_t group) {
    if (group < SILT_LOCAL_GROUP)
        bitmap_add(context, group);
}

static void verify_store(struct checker *checker, struct silt_findings *findings) {
    const struct check_options *options = checker->options;
    *findings = (struct silt_findings){.group_seen = note_group, .context = &checker->present};
    struct silt_stats stats;
    silt_stats(checker->db, &stats);
    for (struct silt_progress progress = {0}; !progress.finished && !checker->error;) {
        checker_fail(checker, silt_verify(checker->db, &progress, findings));
        if (options->progress)
            options->progress(
                options->context,
                progress_through("checking stores", progress.done, progress.total,
                                 stats.used_bytes - min_u64(stats.value_bytes, stats.used_bytes)));
    }
    checker_fail(checker, checker->present.failed ? -ENOMEM : 0);
}

static void check_from_top(struct checker *checker, uint64_t ino) {
    struct inode top = {0};
    struct place place = {.parent = ino};
    bool whole = checker_load_own(checker, ino, &top);
    if (!whole) {
        inode_release(&top);
        top = checker_new_inode(checker, ino, S_IFDIR);
        top.home = HOME_OWN;
        checker_problem(checker, ino == META_ROOT ? LOSS : REPAIRABLE, &place,
                        "the directory has lost its attributes");
        if (ino == META_ROOT)
            checker_action(checker, &place, "restored, with a new owner and mode 0700");
        checker_put_inode(checker, &top);
        checker_commit(checker);
    }
    top.place = place;
    checker->uid = ino == META_ROOT ? top.uid : checker->uid;
    checker->gid = ino == META_ROOT ? top.gid : checker->gid;
    tree_check(checker, &top, !whole);
    checker->result.files -= ino == META_TRASH;
    inode_release(&top);
}

/* Comes after the walk. The reaper would empty the group of a live inode on this list. */
static int check_system_item(void *context, const struct silt_item *item) {
    struct checker *checker = context;
    struct item_key key = key_parse(item->key);
    if (item->is_gap || key.kind == ITEM_COUNTERS)
        return 0;
    if (key.kind == ITEM_ORPHAN && key.number < INO_LIMIT &&
        !bitmap_has(&checker->reached, key.number))
        checker_reach(checker, key.number);
    else
        contents_drop_stray(checker, &(struct inode){.place = root_place}, item->key);
    return checker->error;
}

static bool load_counters(struct checker *checker, struct counters *counters) {
    return checker_load(checker, key_of_counters(), &checker->scratch) == 0 &&
           counters_decode(buffer_slice(&checker->scratch), counters) &&
           counters->next_ino <= INO_LIMIT;
}

/* Where files are lost, a wrong count is no news. */
static void check_counters(struct checker *checker) {
    struct counters stored;
    if (!load_counters(checker, &stored))
        checker_problem(checker, REPAIRABLE, &root_place, "the file counters are damaged");
    else if (stored.next_ino < checker->next_ino)
        checker_problem(checker, REPAIRABLE, &root_place,
                        "the next inode number is already in use");
    else if (stored.files == checker->result.files)
        return;
    else if (checker->result.losses == 0)
        checker_problem(checker, REPAIRABLE, &root_place,
                        "there are %" PRIu64 " files, but the count is %" PRIu64,
                        checker->result.files, stored.files);
    checker_put_counters(checker);
    checker_commit(checker);
}

static void check_files(struct checker *checker) {
    struct counters stored;
    if (load_counters(checker, &stored)) {
        checker->next_ino = max_u64(checker->next_ino, stored.next_ino);
        checker->files_expected = stored.files;
    }
    checker_reach(checker, SYSTEM_GROUP);
    check_from_top(checker, META_ROOT);
    check_from_top(checker, META_TRASH);
    checker_scan(checker, SYSTEM_GROUP, check_system_item, checker);
    adopt_unreached(checker);
    tree_check_link_counts(checker);
    check_counters(checker);
    checker_commit(checker);
}

/* What one pass hands to the next. */
struct outcome {
    struct check_result files;
    struct silt_findings store;
    uint64_t next_ino;
};

static struct checker checker_new(struct silt *db, const struct check_options *options,
                                  enum pass_kind kind) {
    struct checker checker = {.db = db,
                              .options = options,
                              .kind = kind,
                              .uid = options->uid,
                              .gid = options->gid,
                              .batch = silt_batch_new(db)};
    checker_fail(&checker, checker.batch ? 0 : -ENOMEM);
    return checker;
}

/* All but `present`, which the passes of the snapshots share. */
static void checker_destroy(struct checker *checker) {
    number_map_free(&checker->reached);
    number_map_free(&checker->directories);
    number_map_free(&checker->links);
    buffer_free(&checker->pending);
    buffer_free(&checker->stale);
    buffer_free(&checker->scratch);
    silt_batch_free(checker->batch);
}

/* A snapshot cannot be mended. A repair marks it, and it is not checked again. */
static int check_snapshot(void *context, const struct silt_snapshot_info *info) {
    struct checker *live = context;
    struct silt_snapshot *at = NULL;
    if (info->is_damaged)
        return 0;
    struct checker checker = checker_new(live->db, live->options, live->kind);
    checker_fail(&checker, silt_snapshot_open(live->db, info->name, &at));
    checker.at = at;
    checker.present = live->present;
    if (!checker.error)
        check_files(&checker);
    if (!checker.error && checker.result.losses && checker.kind == PASS_REPORTS)
        live->result.losses += checker.result.losses;
    if (!checker.error && checker.result.losses && checker.kind == PASS_SILENT) {
        checker.error = silt_snapshot_mark_damaged(live->db, info->name);
        checker.kind = PASS_REPAIRS;
        checker_action(&checker, &root_place, "kept, and marked as damaged");
    }
    checker_destroy(&checker);
    silt_snapshot_close(at);
    return checker.error;
}

/* Snapshots share nearly everything, so each is walked only if there is some sign of trouble. */
static void check_snapshots(struct checker *live, const struct silt_findings *store) {
    int result = live->result.losses || store->losses ? -EIO : 0;
    for (uint64_t number = 0; result == 0; number++)
        result = audit_snapshot(live->db, number, NULL);
    if (result == -EIO || result == -EUCLEAN)
        result = silt_snapshot_list(live->db, false, check_snapshot, live);
    checker_fail(live, result == -ENOENT ? 0 : result);
}

static void check_search_index(struct checker *checker) {
    int error = search_verify(checker->db);
    if (error == -EUCLEAN)
        checker_problem(checker, REPAIRABLE, &root_place,
                        "the search index is damaged, and must be built afresh");
    else
        checker_fail(checker, error);
}

static int run_pass(struct silt *db, const struct check_options *options, enum pass_kind kind,
                    struct outcome *outcome) {
    struct checker checker = checker_new(db, options, kind);
    checker.next_ino = outcome->next_ino;
    verify_store(&checker, &outcome->store);
    if (!checker.error)
        check_files(&checker);
    if (!checker.error && kind != PASS_REPAIRS)
        check_snapshots(&checker, &outcome->store);
    if (!checker.error && kind == PASS_REPORTS)
        check_search_index(&checker);
    outcome->files = checker.result;
    outcome->next_ino = checker.next_ino;
    number_map_free(&checker.present);
    checker_destroy(&checker);
    return checker.error;
}

int check_run(struct silt *db, const struct check_options *options, struct check_result *result) {
    struct outcome outcome = {0};
    int error = run_pass(db, options, PASS_REPORTS, &outcome);
    *result = outcome.files;
    result->repairable += outcome.store.repairable;
    result->losses += outcome.store.losses;
    return error;
}

/* Indexes come first, so that the walk sees all there is. Damaged blocks go last, once no file
 * depends on them: until then they make reads fail that would otherwise find holes. */
static int repair_in_passes(struct silt *db, const struct check_options *options) {
    struct outcome outcome = {0};
    int error = run_pass(db, options, PASS_SILENT, &outcome);
    if (!error && outcome.store.repairable) {
        error = silt_repair(db, SILT_REPAIR_SAFELY);
        if (!error)
            error = run_pass(db, options, PASS_SILENT, &outcome);
    }
    for (uint32_t count = 0; !error && count < PASSES_MAX; count++) {
        if (outcome.files.repairable + outcome.files.losses == 0) {
            if (outcome.store.repairable + outcome.store.losses == 0)
                return 0;
            error = silt_repair(db, SILT_REPAIR_DROPPING);
        }
        if (!error)
            error = run_pass(db, options, PASS_REPAIRS, &outcome);
    }
    return error ? error : -EUCLEAN;
}

int check_repair(struct silt *db, const struct check_options *options) {
    int error = silt_mark_needs_check(db, true);
    if (!error)
        error = silt_draft_discard(db);
    if (!error)
        error = search_invalidate(db); /* what a repair drops leaves no change for it to follow */
    if (!error)
        error = repair_in_passes(db, options);
    if (!error)
        error = silt_sync(db);
    return error ? error : silt_mark_needs_check(db, false);
}
