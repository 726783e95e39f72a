/* Spelling keys, and encoding records. */
#include "meta/search/index/layout.h"

#include "meta/search/index/liveness.h"

enum { INDEX_VERSION = 1 };

static struct buffer name_in(struct name_space *space) {
    return (struct buffer){.data = space->bytes, .capacity = sizeof space->bytes};
}

static void put_subject(struct buffer *out, const struct place *subject) {
    buffer_put_varint(out, subject->parent);
    buffer_put_string(out, place_name(subject));
}

static struct place take_subject(struct cursor *cursor) {
    uint64_t group = cursor_bounded(cursor, INO_LIMIT);
    return place_of(group, cursor_string(cursor, META_NAME_MAX));
}

struct silt_key key_of_number(uint64_t group, uint64_t number, struct name_space *space) {
    struct buffer name = name_in(space);
    buffer_put_varint(&name, number);
    return (struct silt_key){group, space->bytes, name.size};
}

struct silt_key key_of_subject(const struct place *subject, struct name_space *space) {
    struct buffer name = name_in(space);
    put_subject(&name, subject);
    return (struct silt_key){GROUP_SUBJECTS, space->bytes, name.size};
}

struct silt_key key_of_link(uint64_t ino, const struct place *subject, struct name_space *space) {
    struct buffer name = name_in(space);
    buffer_put_varint(&name, ino);
    put_subject(&name, subject);
    return (struct silt_key){GROUP_LINKS + ino % LINK_GROUPS, space->bytes, name.size};
}

bool key_to_number(struct silt_key key, uint64_t *number) {
    struct cursor cursor = cursor_over((struct slice){key.name, key.name_size});
    *number = cursor_varint(&cursor);
    return cursor_finished(&cursor);
}

bool key_to_link(struct silt_key key, uint64_t *ino, struct place *subject) {
    struct cursor cursor = cursor_over((struct slice){key.name, key.name_size});
    *ino = cursor_varint(&cursor);
    *subject = take_subject(&cursor);
    return cursor_finished(&cursor);
}

void state_encode(const struct index_state *state, struct buffer *out) {
    const uint64_t fields[] = {INDEX_VERSION,         state->cursor,        state->own_batches,
                               state->rollbacks,      state->next_document, state->next_id,
                               state->first_unmerged, state->files,         state->words,
                               state->dead_words};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        buffer_put_varint(out, fields[i]);
}

bool state_decode(struct slice bytes, struct index_state *state) {
    struct cursor cursor = cursor_over(bytes);
    cursor_require(&cursor, cursor_varint(&cursor) == INDEX_VERSION);
    uint64_t *fields[] = {&state->cursor,        &state->own_batches, &state->rollbacks,
                          &state->next_document, &state->next_id,     &state->first_unmerged,
                          &state->files,         &state->words,       &state->dead_words};
    for (size_t i = 0; i < sizeof fields / sizeof(uint64_t *); i++)
        *fields[i] = cursor_bounded(&cursor, INT64_MAX);
    return cursor_finished(&cursor) && state->next_document > 0 &&
           state->next_document < DOCUMENT_LIMIT;
}

void range_encode(const struct range_record *range, struct buffer *out) {
    buffer_put_varint(out, range->merged.document);
    buffer_put_varint(out, range->merged.position);
    buffer_put_varint(out, range->dead_words);
    buffer_put_string(out, (struct slice){range->start, range->start_size});
}

bool range_decode(struct slice bytes, struct range_record *range) {
    struct cursor cursor = cursor_over(bytes);
    range->merged.document = cursor_varint(&cursor);
    range->merged.position = cursor_varint(&cursor);
    range->dead_words = cursor_varint(&cursor);
    struct slice start = cursor_string(&cursor, WORD_MAX_BYTES);
    range->start_size = start.size;
    if (start.size)
        memcpy(range->start, start.data, start.size);
    return cursor_finished(&cursor);
}

void document_encode(const struct document *document, struct buffer *out) {
    buffer_put_u8(out, document->is_link);
    buffer_put_varint(out, document->ino);
    buffer_put_u64(out, document->stamp);
    buffer_put_varint(out, document->words);
    put_subject(out, &document->subject);
}

bool document_decode(struct cursor *cursor, struct document *document) {
    document->is_link = cursor_u8(cursor);
    document->ino = cursor_varint(cursor);
    document->stamp = cursor_u64(cursor);
    document->words = cursor_bounded(cursor, INT64_MAX);
    document->subject = take_subject(cursor);
    return !cursor->failed;
}
