/* Differences between random versions, against a listing of each. */
#include <stdio.h>
#include <stdlib.h>

#include "meta/version/version.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tests/support/workload.h"

enum { PATHS_MAX = 2 * MODEL_NODES * MODEL_NAMES };

struct path {
    char *text;
    char *origin; /* of a renamed one */
    enum diff_kind kind;
    uint64_t ino, contents;
    bool is_accounted_for;
};

struct paths {
    int count;
    struct path all[PATHS_MAX];
};

static struct paths old, new, told;

static void clear(struct paths *paths) {
    for (; paths->count > 0; paths->count--) {
        free(paths->all[paths->count - 1].text);
        free(paths->all[paths->count - 1].origin);
    }
}

static void list(const struct model_node *node, char *text, struct paths *paths) {
    uint64_t facts[] = {node->mode, node->uid, node->data.size ? node->data_digest : 0,
                        model_digest_bytes(node->xattr_digests, sizeof node->xattr_digests)};
    paths->all[paths->count++] = (struct path){
        .text = text, .ino = node->ino, .contents = model_digest_bytes(facts, sizeof facts)};
    for (int i = 0; i < MODEL_NAMES; i++) {
        char *below;
        if (node->entries[i] &&
            asprintf(&below, "%s%s%s", text, *text ? "/" : "", model_name(i)) > 0)
            list(node->entries[i], below, paths);
    }
}

static char *text_of(struct slice path) {
    return path.size ? strndup((const char *)path.data, path.size) : strdup("");
}

static int note(void *context, const struct difference *difference) {
    (void)context;
    told.all[told.count++] = (struct path){text_of(difference->path), text_of(difference->old_path),
                                           .kind = difference->kind};
    return 0;
}

static struct path *find(struct paths *paths, const char *text, enum diff_kind kind) {
    for (int i = 0; i < paths->count; i++) {
        if (strcmp(paths->all[i].text, text) == 0 && (paths != &told || paths->all[i].kind == kind))
            return &paths->all[i];
    }
    return NULL;
}

/* What the path was, going by the innermost rename that covers it. */
static struct path *origin_of(const char *text) {
    const struct path *rename = &(struct path){"", "", .kind = DIFF_RENAMED};
    for (const struct path *each = told.all; each < told.all + told.count; each++) {
        size_t size = strlen(each->text);
        if (each->kind == DIFF_RENAMED && size > strlen(rename->text) &&
            strncmp(text, each->text, size) == 0 && (text[size] == '/' || !text[size]))
            rename = each;
    }
    char *was;
    expect(asprintf(&was, "%s%s", rename->origin, text + strlen(rename->text)) >= 0);
    struct path *origin = find(&old, was, 0);
    free(was);
    return origin;
}

/* Applying the differences to the old listing must give the new one. */
static void check_differences(void) {
    for (const struct path *path = new.all; path < new.all + new.count; path++) {
        if (find(&told, path->text, DIFF_ADDED))
            continue;
        struct path *origin = origin_of(path->text);
        if (!origin)
            fail_test("nothing explains %.300s", path->text);
        if (!find(&told, path->text, DIFF_CHANGED) &&
            (origin->ino != path->ino || origin->contents != path->contents))
            fail_test("a change to %.300s is left out", path->text);
        expect(!origin->is_accounted_for);
        origin->is_accounted_for = true;
    }
    for (const struct path *path = old.all; path < old.all + old.count; path++)
        expect_equal(path->is_accounted_for, !find(&told, path->text, DIFF_REMOVED));
    for (const struct path *each = told.all; each < told.all + told.count; each++)
        expect(find(each->kind == DIFF_REMOVED ? &old : &new, each->text, 0) &&
               find(&told, each->text, each->kind) == each);
}

TEST(the_differences_lead_from_one_random_version_to_the_next) {
    static struct workload w;
    workload_start(&w, store_format(64 << 20, true, (struct silt_format_options){0}),
                   store_tiny_options(), test_seed());
    int kinds[DIFF_RENAMED + 1] = {0};
    for (int round = 0; round < 600 * test_scale(); round++) {
        struct meta *older, *newer;
        uint64_t steps = random_skewed(&w.random, 7);
        test_context("round %d, of %ju steps", round, (uintmax_t)steps);
        list(w.model.nodes, strdup(""), &old);
        expect_ok(meta_open_snapshot(w.meta, NULL, &older));
        for (uint64_t i = 0; i < steps; i++)
            workload_step(&w);
        list(w.model.nodes, strdup(""), &new);
        expect_ok(meta_open_snapshot(w.meta, NULL, &newer));
        expect_ok(diff_trees(older, newer, note, NULL));
        check_differences();
        expect(steps > 0 || told.count == 0);
        for (int i = 0; i < told.count; i++)
            kinds[told.all[i].kind]++;
        meta_close(older);
        meta_close(newer);
        clear(&old), clear(&new), clear(&told);
    }
    for (int i = 0; i < COUNT_OF(kinds); i++)
        expect_that(kinds[i], >, 20);
    workload_finish(&w);
}
