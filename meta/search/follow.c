/* Following the file system. A pass lists the subjects that have changed since the cursor, and
 * compares each, as it is by then, with its document. A file that changes again is in the next
 * pass. */
#include <errno.h>

#include "meta/search/index.h"

enum { PAGE_BYTES_MAX = 2 << 20, STEP_BYTES = 256 << 10, SUBJECT_COST_BYTES = 1 << 10, FULL = 1 };

/* ---- Documents ---- */

/* Sets `number` to 0 if it has none. */
static int find_document(struct index *index, const struct place *subject, uint64_t *number,
                         struct document *document) {
    struct name_space space;
    int error = item_load(index->meta, key_of_subject(subject, &space), &index->scratch);
    struct cursor cursor = cursor_over(buffer_slice(&index->scratch));
    *number = error ? 0 : cursor_varint(&cursor);
    index->scratch.size = 0;
    if (error)
        return error == -ENOENT ? 0 : (error == -EIO ? -EUCLEAN : error);
    return liveness_has(&index->liveness, *number) ? index_load_document(index, *number, document)
                                                   : -EUCLEAN;
}

static int bury(struct index *index, uint64_t number, const struct document *document) {
    struct name_space space;
    silt_batch_delete(index->batch, key_of_number(GROUP_DOCUMENTS, number, &space));
    silt_batch_delete(index->batch, key_of_subject(&document->subject, &space));
    if (document->is_link)
        silt_batch_delete(index->batch, key_of_link(document->ino, &document->subject, &space));
    struct index_state *state = &index->state;
    state->files -= !document->is_link && state->files > 0;
    state->words -= min_u64(document->words, state->words);
    state->dead_words += document->words;
    index->has_changes = true;
    return liveness_set(&index->liveness, number, false);
}

static int bury_former(struct index *index, const struct place *subject) {
    uint64_t number;
    struct document document;
    int error = find_document(index, subject, &number, &document);
    return error || !number ? error : bury(index, number, &document);
}

/* The former version is searchable until this moment. */
static int store_document(struct index *index) {
    const struct document *document = &index->document;
    uint64_t number = index->terms.now.document;
    int error = bury_former(index, &document->subject);
    if (error || (!document->is_link && document->words == 0))
        return error;
    struct name_space space;
    if (document->is_link)
        index_put_scratch(index, key_of_link(document->ino, &document->subject, &space));
    document_encode(document, &index->scratch);
    index_put_scratch(index, key_of_number(GROUP_DOCUMENTS, number, &space));
    buffer_put_varint(&index->scratch, number);
    index_put_scratch(index, key_of_subject(&document->subject, &space));
    index->state.files += !document->is_link;
    index->state.words += document->words;
    return liveness_set(&index->liveness, number, true);
}

/* ---- Reading ---- */

static int finish_reading(struct index *index) {
    splitter_finish(&index->splitter);
    terms_drain(&index->terms);
    bool is_new = index->reading == READS_NEW;
    index->document.words = index->terms.now.position;
    index->document.stamp = index->file.stamp;
    index->reading = READS_NOTHING;
    index->liveness.unfinished = 0;
    if (is_new && index->terms.now.position == 0 && !index->document.is_link)
        index->state.next_document--; /* no posting has the number */
    return is_new ? store_document(index) : 0;
}

static int read_on(struct index *index) {
    struct slice text;
    int result = text_next(&index->file, &text);
    if (result > 0) {
        splitter_feed(&index->splitter, text);
        terms_drain(&index->terms);
        index->terms.text_bytes += text.size;
    }
    if (result == 0 || (result > 0 && index->file.offset == index->file.size))
        result = finish_reading(index);
    return result < 0 ? result : flush_to_budget(index);
}

/* Returns 1 if the subject is no longer what the document is of. */
static int open_subject(struct index *index, const struct document *document) {
    int error = text_open(&index->file, index->meta, &document->subject);
    return error == -ENOMEM ? error : error || index->file.stamp != document->stamp;
}

static int examine(struct index *index, const struct place *subject) {
    uint64_t number;
    struct document former = {0};
    index->examined++;
    int result = find_document(index, subject, &number, &former);
    if (result == 0)
        result = text_open(&index->file, index->meta, subject);
    if (result == -ENOENT)
        return number ? bury(index, number, &former) : 0;
    if (result || index->file.stamp == former.stamp)
        return result;
    if (index->state.next_document + 1 == DOCUMENT_LIMIT)
        return -EUCLEAN;
    index->document =
        (struct document){index->file.inode.home == HOME_OWN, index->file.ino, .subject = *subject};
    terms_begin_document(&index->terms, index->state.next_document++);
    index->liveness.unfinished = index->terms.now.document;
    index->reading = READS_NEW;
    return 0;
}

/* A document whose file has changed is buried. The change itself is yet to be examined. */
static int revisit(struct index *index, uint64_t number, bool reads) {
    struct document document;
    int result = index_load_document(index, number, &document);
    if (result == 0)
        result = open_subject(index, &document);
    if (result > 0 && index->is_frozen)
        return liveness_set(&index->liveness, number, false);
    if (result)
        return result < 0 ? result : bury(index, number, &document);
    if (reads) {
        terms_begin_document(&index->terms, number);
        index->reading = READS_AGAIN;
    }
    return 0;
}

static int replay_next(struct index *index) {
    uint64_t number = liveness_next(&index->liveness, index->next_to_replay);
    index->next_to_replay = min_u64(number + 1, index->replay_end);
    return number < index->replay_end ? revisit(index, number, true) : 0;
}

/* A rollback leaves no record of what it changed. So all documents, and then all files, are
 * examined. */
static int recheck_next(struct index *index) {
    uint64_t number = liveness_next(&index->liveness, index->next_to_recheck);
    index->next_to_recheck = number + 1;
    if (number < DOCUMENT_LIMIT)
        return revisit(index, number, false);
    index->next_to_recheck = index->state.cursor = 0;
    index->state.rollbacks = index->rollbacks;
    index->has_changes = true;
    return 0;
}

/* ---- Passes ---- */

static int list_subject(void *context, const struct silt_item *item) {
    struct index *index = context;
    enum item_kind kind = key_parse(item->key).kind;
    struct silt_place place = {item->key.group, item->resume};
    bool has_moved =
        place.group != index->pass_place.group || place.resume != index->pass_place.resume;
    index->pass_place = place;
    if (has_moved && index->subjects.size >= PAGE_BYTES_MAX)
        return FULL;
    if (kind == ITEM_ENTRY || kind == ITEM_INODE) {
        buffer_put_varint(&index->subjects, item->key.group);
        buffer_put_string(&index->subjects, (struct slice){item->key.name, item->key.name_size});
    }
    return buffer_error(&index->subjects);
}

static int list_page(struct index *index) {
    index->subjects.size = index->subjects_done = 0;
    int result = silt_changes(index->meta->db, NULL, index->state.cursor, index->pass_place,
                              SILT_SCAN_KEYS, list_subject, index);
    index->has_all_of_pass = result == 0;
    return result < 0 ? result : 0;
}

static int examine_next(struct index *index) {
    struct cursor cursor = cursor_over((struct slice){index->subjects.data + index->subjects_done,
                                                      index->subjects.size - index->subjects_done});
    uint64_t group = cursor_varint(&cursor);
    struct place subject = place_of(group, cursor_string(&cursor, META_NAME_MAX));
    index->subjects_done = index->subjects.size - cursor.left;
    return examine(index, &subject);
}

/* Batches are counted, since the store's list of changes may repeat deletions that are not new. */
bool follow_is_current(const struct index *index) {
    struct silt_stats stats;
    silt_stats(index->meta->db, &stats);
    return !index->next_to_recheck &&
           (stats.sequence == index->state.cursor + index->state.own_batches ||
            silt_sequence(index->meta->db) == index->state.cursor);
}

static void begin_pass(struct index *index) {
    index->pass_end = silt_sequence(index->meta->db);
    index->own_batches_before_pass = index->state.own_batches;
    index->pass_place = (struct silt_place){0};
    index->has_all_of_pass = false;
    index->is_in_pass = true;
}

static int end_pass(struct index *index) {
    index->is_in_pass = false;
    index->state.cursor = index->pass_end;
    index->state.own_batches -= index->own_batches_before_pass;
    index->has_changes = true;
    buffer_free(&index->subjects);
    index->subjects_done = 0;
    int error = index_commit(index, SILT_WRITE_FREES);
    return error ? error : silt_set_horizon(index->meta->db, index->pass_end);
}

/* Lists more subjects, or else ends the pass. Returns 0 if there is no need for one. */
static int turn_page(struct index *index) {
    if (!index->is_in_pass && follow_is_current(index))
        return 0;
    if (!index->is_in_pass)
        begin_pass(index);
    int error = index->has_all_of_pass ? end_pass(index) : list_page(index);
    return error ? error : 1;
}

/* Each phase starts with an empty batch, since a subject's document is looked up in the store. */
int follow_step(struct index *index) {
    bool replays = index_is_replaying(index), rechecks = !replays && index->next_to_recheck;
    if (!replays && index->is_frozen)
        return 0;
    if (!replays && !rechecks && index->reading == READS_NOTHING &&
        index->subjects_done == index->subjects.size)
        return turn_page(index);
    int error = 0;
    uint64_t files = index->state.files, start = index->terms.text_bytes;
    for (uint64_t cost = 0; !error && cost + index->terms.text_bytes - start < STEP_BYTES;
         cost += SUBJECT_COST_BYTES) {
        if (index->reading != READS_NOTHING)
            error = read_on(index);
        else if (replays && index_is_replaying(index))
            error = replay_next(index);
        else if (rechecks && index->next_to_recheck)
            error = recheck_next(index);
        else if (index->subjects_done < index->subjects.size)
            error = examine_next(index);
        else
            break;
    }
    if (!error)
        error =
            index_commit(index, index->state.files < files ? SILT_WRITE_FREES : SILT_WRITE_ADDS);
    return error ? error : 1;
}
