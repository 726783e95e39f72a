/* The oracle shares no code with the index. It reads the tree as a program would. */
#include "tests/support/search_oracle.h"

#include <ctype.h>
#include <math.h>

enum { FILES_MAX = 256, PATH_BYTES = 200, CLAUSES_MAX = 5, PHRASE_MAX = 3, PIECE_BYTES = 64 * KIB };

/* ---- Changes ---- */

void oracle_make_text(uint64_t *random, uint64_t words, struct buffer *text) {
    static const char *const stems[] = {"w", "w", "W", "a_stem_of_over_sixteen_bytes_"};
    static const char *const gaps[] = {" ", " ", "\n", ", ", "-", "\r\n\t"};
    for (uint64_t i = 0; i < words; i++) {
        const char *stem = stems[random_below(random, COUNT_OF(stems))];
        const char *gap = gaps[random_below(random, COUNT_OF(gaps))];
        char word[64];
        buffer_put_bytes(text, word,
                         sprintf(word, "%s%d%s", stem, (int)random_skewed(random, 9), gap));
    }
}

static const char *const directories[] = {"d", "e", "d/e", "e/d"};

static const char *pick_directory(uint64_t *random) {
    return directories[random_below(random, COUNT_OF(directories))];
}

static void pick_file(uint64_t *random, char path[PATH_BYTES]) {
    int number = (int)random_below(random, 6);
    if (random_one_in(random, 3))
        sprintf(path, "f%d", number);
    else
        sprintf(path, "%s/f%d", pick_directory(random), number);
}

static int change_text(struct rig *rig, uint64_t *random, const char *path) {
    struct stat status = {0};
    uint64_t ino = rig_find(rig, path);
    if (ino)
        expect_ok(meta_getattr(rig->meta, ino, &status));
    struct buffer text = {0};
    oracle_make_text(random, random_one_in(random, 100) ? 9000 : random_skewed(random, 9), &text);
    uint64_t size = status.st_size, within = random_below(random, size);
    const struct {
        uint64_t size, offset;
    } ways[] = {{0, 0}, {0, 0}, {size, size}, {size, within}, {within, within}};
    int way = (int)random_below(random, COUNT_OF(ways));
    if (random_one_in(random, 40))
        buffer_put_u8(&text, 0);
    int error = rig_write(rig, path, ways[way].size, ways[way].offset, buffer_slice(&text));
    buffer_free(&text);
    return error;
}

static int change_something(struct rig *rig, uint64_t *random) {
    char path[PATH_BYTES], other[PATH_BYTES];
    pick_file(random, path);
    pick_file(random, other);
    const char *directory = pick_directory(random);
    uint64_t choice = random_below(random, 100);
    if (choice < 55)
        return change_text(rig, random, path);
    if (choice < 68)
        return rig_rename(rig, path, other, random_one_in(random, 4) ? RENAME_EXCHANGE : 0);
    if (choice < 78)
        return rig_link(rig, path, other);
    if (choice < 88)
        return rig_unlink(rig, path);
    if (choice < 96)
        return rig_make(rig, directory, S_IFDIR);
    return choice < 99 ? rig_rename(rig, directory, pick_directory(random), RENAME_EXCHANGE)
                       : rig_remove_tree(rig, directory);
}

void oracle_change(struct rig *rig, uint64_t *random) {
    int error = change_something(rig, random);
    sweeper_finish(rig->sweeper);
    expect(!error || error == -ENOENT || error == -EEXIST || error == -EINVAL ||
           error == -ENOTEMPTY);
}

/* ---- Reading the tree ---- */

struct text {
    char path[PATH_BYTES];
    uint64_t ino;
    bool is_first_name;
    char *bytes;
    char **words;
    size_t word_count;
    double score; /* for the current query, or 0 if it should not be found, or has been */
};

struct corpus {
    size_t count;
    struct text texts[FILES_MAX]; /* directories too, with no bytes */
    double documents, words;
    const char *directory;
    const char *target;
    double last_score;
};

static bool add_entry(void *context, const struct meta_entry *entry) {
    struct corpus *corpus = context;
    if (entry->name[0] == '.')
        return true;
    expect_that(corpus->count, <, FILES_MAX);
    char path[PATH_BYTES];
    expect(snprintf(path, sizeof path, "%s%s%s", corpus->directory, *corpus->directory ? "/" : "",
                    entry->name) < PATH_BYTES);
    memcpy(corpus->texts[corpus->count++].path, path, sizeof path);
    return true;
}

static void read_words(struct rig *rig, struct text *text, size_t size) {
    text->bytes = calloc(1, size + 1);
    text->words = calloc(size / 2 + 1, sizeof(char *));
    expect_equal(meta_read(rig->meta, text->ino, 0, text->bytes, size), size);
    if (strlen(text->bytes) < size)
        size = strlen(text->bytes) / PIECE_BYTES * PIECE_BYTES;
    for (char *next = text->bytes; next < text->bytes + size; next++) {
        *next = (char)(isalnum(*next) || *next == '_' ? tolower(*next) : 0);
        if (*next && (next == text->bytes || !next[-1]))
            text->words[text->word_count++] = next;
    }
    text->bytes[size] = '\0';
}

static void read_tree(struct rig *rig, struct corpus *corpus) {
    corpus->count = 1;
    for (struct text *text = corpus->texts; text < corpus->texts + corpus->count; text++) {
        struct stat status;
        text->ino = rig_find(rig, text->path);
        expect_ok(meta_getattr(rig->meta, text->ino, &status));
        corpus->directory = text->path;
        if (S_ISDIR(status.st_mode))
            expect_ok(meta_list(rig->meta, text->ino, 0, false, add_entry, corpus));
        else
            read_words(rig, text, status.st_size);
        text->is_first_name = true;
        for (const struct text *earlier = corpus->texts; earlier < text; earlier++)
            text->is_first_name &= earlier->ino != text->ino;
        corpus->documents += text->is_first_name && text->word_count;
        corpus->words += text->is_first_name ? (double)text->word_count : 0;
    }
}

/* ---- Queries ---- */

struct clause {
    size_t count;
    char words[PHRASE_MAX][PATH_BYTES];
    bool is_prefix, is_excluded, is_alternative;
};

static const struct text *pick_text(const struct corpus *corpus, uint64_t *random) {
    return &corpus->texts[random_below(random, corpus->count)];
}

/* Most are taken from some file, or few would match. */
static void pick_words(const struct corpus *corpus, uint64_t *random, struct clause *clause) {
    const struct text *text = pick_text(corpus, random);
    clause->count = random_one_in(random, 3) ? 1 + random_below(random, PHRASE_MAX) : 1;
    size_t start = random_below(random, text->word_count);
    for (size_t i = 0; i < clause->count; i++) {
        if (start + i < text->word_count)
            snprintf(clause->words[i], PATH_BYTES, "%s", text->words[start + i]);
        else
            sprintf(clause->words[i], "w%d", (int)random_skewed(random, 9));
    }
    clause->is_prefix = clause->count == 1 && random_one_in(random, 4);
    if (clause->is_prefix)
        clause->words[0][1 + random_below(random, strlen(clause->words[0]))] = '\0';
}

static char *spell(const struct clause *clause, char *end) {
    end += sprintf(end, "%s%s%s", clause->is_alternative ? " OR " : " ",
                   clause->is_excluded ? "-" : "", clause->count > 1 ? "\"" : "");
    for (size_t i = 0; i < clause->count; i++)
        end += sprintf(end, "%s%s", i ? " " : "", clause->words[i]);
    return end + sprintf(end, "%s%s", clause->count > 1 ? "\"" : "", clause->is_prefix ? "*" : "");
}

static double count_in(const struct text *text, const struct clause *clause) {
    size_t found = 0, compared = clause->is_prefix ? strlen(clause->words[0]) : PATH_BYTES;
    for (size_t start = 0; start + clause->count <= text->word_count; start++) {
        size_t i = 0;
        while (i < clause->count &&
               strncmp(text->words[start + i], clause->words[i], compared) == 0)
            i++;
        found += i == clause->count;
    }
    return (double)found;
}

static void score_all(struct corpus *corpus, const struct clause *clauses, size_t clause_count) {
    double counts[FILES_MAX][CLAUSES_MAX], holders[CLAUSES_MAX] = {0};
    for (size_t t = 0; t < corpus->count; t++) {
        for (size_t c = 0; c < clause_count; c++) {
            counts[t][c] = count_in(&corpus->texts[t], &clauses[c]);
            holders[c] += corpus->texts[t].is_first_name && counts[t][c] > 0;
        }
    }
    for (size_t t = 0; t < corpus->count; t++) {
        double score = 0,
               length = (double)corpus->texts[t].word_count * corpus->documents / corpus->words;
        bool all_hold = true, one_holds = false;
        for (size_t c = clause_count; c-- > 0;) {
            one_holds |= (counts[t][c] > 0) != clauses[c].is_excluded;
            all_hold &= one_holds || clauses[c].is_alternative;
            one_holds &= clauses[c].is_alternative;
            score += log((corpus->documents + 1) / (holders[c] + 0.5)) * counts[t][c] * 2.2 /
                     (counts[t][c] + 0.3 + 0.9 * length);
        }
        corpus->texts[t].score = all_hold ? score : 0;
    }
}

/* Its path from the target, or null if it is elsewhere. */
static const char *path_below(const struct corpus *corpus, const struct text *text) {
    size_t size = strlen(corpus->target);
    if (strncmp(text->path, corpus->target, size) != 0)
        return NULL;
    if (size == 0 || text->path[size] == '\0')
        return text->path + size;
    return text->path[size] == '/' ? text->path + size + 1 : NULL;
}

static int check_hit(void *context, const struct search_hit *hit) {
    struct corpus *corpus = context;
    for (struct text *text = corpus->texts; text < corpus->texts + corpus->count; text++) {
        const char *path = path_below(corpus, text);
        if (!path || !slice_equal(hit->path, slice_of_text(path)))
            continue;
        if (fabs(hit->score - text->score) > text->score * 1e-9 || hit->score > corpus->last_score)
            fail_test("%s scores %g after %g, and not %g", path, hit->score, corpus->last_score,
                      text->score);
        text->score = 0;
        corpus->last_score = hit->score;
        return 0;
    }
    fail_test("there is no file %.*s", (int)hit->path.size, hit->path.data);
}

static uint64_t compare_one(struct rig *rig, struct corpus *corpus, uint64_t *random) {
    struct clause clauses[CLAUSES_MAX] = {0};
    size_t count = 1 + min_u64(random_skewed(random, 3), CLAUSES_MAX - 1);
    char query[CLAUSES_MAX * (PHRASE_MAX + 1) * PATH_BYTES], *end = query;
    for (size_t i = 0; i < count; i++) {
        pick_words(corpus, random, &clauses[i]);
        clauses[i].is_alternative =
            i > 0 && !clauses[i - 1].is_excluded && random_one_in(random, 2);
        clauses[i].is_excluded =
            !clauses[i].is_alternative && i + 1 < count && random_one_in(random, 4);
        end = spell(&clauses[i], end);
    }
    score_all(corpus, clauses, count);
    corpus->target = random_one_in(random, 4) ? pick_text(corpus, random)->path : "";
    corpus->last_score = INFINITY;
    uint64_t hits = 0;
    for (size_t i = 0; i < corpus->count; i++)
        hits += corpus->texts[i].score > 0 && path_below(corpus, &corpus->texts[i]);
    expect_ok(rig_search(rig, query, corpus->target,
                         (struct search_request){.visit = check_hit, .context = corpus}));
    for (size_t i = 0; i < corpus->count; i++) {
        if (corpus->texts[i].score > 0 && path_below(corpus, &corpus->texts[i]))
            fail_test("%s misses %s", query, corpus->texts[i].path);
    }
    return hits;
}

uint64_t oracle_compare(struct rig *rig, uint64_t *random, int queries) {
    sweeper_finish(rig->sweeper);
    rig_catch_up(rig, false);
    struct corpus *corpus = calloc(1, sizeof *corpus);
    read_tree(rig, corpus);
    struct search_status status;
    expect_ok(search_status(rig->search, false, &status));
    expect(status.state == SEARCH_ON && status.is_current && !status.error);
    expect_equal(status.documents, corpus->documents);
    expect_equal(status.words, corpus->words);
    uint64_t hits = 0;
    for (int i = 0; i < queries; i++)
        hits += compare_one(rig, corpus, random);
    for (size_t i = 0; i < corpus->count; i++) {
        free(corpus->texts[i].bytes);
        free(corpus->texts[i].words);
    }
    free(corpus);
    return hits;
}
