/* Storing, loading and checking a dictionary. Its segment has a sealed copy at either end. */
#include "kv/segment/dictionary.h"

#include <pthread.h>
#include <stdlib.h>

/* So that one stretch of damage does not reach both copies. */
enum { GAP_BYTES = 64 << 10, COPIES = 2 };

struct dictionary {
    _Atomic uint32_t references;
    uint64_t sequence;
    size_t size;
    struct decompressor *_Atomic decompressor; /* null until it is loaded; `bytes` are set first */

    pthread_mutex_t lock; /* over the rest */
    struct buffer bytes;
    struct segment *segment;
    bool has_bad_copy;
};

static struct dictionary empty = {.lock = PTHREAD_MUTEX_INITIALIZER};

struct dictionary *dictionary_empty(void) {
    return &empty;
}

static struct dictionary *allocate(size_t size, uint64_t sequence) {
    struct dictionary *dictionary = malloc(sizeof *dictionary);
    if (dictionary)
        *dictionary = (struct dictionary){
            .references = 1, .sequence = sequence, .size = size, .lock = PTHREAD_MUTEX_INITIALIZER};
    return dictionary;
}

static int adopt_bytes(struct dictionary *dictionary, struct slice bytes) {
    if (!buffer_reset(&dictionary->bytes, bytes.size))
        return -ENOMEM;
    memcpy(dictionary->bytes.data, bytes.data, bytes.size);
    dictionary->decompressor = decompressor_new(bytes);
    return dictionary->decompressor ? 0 : -ENOMEM;
}

struct dictionary *dictionary_new(struct slice bytes, uint64_t sequence) {
    if (bytes.size == 0)
        return &empty;
    struct dictionary *dictionary = allocate(bytes.size, sequence);
    if (dictionary && adopt_bytes(dictionary, bytes) == 0)
        return dictionary;
    dictionary_release(dictionary);
    return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
}

struct dictionary *dictionary_retain(struct dictionary *dictionary) {
    if (dictionary && dictionary != &empty)
        dictionary->references++;
    return dictionary;
}

void dictionary_release(struct dictionary *dictionary) {
    if (!dictionary || dictionary == &empty || --dictionary->references > 0)
        return;
    decompressor_free(dictionary->decompressor);
    buffer_free(&dictionary->bytes);
    segment_release(dictionary->segment);
    free(dictionary);
}

uint64_t dictionary_sequence(const struct dictionary *dictionary) {
    return dictionary->sequence;
}

bool dictionary_is_same(const struct dictionary *a, const struct dictionary *b) {
    return a == b || (a && b && a->segment && b->segment &&
                      segment_identity(a->segment) == segment_identity(b->segment));
}

struct segment *dictionary_retain_segment(struct dictionary *dictionary) {
    pthread_mutex_lock(&dictionary->lock);
    struct segment *segment = dictionary->segment ? segment_retain(dictionary->segment) : NULL;
    pthread_mutex_unlock(&dictionary->lock);
    return segment;
}

/* ---- Reading ---- */

static struct byte_range range_of_copy(const struct segment *segment, size_t size, size_t number) {
    uint64_t sealed_bytes = segment_seal_bytes(segment) + size;
    return (struct byte_range){number * (round_up(sealed_bytes, STORAGE_GRAIN_BYTES) + GAP_BYTES),
                               sealed_bytes};
}

/* Needs the lock. The first whole copy stays in memory. */
static int read_copy(struct dictionary *dictionary, size_t number) {
    const struct segment *segment = dictionary->segment;
    struct byte_range range = range_of_copy(segment, dictionary->size, number);
    struct buffer copy = {0};
    int error = segment_load(segment, range.offset, range.size, &copy);
    if (!error &&
        !segment_unseal(segment, range.offset, (struct structure){copy.data, copy.size, 0})) {
        segment_report_damage(segment, range.offset, "copy of a dictionary");
        error = -EBADMSG;
    }
    dictionary->has_bad_copy |= is_damage(error);
    if (!error && !dictionary->decompressor)
        error = adopt_bytes(
            dictionary, (struct slice){copy.data + segment_seal_bytes(segment), dictionary->size});
    buffer_free(&copy);
    return error;
}

int dictionary_load(struct dictionary *dictionary) {
    if (!dictionary || dictionary == &empty || dictionary->decompressor)
        return 0;
    pthread_mutex_lock(&dictionary->lock);
    int error = dictionary->decompressor ? 0 : read_copy(dictionary, 0);
    if (is_damage(error))
        error = read_copy(dictionary, 1);
    pthread_mutex_unlock(&dictionary->lock);
    return error;
}

int dictionary_decompressor(struct dictionary *dictionary, const struct decompressor **made) {
    int error = dictionary_load(dictionary);
    *made = dictionary->decompressor;
    return error;
}

int dictionary_compressor(struct dictionary *dictionary, int32_t level, struct compressor **made) {
    int error = dictionary_load(dictionary);
    *made = error ? NULL : compressor_new(buffer_slice(&dictionary->bytes), level);
    return error || *made ? error : -ENOMEM;
}

int dictionary_verify(struct dictionary *dictionary) {
    int whole = 0;
    pthread_mutex_lock(&dictionary->lock);
    for (size_t number = 0; whole >= 0 && number < COPIES; number++) {
        int error = read_copy(dictionary, number);
        whole = error && !is_damage(error) ? error : whole + !error;
    }
    pthread_mutex_unlock(&dictionary->lock);
    return whole;
}

bool dictionary_needs_repair(struct dictionary *dictionary) {
    pthread_mutex_lock(&dictionary->lock);
    bool needs = dictionary->has_bad_copy && dictionary->decompressor;
    pthread_mutex_unlock(&dictionary->lock);
    return needs;
}

/* ---- Writing ---- */

static int write_copies(const struct dictionary *dictionary, struct segment *segment) {
    struct byte_range last = range_of_copy(segment, dictionary->size, COPIES - 1);
    size_t size = last.offset + last.size;
    uint8_t *bytes = calloc(size, 1);
    if (!bytes)
        return -ENOMEM;
    for (size_t number = 0; number < COPIES; number++) {
        struct byte_range range = range_of_copy(segment, dictionary->size, number);
        uint8_t *copy = bytes + range.offset;
        memcpy(copy + segment_seal_bytes(segment), dictionary->bytes.data, dictionary->size);
        segment_seal(segment, range.offset, (struct structure){copy, range.size, 0});
    }
    int error = segment_append(segment, (struct slice){bytes, size});
    free(bytes);
    return error ? error : segment_finish(segment, size);
}

static struct segment *exchange_segment(struct dictionary *dictionary, struct segment *segment) {
    pthread_mutex_lock(&dictionary->lock);
    struct segment *former = dictionary->segment;
    dictionary->segment = segment;
    dictionary->has_bad_copy = false;
    pthread_mutex_unlock(&dictionary->lock);
    return former;
}

int dictionary_store(struct dictionary *dictionary, const struct segment_env *env,
                     struct segment **former) {
    int error = dictionary_load(dictionary);
    if (error)
        return error;
    struct segment *segment = segment_new(env);
    error = segment ? write_copies(dictionary, segment) : -ENOMEM;
    if (error)
        segment_release(segment);
    else
        *former = exchange_segment(dictionary, segment);
    return error;
}

void dictionary_restore(struct dictionary *dictionary, struct segment *former) {
    segment_release(exchange_segment(dictionary, former));
}

void dictionary_encode(const struct dictionary *dictionary, struct buffer *out) {
    buffer_put_varint(out, dictionary->size);
    buffer_put_varint(out, dictionary->sequence);
    segment_encode(dictionary->segment, out);
}

struct dictionary *dictionary_decode(const struct segment_env *env, struct cursor *cursor) {
    size_t size = cursor_bounded(cursor, DICTIONARY_MAX_BYTES);
    struct dictionary *dictionary = allocate(size, cursor_varint(cursor));
    if (dictionary && (dictionary->segment = segment_decode(env, cursor, false))) {
        struct byte_range last = range_of_copy(dictionary->segment, size, COPIES - 1);
        if (cursor_require(cursor,
                           size && last.offset + last.size == segment_size(dictionary->segment)))
            return dictionary;
    }
    dictionary_release(dictionary);
    return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
}
