/* Paths are spelled at the last moment, so renaming a directory costs the index nothing. */
#include "meta/search/query/results.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/search/index/layout.h"
#include "meta/search/query/query.h"
#include "meta/search/words/text_file.h"
#include "meta/tree/path.h"

enum { LINE_MAX_BYTES = 1000, ENOUGH = 1 };

struct delivery {
    struct meta *meta;
    const struct search_request *request;
    struct path_finder finder;
    uint64_t count;
    double score;
    struct document document;

    /* The names of linked files. Many files share a group, so each group is read only once. */
    struct number_map groups_read;
    struct number_map last_links; /* from an inode to the offset of one of its names, plus one */
    struct buffer links;          /* each starts with that number for the one before */
    struct buffer chain;

    struct text_file file;
    struct splitter splitter;
    uint64_t matched; /* the words of the query up to which the text ends with their phrase */
    bool line_matches;
    uint64_t line_number;
    size_t line_size;
    uint8_t line[LINE_MAX_BYTES + 1];
};

/* ---- Lines. A phrase that runs over several counts for its last. ---- */

static void match_word(void *context, struct slice word) {
    struct delivery *delivery = context;
    const struct query *query = delivery->request->query;
    uint64_t before = delivery->matched;
    delivery->matched = 0;
    for (const struct phrase *phrase = query->phrases;
         phrase < query->phrases + query->phrase_count; phrase++) {
        for (size_t i = phrase->first;
             !phrase->is_excluded && i < (size_t)phrase->first + phrase->count; i++) {
            if ((i == phrase->first || before >> (i - 1) & 1) &&
                word_matches(word, query_word_slice(&query->words[i]), phrase->is_prefix)) {
                delivery->matched |= (uint64_t)1 << i;
                delivery->line_matches |= i + 1 == (size_t)phrase->first + phrase->count;
            }
        }
    }
}

static int end_line(struct delivery *delivery) {
    splitter_finish(&delivery->splitter);
    struct search_hit hit = {
        .line_number = ++delivery->line_number,
        .line = {delivery->line, min_u64(delivery->line_size, LINE_MAX_BYTES)}};
    while (hit.line.size > 0 && hit.line.size < delivery->line_size &&
           (delivery->line[hit.line.size] & 0xc0) == 0x80)
        hit.line.size--;
    hit.line.size -= hit.line.size > 0 && delivery->line[hit.line.size - 1] == '\r';
    int error =
        delivery->line_matches ? delivery->request->visit(delivery->request->context, &hit) : 0;
    delivery->line_matches = false;
    delivery->line_size = 0;
    return error;
}

static int read_lines(struct delivery *delivery, struct slice text) {
    int error = 0;
    for (struct cursor cursor = cursor_over(text); !error && cursor.left > 0;) {
        const uint8_t *newline = memchr(cursor.data, '\n', cursor.left);
        struct slice part =
            cursor_bytes(&cursor, newline ? (size_t)(newline - cursor.data) : cursor.left);
        size_t kept = min_u64(part.size, sizeof delivery->line - delivery->line_size);
        memcpy(delivery->line + delivery->line_size, part.data, kept);
        delivery->line_size += kept;
        splitter_feed(&delivery->splitter, part);
        cursor_bytes(&cursor, newline != NULL);
        error = newline ? end_line(delivery) : 0;
    }
    return error;
}

static int deliver_lines(struct delivery *delivery) {
    delivery->matched = delivery->line_number = 0;
    int result = text_open(&delivery->file, delivery->meta, &delivery->document.subject);
    for (struct slice text; result == 0 && (result = text_next(&delivery->file, &text)) > 0;)
        result = read_lines(delivery, text);
    return result && result != -ENOENT ? result : end_line(delivery);
}

/* ---- Names ---- */

static int deliver_path(struct delivery *delivery, struct slice path) {
    const struct search_request *request = delivery->request;
    int error = request->visit(request->context,
                               &(struct search_hit){.path = path, .score = delivery->score});
    if (!error && request->with_lines)
        error = deliver_lines(delivery);
    return error || ++delivery->count < request->limit ? error : ENOUGH;
}

/* The index may not yet know that the name has gone, or is now another file's. */
static int deliver_name(struct delivery *delivery, const struct place *place) {
    struct slice path;
    int error = path_find(&delivery->finder, place->parent, place_name(place), &path);
    if (error)
        return error == -ENOENT ? 0 : error;
    uint64_t ino;
    error = entry_identify(delivery->meta, place->parent, place_name(place), &ino);
    return error || ino != delivery->document.ino ? error : deliver_path(delivery, path);
}

static int note_link(void *context, const struct silt_item *item) {
    struct delivery *delivery = context;
    uint64_t ino;
    struct place place;
    if (key_to_link(item->key, &ino, &place)) {
        size_t offset = delivery->links.size;
        buffer_put_varint(&delivery->links, number_map_get(&delivery->last_links, ino));
        buffer_put_varint(&delivery->links, place.parent);
        buffer_put_string(&delivery->links, place_name(&place));
        number_map_set(&delivery->last_links, ino, offset + 1);
    }
    return delivery->last_links.failed ? -ENOMEM : buffer_error(&delivery->links);
}

/* Returns the link before it. */
static uint64_t take_link(const struct delivery *delivery, uint64_t link, struct place *place) {
    struct cursor cursor = cursor_over(buffer_slice(&delivery->links));
    cursor_bytes(&cursor, link - 1);
    uint64_t before = cursor_varint(&cursor), parent = cursor_varint(&cursor);
    *place = place_of(parent, cursor_string(&cursor, META_NAME_MAX));
    return before;
}

static int deliver_links(struct delivery *delivery, uint64_t ino) {
    uint64_t group = GROUP_LINKS + ino % LINK_GROUPS;
    int result = bitmap_has(&delivery->groups_read, group)
                     ? 0
                     : silt_scan(delivery->meta->db, group, 0, SILT_SCAN_KEYS, note_link, delivery);
    bitmap_add(&delivery->groups_read, group);
    struct buffer *chain = &delivery->chain;
    struct place place;
    chain->size = 0;
    for (uint64_t link = result ? 0 : number_map_get(&delivery->last_links, ino); link;
         link = take_link(delivery, link, &place))
        numbers_add(chain, link);
    if (chain->failed || delivery->groups_read.failed)
        return -ENOMEM;
    for (size_t i = numbers_count(chain); !result && i-- > 0;) {
        take_link(delivery, numbers_of(chain)[i], &place);
        result = deliver_name(delivery, &place);
    }
    return result;
}

static int deliver_document(struct delivery *delivery) {
    const struct document *document = &delivery->document;
    if (!delivery->request->is_directory)
        return document->ino == delivery->request->target
                   ? deliver_path(delivery, (struct slice){0})
                   : 0;
    return key_parse(place_key(&document->subject)).kind == ITEM_ENTRY
               ? deliver_name(delivery, &document->subject)
               : deliver_links(delivery, document->ino);
}

int results_deliver(struct meta *meta, struct slice ranked, const struct search_request *request) {
    struct delivery *delivery = calloc(1, sizeof *delivery);
    if (!delivery)
        return -ENOMEM;
    delivery->meta = meta;
    delivery->request = request;
    delivery->finder = (struct path_finder){.ancestry = {.meta = meta, .top = request->target}};
    delivery->splitter = (struct splitter){.visit = match_word, .context = delivery};
    int result = 0;
    for (struct cursor cursor = cursor_over(ranked);
         !result && request->limit > 0 && cursor.left > 0;) {
        memcpy(&delivery->score, cursor_bytes(&cursor, sizeof(double)).data, sizeof(double));
        document_decode(&cursor, &delivery->document);
        result = deliver_document(delivery);
    }
    path_finder_destroy(&delivery->finder);
    text_destroy(&delivery->file);
    number_map_free(&delivery->groups_read);
    number_map_free(&delivery->last_links);
    buffer_free(&delivery->links);
    buffer_free(&delivery->chain);
    free(delivery);
    return result < 0 ? result : 0;
}
