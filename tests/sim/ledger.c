/* It remembers every name that has ever been created. */
#include "tests/sim/ledger.h"

#include "kv/bucket/bucket.h"

struct entry {
    char name[BUCKET_NAME_BYTES];
    uint64_t digest;
    bool may_be_fence;
    bool is_read;
};

static struct entry *entries;
static size_t entry_count;
static char newest_commit[BUCKET_NAME_BYTES];

/* Some sort before every commit, and some look much like the real thing. */
static const char *const foreign_names[] = {"README",
                                            "commits/",
                                            "commits/0",
                                            "commits/00000000000000000",
                                            "commits/notes.txt",
                                            "commits0/1",
                                            "packs/1-2-3.bak",
                                            "packs/photo.jpg",
                                            "siltfs.old",
                                            "siltfs/inner"};

static bool is_foreign(const char *name) {
    for (int i = 0; i < COUNT_OF(foreign_names); i++) {
        if (strcmp(name, foreign_names[i]) == 0)
            return true;
    }
    return false;
}

void ledger_start(void) {
    world.objects = sim_objects_new();
    world.tenure = SIGNED_OFF;
    newest_commit[0] = '\0';
}

void ledger_finish(void) {
    sim_objects_free(world.objects);
    free(entries);
    entries = NULL;
    entry_count = 0;
}

void ledger_add_foreign_objects(void) {
    for (int i = 0; i < COUNT_OF(foreign_names); i++) {
        if (one_in(3))
            sim_objects_put(world.objects, foreign_names[i], (struct slice){(uint8_t *)"mine", 4});
    }
}

static struct entry *find_entry(const char *name) {
    for (size_t i = entry_count; i-- > 0;) {
        if (strcmp(entries[i].name, name) == 0)
            return &entries[i];
    }
    return NULL;
}

static struct entry *add_entry(const char *name, uint64_t digest) {
    entries = reallocarray(entries, entry_count + 1, sizeof *entries);
    expect(entries && strlen(name) < BUCKET_NAME_BYTES);
    struct entry *entry = &entries[entry_count++];
    *entry = (struct entry){.digest = digest};
    memcpy(entry->name, name, strlen(name));
    return entry;
}

/* ---- Who is the writer ---- */

static void depose(struct host *host, struct origin by) {
    struct process *process = &host->process;
    if (process->is_reader || process->is_deposed || !process->claims)
        return;
    process->is_deposed = true;
    process->deposed_at = process->attempt;
    if (process->db && process->death == ALIVE)
        world_count(by.phase == FORMATTING ? DEPOSED_BY_FORMAT
                    : host->is_busy        ? DEPOSED_IN_REQUEST
                                           : DEPOSED_BETWEEN_CALLS);
}

static void note_newest_commit(struct origin origin) {
    if (origin.cache != world.committer.cache && world.tenure == STILL_WRITING &&
        !origin.takes_over && world.sabotage == SABOTAGE_NONE)
        world_violate("a second writer made a commit without a takeover");
    world.committer = origin;
    world.formats += origin.phase == FORMATTING;
    world.tenure = origin.phase == WORKING ? STILL_WRITING : PERHAPS_SIGNED_OFF;
    for (struct host *host = world.hosts; host < world.hosts + WRITING_HOSTS; host++) {
        if (host->process.origin.process == origin.process) {
            host->process.claims++;
            host->process.is_deposed = false;
        } else if (host->cache != origin.cache) {
            host->is_superseded = true;
            host->process.may_be_refused = true;
            depose(host, origin);
        }
    }
}

/* ---- Changes ---- */

/* Nothing can stop a claimant or a late request from taking a number that has been deleted. */
static void check_reuse(const struct entry *entry, struct origin origin, uint64_t digest,
                        bool is_late) {
    bool is_claim = origin.phase == OPENING || origin.phase == FORMATTING;
    if (is_late)
        world_count(LATE_CREATE_AFTER_DELETE);
    if (entry->digest == digest || world.sabotage != SABOTAGE_NONE)
        return;
    if (!is_commit(entry->name) || !(is_claim || is_late))
        world_violate("%s was created with two contents", entry->name);
    else if (!is_late)
        world_count(DELETED_NUMBER_CLAIMED);
}

int ledger_create(struct origin origin, const char *name, struct slice bytes, bool is_late) {
    uint64_t digest = checksum(bytes, 0);
    struct entry *entry = find_entry(name);
    if (!is_commit(name) && strcmp(name, "siltfs") != 0 && !starts_with(name, "packs/"))
        world_violate("%s is no name of ours", name);
    if (sim_objects_find(world.objects, name) &&
        !(world.sabotage == SABOTAGE_NO_CONDITION && is_commit(name))) {
        if (entry && entry->digest != digest && !is_commit(name))
            world_violate("%s was given two contents", name);
        return -EEXIST;
    }
    sim_objects_put(world.objects, name, bytes);
    if (entry) {
        check_reuse(entry, origin, digest, is_late);
        return 0;
    }
    entry = add_entry(name, digest);
    if (starts_with(name, "packs/"))
        world_count(PACK_CREATED);
    if (is_commit(name) && (!newest_commit[0] || strcmp(name, newest_commit) < 0)) {
        entry->may_be_fence =
            origin.phase <= OPENING && (world.tenure != SIGNED_OFF || origin.takes_over);
        memcpy(newest_commit, entry->name, sizeof newest_commit);
        note_newest_commit(origin);
    }
    return 0;
}

int ledger_replace(struct object_call *call, const char *name, struct slice bytes) {
    struct object_store *store = sim_objects_store(world.objects);
    if (strcmp(name, "siltfs.newest") != 0)
        world_violate("%s may not be replaced", name);
    if (world.sabotage == SABOTAGE_HINT_GOES_BACK) {
        sim_objects_delete(world.objects, name);
        call->tag = (struct object_tag){0};
    }
    return store->ops->replace(store, call, name, bytes);
}

static void remove_older_commits(const char *name) {
    for (size_t i = 0; i < entry_count; i++) {
        if (is_commit(entries[i].name) && strcmp(entries[i].name, name) > 0)
            sim_objects_delete(world.objects, entries[i].name);
    }
}

void ledger_remove(struct origin origin, const char *name) {
    if (is_foreign(name))
        world_violate("%s was removed, which siltfs did not name", name);
    if (!sim_objects_find(world.objects, name))
        return;
    world_note("removed", name, 0);
    sim_objects_delete(world.objects, name);
    world.removals++;
    world.hasty_removals += !origin.has_grace;
    if (starts_with(name, "packs/"))
        world_count(PACK_REMOVED);
    if (world.sabotage == SABOTAGE_FENCES_VANISH && is_commit(name))
        remove_older_commits(name);
}

/* ---- Leaks ---- */

void ledger_note_read(const char *name) {
    struct entry *entry = find_entry(name);
    if (entry)
        entry->is_read = true;
    if (starts_with(name, "packs/"))
        world_count(PACK_READ);
}

void ledger_forget_reads(void) {
    for (size_t i = 0; i < entry_count; i++)
        entries[i].is_read = false;
}

void ledger_check_for_leaks(void) {
    for (const struct entry *entry = entries; entry < entries + entry_count; entry++) {
        if (entry->is_read || !sim_objects_find(world.objects, entry->name))
            continue;
        if (entry->may_be_fence)
            world_count(FENCE_KEPT);
        else if (strcmp(entry->name, "siltfs") != 0)
            world_violate("%s has leaked", entry->name);
    }
}
