/* Checking that the index's items decode, and that they agree with one another. */
#include "meta/search/verify.h"

#include <errno.h>
#include <stdlib.h>

#include "meta/search/index/block.h"
#include "meta/search/index/index.h"

struct verifier {
    const struct index *index;
    struct buffer block, piece, copy;
    uint64_t blocks, documents, links, files, words;
};

static int check_list(struct verifier *verifier, struct slice list, uint64_t *last) {
    verifier->copy.size = 0;
    return postings_append(&verifier->copy, last, list, NULL) &&
                   *last < verifier->index->state.next_document
               ? 0
               : -EUCLEAN;
}

static int check_entry(struct verifier *verifier, size_t range, const struct block_entry *entry) {
    int error = terms_find_range(&verifier->index->terms, entry->term) == range ? 0 : -EUCLEAN;
    uint64_t last = 0;
    for (struct cursor ids = cursor_over(entry->pieces); !error && ids.left > 0;
         verifier->blocks++) {
        uint64_t id = cursor_varint(&ids);
        error = id < verifier->index->state.next_id
                    ? index_load(verifier->index, GROUP_BLOCKS, id, &verifier->piece)
                    : -EUCLEAN;
        if (!error)
            error = check_list(verifier, buffer_slice(&verifier->piece), &last);
    }
    if (!error)
        error = check_list(verifier, entry->postings, &last);
    return error || !entry->last_document || entry->last_document == last ? error : -EUCLEAN;
}

static int check_range(struct verifier *verifier, size_t range) {
    int error = index_load(verifier->index, GROUP_BLOCKS, index_ranges(verifier->index)[range]->id,
                           &verifier->block);
    struct cursor cursor = cursor_over(buffer_slice(&verifier->block));
    struct block_context context = {0};
    for (struct block_entry entry; !error && entry_take(&cursor, &context, &entry);)
        error = check_entry(verifier, range, &entry);
    verifier->blocks++;
    return error || !cursor.failed ? error : -EUCLEAN;
}

static int check_document(struct verifier *verifier, uint64_t number) {
    struct meta *meta = verifier->index->meta;
    struct document document;
    struct name_space space;
    int error = index_load_document(verifier->index, number, &verifier->piece, &document);
    if (!error && document.is_link)
        error = silt_get(meta->db, key_of_link(document.ino, &document.subject, &space), NULL);
    if (!error)
        error = item_load(meta, key_of_subject(&document.subject, &space), &verifier->piece);
    if (error)
        return error;
    verifier->documents++;
    ++*(document.is_link ? &verifier->links : &verifier->files);
    verifier->words += document.words;
    struct cursor cursor = cursor_over(buffer_slice(&verifier->piece));
    return cursor_varint(&cursor) == number ? 0 : -EUCLEAN;
}

static int count_item(void *count, const struct silt_item *item) {
    (void)item;
    ++*(uint64_t *)count;
    return 0;
}

static int check_count(struct silt *db, uint64_t group, uint64_t groups, uint64_t expected) {
    uint64_t count = 0;
    int error = 0;
    for (uint64_t i = 0; !error && i < groups; i++)
        error = silt_scan(db, group + i, 0, SILT_SCAN_KEYS, count_item, &count);
    return error || count == expected ? error : -EUCLEAN;
}

static int check_all(struct verifier *verifier) {
    const struct index *index = verifier->index;
    struct silt *db = index->meta->db;
    int error = 0;
    for (size_t i = 0; !error && i < index_range_count(index); i++)
        error = check_range(verifier, i);
    for (uint64_t number = 0;
         !error && (number = liveness_next(&index->liveness, number)) < DOCUMENT_LIMIT; number++)
        error = check_document(verifier, number);
    if (!error)
        error = check_count(db, GROUP_BLOCKS, 1, verifier->blocks);
    if (!error)
        error = check_count(db, GROUP_DOCUMENTS, 2, 2 * verifier->documents);
    if (!error)
        error = check_count(db, GROUP_LINKS, LINK_GROUPS, verifier->links);
    return error || (verifier->files == index->state.files && verifier->words == index->state.words)
               ? error
               : -EUCLEAN;
}

/* Returns 1 if there is an index that claims to be whole. */
static int is_in_use(struct silt *db) {
    struct silt_stats stats;
    struct silt_value state = {0};
    silt_stats(db, &stats);
    int error = stats.horizon == SILT_NO_HORIZON ? -ENOENT : silt_get(db, key_of_state(), &state);
    free(state.data);
    return is_unrelated_to_bytes(error) ? error : error == -EIO || (!error && state.size > 0);
}

int search_verify(struct silt *db) {
    int error = is_in_use(db);
    if (error <= 0)
        return error;
    struct meta store = {.db = db};
    struct index index;
    struct verifier verifier = {.index = &index};
    error = index_open(&store, 1, &index);
    if (!error)
        error = check_all(&verifier);
    index_close(&index);
    buffer_free(&verifier.block);
    buffer_free(&verifier.piece);
    buffer_free(&verifier.copy);
    return error == -EIO || error == -ENOENT ? -EUCLEAN : error;
}

int search_invalidate(struct silt *db) {
    int result = is_in_use(db);
    if (result <= 0)
        return result;
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, key_of_state(), NULL, 0);
    result = silt_write(db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    return result;
}
