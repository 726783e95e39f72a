/* Following the file system. A pass lists the subjects that have changed since the cursor, and
 * compares each, as it is by then, with its document. A file that changes again is in the next
 * pass. */
#include <errno.h>

#include "meta/search/indexer/indexer_private.h"

enum {
    SUBJECTS_MAX_BYTES = 2 << 20,
    STEP_BYTES = 256 << 10,
    SUBJECT_COST_BYTES = 1 << 10,
    FULL = 1
};

/* ---- Documents ---- */

/* Sets `number` to 0 if it has none. */
static int find_document(struct indexer *indexer, const struct place *subject, uint64_t *number,
                         struct document *document) {
    struct name_space space;
    int error = item_load(indexer->index.meta, key_of_subject(subject, &space), &indexer->scratch);
    struct cursor cursor = cursor_over(buffer_slice(&indexer->scratch));
    *number = error ? 0 : cursor_varint(&cursor);
    indexer->scratch.size = 0;
    if (error)
        return error == -ENOENT ? 0 : (error == -EIO ? -EUCLEAN : error);
    return liveness_has(&indexer->index.liveness, *number)
               ? index_load_document(&indexer->index, *number, &indexer->scratch, document)
               : -EUCLEAN;
}

static int delete_document(struct indexer *indexer, uint64_t number,
                           const struct document *document) {
    struct name_space space;
    silt_batch_delete(indexer->batch, key_of_number(GROUP_DOCUMENTS, number, &space));
    silt_batch_delete(indexer->batch, key_of_subject(&document->subject, &space));
    if (document->is_link)
        silt_batch_delete(indexer->batch, key_of_link(document->ino, &document->subject, &space));
    struct index_state *state = &indexer->index.state;
    state->files -= !document->is_link && state->files > 0;
    state->words -= min_u64(document->words, state->words);
    state->dead_words += document->words;
    indexer->has_changes = true;
    return liveness_set(&indexer->index.liveness, number, false);
}

static int delete_former(struct indexer *indexer, const struct place *subject) {
    uint64_t number;
    struct document document;
    int error = find_document(indexer, subject, &number, &document);
    return error || !number ? error : delete_document(indexer, number, &document);
}

/* The former version is searchable until this moment. */
static int store_document(struct indexer *indexer) {
    struct index *index = &indexer->index;
    const struct document *document = &indexer->document;
    uint64_t number = index->terms.now.document;
    int error = delete_former(indexer, &document->subject);
    if (error || (!document->is_link && document->words == 0))
        return error;
    struct name_space space;
    if (document->is_link)
        indexer_put_scratch(indexer, key_of_link(document->ino, &document->subject, &space));
    document_encode(document, &indexer->scratch);
    indexer_put_scratch(indexer, key_of_number(GROUP_DOCUMENTS, number, &space));
    buffer_put_varint(&indexer->scratch, number);
    indexer_put_scratch(indexer, key_of_subject(&document->subject, &space));
    index->state.files += !document->is_link;
    index->state.words += document->words;
    return liveness_set(&index->liveness, number, true);
}

/* ---- Reading ---- */

static int finish_reading(struct indexer *indexer) {
    struct index *index = &indexer->index;
    splitter_finish(&indexer->splitter);
    terms_drain(&index->terms);
    bool is_new = indexer->reading == READS_NEW;
    indexer->document.words = index->terms.now.position;
    indexer->document.stamp = indexer->file.stamp;
    indexer->reading = READS_NOTHING;
    index->liveness.unfinished = 0;
    if (is_new && index->terms.now.position == 0 && !indexer->document.is_link)
        index->state.next_document--; /* no posting has the number */
    return is_new ? store_document(indexer) : 0;
}

static int read_on(struct indexer *indexer) {
    struct slice text;
    int result = text_next(&indexer->file, &text);
    if (result > 0) {
        splitter_feed(&indexer->splitter, text);
        terms_drain(&indexer->index.terms);
        indexer->index.terms.text_bytes += text.size;
    }
    if (result == 0 || (result > 0 && indexer->file.offset == indexer->file.size))
        result = finish_reading(indexer);
    return result < 0 ? result : flush_to_budget(indexer);
}

/* Returns 1 if the subject is no longer what the document is of. */
static int open_subject(struct indexer *indexer, const struct document *document) {
    int error = text_open(&indexer->file, indexer->index.meta, &document->subject);
    return is_unrelated_to_bytes(error) ? error : error || indexer->file.stamp != document->stamp;
}

static int examine(struct indexer *indexer, const struct place *subject) {
    struct index *index = &indexer->index;
    uint64_t number;
    struct document former = {0};
    indexer->examined++;
    int result = find_document(indexer, subject, &number, &former);
    if (result == 0)
        result = text_open(&indexer->file, index->meta, subject);
    if (result == -ENOENT)
        return number ? delete_document(indexer, number, &former) : 0;
    if (result || indexer->file.stamp == former.stamp)
        return result;
    if (index->state.next_document + 1 == DOCUMENT_LIMIT)
        return -EUCLEAN;
    indexer->document = (struct document){indexer->file.inode.home == HOME_OWN, indexer->file.ino,
                                          .subject = *subject};
    terms_begin_document(&index->terms, index->state.next_document++);
    index->liveness.unfinished = index->terms.now.document;
    indexer->reading = READS_NEW;
    return 0;
}

/* A document whose file has changed is deleted. The change itself is yet to be examined. */
static int revisit(struct indexer *indexer, uint64_t number, bool reads) {
    struct document document;
    int result = index_load_document(&indexer->index, number, &indexer->scratch, &document);
    if (result == 0)
        result = open_subject(indexer, &document);
    if (result > 0 && indexer->is_frozen)
        return liveness_set(&indexer->index.liveness, number, false);
    if (result)
        return result < 0 ? result : delete_document(indexer, number, &document);
    if (reads) {
        terms_begin_document(&indexer->index.terms, number);
        indexer->reading = READS_AGAIN;
    }
    return 0;
}

static int replay_next(struct indexer *indexer) {
    uint64_t number = liveness_next(&indexer->index.liveness, indexer->next_to_replay);
    indexer->next_to_replay = min_u64(number + 1, indexer->replay_end);
    return number < indexer->replay_end ? revisit(indexer, number, true) : 0;
}

/* A rollback leaves no record of what it changed. So all documents, and then all files, are
 * examined. */
static int recheck_next(struct indexer *indexer) {
    uint64_t number = liveness_next(&indexer->index.liveness, indexer->next_to_recheck);
    indexer->next_to_recheck = number + 1;
    if (number < DOCUMENT_LIMIT)
        return revisit(indexer, number, false);
    indexer->next_to_recheck = indexer->index.state.cursor = 0;
    indexer->index.state.rollbacks = indexer->rollbacks;
    indexer->has_changes = true;
    return 0;
}

/* ---- Passes ---- */

static int add_subject(void *context, const struct silt_item *item) {
    struct indexer *indexer = context;
    enum item_kind kind = key_parse(item->key).kind;
    struct silt_place place = {item->key.group, item->resume};
    bool has_moved =
        place.group != indexer->pass_place.group || place.resume != indexer->pass_place.resume;
    indexer->pass_place = place;
    if (has_moved && indexer->subjects.size >= SUBJECTS_MAX_BYTES)
        return FULL;
    if (kind == ITEM_ENTRY || kind == ITEM_INODE) {
        buffer_put_varint(&indexer->subjects, item->key.group);
        buffer_put_string(&indexer->subjects, (struct slice){item->key.name, item->key.name_size});
    }
    return buffer_error(&indexer->subjects);
}

static int list_subjects(struct indexer *indexer) {
    indexer->subjects.size = indexer->subjects_done = 0;
    int result = silt_changes(indexer->index.meta->db, NULL, indexer->index.state.cursor,
                              indexer->pass_place, SILT_SCAN_KEYS, add_subject, indexer);
    indexer->has_all_of_pass = result == 0;
    return result < 0 ? result : 0;
}

static int examine_next(struct indexer *indexer) {
    struct cursor cursor =
        cursor_over((struct slice){indexer->subjects.data + indexer->subjects_done,
                                   indexer->subjects.size - indexer->subjects_done});
    uint64_t group = cursor_varint(&cursor);
    struct place subject = place_of(group, cursor_string(&cursor, META_NAME_MAX));
    indexer->subjects_done = indexer->subjects.size - cursor.left;
    return examine(indexer, &subject);
}

/* Batches are counted, since the store's list of changes may repeat deletions that are not new. */
bool indexer_is_current(const struct indexer *indexer) {
    const struct index *index = &indexer->index;
    struct silt_stats stats;
    silt_stats(index->meta->db, &stats);
    return !indexer->next_to_recheck &&
           (stats.sequence == index->state.cursor + index->state.own_batches ||
            silt_sequence(index->meta->db) == index->state.cursor);
}

static void begin_pass(struct indexer *indexer) {
    indexer->pass_end = silt_sequence(indexer->index.meta->db);
    indexer->own_batches_before_pass = indexer->index.state.own_batches;
    indexer->pass_place = (struct silt_place){0};
    indexer->has_all_of_pass = false;
    indexer->is_in_pass = true;
}

static int end_pass(struct indexer *indexer) {
    indexer->is_in_pass = false;
    indexer->index.state.cursor = indexer->pass_end;
    indexer->index.state.own_batches -= indexer->own_batches_before_pass;
    indexer->has_changes = true;
    buffer_free(&indexer->subjects);
    indexer->subjects_done = 0;
    int error = indexer_commit(indexer, SILT_WRITE_FREES);
    return error ? error : silt_set_horizon(indexer->index.meta->db, indexer->pass_end);
}

/* Lists more subjects, or else ends the pass. Returns 0 if there is no need for one. */
static int advance_pass(struct indexer *indexer) {
    if (!indexer->is_in_pass && indexer_is_current(indexer))
        return 0;
    if (!indexer->is_in_pass)
        begin_pass(indexer);
    int error = indexer->has_all_of_pass ? end_pass(indexer) : list_subjects(indexer);
    return error ? error : 1;
}

/* Each phase starts with an empty batch, since a subject's document is looked up in the store. */
int indexer_step(struct indexer *indexer) {
    struct index *index = &indexer->index;
    bool replays = indexer_is_replaying(indexer), rechecks = !replays && indexer->next_to_recheck;
    if (!replays && indexer->is_frozen)
        return 0;
    if (!replays && !rechecks && indexer->reading == READS_NOTHING &&
        indexer->subjects_done == indexer->subjects.size)
        return advance_pass(indexer);
    int error = 0;
    uint64_t files = index->state.files, start = index->terms.text_bytes;
    for (uint64_t cost = 0; !error && cost + index->terms.text_bytes - start < STEP_BYTES;
         cost += SUBJECT_COST_BYTES) {
        if (indexer->reading != READS_NOTHING)
            error = read_on(indexer);
        else if (replays && indexer_is_replaying(indexer))
            error = replay_next(indexer);
        else if (rechecks && indexer->next_to_recheck)
            error = recheck_next(indexer);
        else if (indexer->subjects_done < indexer->subjects.size)
            error = examine_next(indexer);
        else
            break;
    }
    if (!error)
        error = indexer_commit(indexer,
                               index->state.files < files ? SILT_WRITE_FREES : SILT_WRITE_ADDS);
    return error ? error : 1;
}
