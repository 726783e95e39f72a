/* Invariants:
 * 1. There is one entry per key. An entry keeps its number and its key for life.
 * 2. Of the entries that share a position, the first is the head, and the rest are chained to it.
 * 3. Every head numbered below `hashed_count` is in the cuckoo table. Later ones, which exist only
 *    if memory for a larger table was refused, are found by search.
 * 4. `order` lists the first so many entries in sorted runs, each over twice as long as the next.
 */
#include "kv/store/log/log_index.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/index/cuckoo.h"

enum {
    RUNS_MAX = 34,
    FIRST_CAPACITY_KEYS = 64,
    QUICK_GROWTH_KEYS = 1 << 17,
    EXCERPT_STEP_KEYS = 1024,
    RADIX_BITS = 11,
    SIZE_BITS = 29
};

#define NO_ENTRY UINT32_MAX

/* Its name ends where the next entry's starts. */
struct entry {
    struct position position;
    uint32_t offset;
    uint32_t name_offset;
    uint32_t next_collision;
    uint32_t size : SIZE_BITS;
    uint32_t kind : 2;
    uint32_t is_head : 1;
};

struct log_index {
    pthread_mutex_t lock;
    _Atomic uint32_t count;
    struct buffer entries;
    struct buffer names;

    struct cuckoo cuckoo;
    uint32_t hashed_count;

    struct buffer order;
    uint32_t run_starts[RUNS_MAX + 1]; /* the last one is where the runs end */
    uint32_t run_count;
};

static struct entry *entry_at(const struct log_index *index, uint32_t number) {
    return (struct entry *)(void *)index->entries.data + number;
}

static struct key key_at(const struct log_index *index, uint32_t number) {
    const struct entry *entry = entry_at(index, number);
    size_t end = number + 1 < index->count ? entry[1].name_offset : index->names.size;
    return (struct key){entry->position,
                        {index->names.data + entry->name_offset, end - entry->name_offset}};
}

struct log_change log_index_at(const struct log_index *index, uint32_t number) {
    const struct entry *entry = entry_at(index, number);
    return (struct log_change){key_at(index, number),
                               {entry->offset, entry->size, (enum record_kind)entry->kind}};
}

void log_index_prefetch(const struct log_index *index, uint32_t number) {
    __builtin_prefetch(entry_at(index, number));
}

struct log_index *log_index_new(void) {
    struct log_index *index = calloc(1, sizeof *index);
    if (index)
        pthread_mutex_init(&index->lock, NULL);
    return index;
}

void log_index_free(struct log_index *index) {
    if (!index)
        return;
    pthread_mutex_destroy(&index->lock);
    buffer_free(&index->entries);
    buffer_free(&index->names);
    buffer_free(&index->order);
    cuckoo_free(&index->cuckoo);
    free(index);
}

uint32_t log_index_count(const struct log_index *index) {
    return index->count;
}

uint64_t log_index_memory_bytes(struct log_index *index) {
    pthread_mutex_lock(&index->lock);
    uint64_t bytes = index->entries.size + index->names.size + index->order.size +
                     cuckoo_memory_bytes(&index->cuckoo);
    pthread_mutex_unlock(&index->lock);
    return bytes;
}

/* ---- By key. These need the lock. ---- */

static uint32_t find_head(const struct log_index *index, struct position position) {
    uint32_t candidates[CUCKOO_CANDIDATES];
    uint32_t count = cuckoo_find(&index->cuckoo, position_digest(position), candidates);
    for (uint32_t i = 0; i < count; i++) {
        if (position_compare(entry_at(index, candidates[i])->position, position) == 0)
            return candidates[i];
    }
    for (uint32_t number = index->hashed_count; number < index->count; number++) {
        if (position_compare(entry_at(index, number)->position, position) == 0)
            return number;
    }
    return NO_ENTRY;
}

static uint32_t find_in_chain(const struct log_index *index, uint32_t number, struct slice name) {
    while (number != NO_ENTRY && !slice_equal(key_at(index, number).name, name))
        number = entry_at(index, number)->next_collision;
    return number;
}

static bool hash_new_entries(struct log_index *index) {
    for (; index->hashed_count < index->count; index->hashed_count++) {
        const struct entry *entry = entry_at(index, index->hashed_count);
        if (entry->is_head &&
            (index->cuckoo.bucket_count == 0 ||
             !cuckoo_insert(&index->cuckoo, position_digest(entry->position), index->hashed_count)))
            return false;
    }
    return true;
}

static bool enlarge_cuckoo(struct log_index *index) {
    uint32_t keys =
        (uint32_t)max_u64(index->count, (uint64_t)index->cuckoo.bucket_count * CUCKOO_WAYS);
    struct cuckoo larger;
    if (cuckoo_init(&larger, (keys < QUICK_GROWTH_KEYS ? 4 : 2) * keys + FIRST_CAPACITY_KEYS) != 0)
        return false;
    cuckoo_free(&index->cuckoo);
    index->cuckoo = larger;
    index->hashed_count = 0;
    return true;
}

static uint32_t add_entry(struct log_index *index, const struct key *key, uint32_t head) {
    uint32_t number = index->count;
    struct entry entry = {.position = key->position,
                          .name_offset = (uint32_t)index->names.size,

                          .next_collision = NO_ENTRY,
                          .is_head = head == NO_ENTRY};
    if (head != NO_ENTRY) {
        entry.next_collision = entry_at(index, head)->next_collision;
        entry_at(index, head)->next_collision = number;
    }
    buffer_put_bytes(&index->names, key->name.data, key->name.size);
    buffer_put_bytes(&index->entries, &entry, sizeof entry);
    assert(!index->names.failed && !index->entries.failed);
    index->count++;
    if (!hash_new_entries(index) && enlarge_cuckoo(index))
        hash_new_entries(index);
    return number;
}

int log_index_copy(struct log_index *index, const struct log_index *from) {
    if (from->count == 0)
        return 0;
    buffer_put_bytes(&index->entries, from->entries.data, from->entries.size);
    buffer_put_bytes(&index->names, from->names.data, from->names.size);
    if (index->entries.failed || index->names.failed)
        return -ENOMEM;
    index->count = from->count;
    if (enlarge_cuckoo(index))
        hash_new_entries(index);
    return 0;
}

int log_index_reserve(struct log_index *index, uint64_t count, uint64_t name_bytes) {
    pthread_mutex_lock(&index->lock);
    bool reserved = buffer_reserve(&index->entries, count * sizeof(struct entry)) &&
                    buffer_reserve(&index->names, name_bytes);
    index->entries.failed = index->names.failed = false;
    pthread_mutex_unlock(&index->lock);
    return reserved ? 0 : -ENOMEM;
}

void log_index_expect(const struct log_index *index, struct position position) {
    cuckoo_prefetch(&index->cuckoo, position_digest(position));
}

void log_index_put(struct log_index *index, const struct log_change *changes, size_t count) {
    pthread_mutex_lock(&index->lock);
    for (const struct log_change *change = changes; change < changes + count; change++) {
        uint32_t head = find_head(index, change->key.position);
        uint32_t number = find_in_chain(index, head, change->key.name);
        if (number == NO_ENTRY)
            number = add_entry(index, &change->key, head);
        struct entry *entry = entry_at(index, number);
        entry->offset = change->location.offset;
        entry->size = change->location.size & ((1U << SIZE_BITS) - 1);
        entry->kind = change->location.kind & 3U;
    }
    pthread_mutex_unlock(&index->lock);
}

void log_index_expect_find(struct log_index *index, struct position position) {
    if (index->count == 0 || pthread_mutex_trylock(&index->lock) != 0)
        return;
    log_index_expect(index, position);
    pthread_mutex_unlock(&index->lock);
}

bool log_index_find(struct log_index *index, const struct key *key, struct log_location *location) {
    if (index->count == 0)
        return false;
    pthread_mutex_lock(&index->lock);
    uint32_t number = find_in_chain(index, find_head(index, key->position), key->name);
    if (number != NO_ENTRY)
        *location = log_index_at(index, number).location;
    pthread_mutex_unlock(&index->lock);
    return number != NO_ENTRY;
}

/* The lock is let go now and then, for the writer's sake. */
struct log_index *log_index_excerpt(struct log_index *index, uint64_t offset) {
    struct log_index *excerpt = log_index_new();
    int error = excerpt ? 0 : -ENOMEM;
    for (uint32_t number = 0, count = index->count; !error && number < count;) {
        pthread_mutex_lock(&index->lock);
        for (uint64_t end = min_u64(count, number + EXCERPT_STEP_KEYS); !error && number < end;
             number++) {
            const struct entry *entry = entry_at(index, number);
            if (entry->offset < offset || entry->position.group >= SILT_LOCAL_GROUP)
                continue;
            struct log_change change = log_index_at(index, number);
            error = log_index_reserve(excerpt, 1, change.key.name.size);
            if (!error)
                log_index_put(excerpt, &change, 1);
        }
        pthread_mutex_unlock(&index->lock);
    }
    if (error)
        log_index_free(excerpt);
    return error ? NULL : excerpt;
}

/* ---- In order ---- */

static bool precedes(const struct log_index *index, uint32_t a, uint32_t b) {
    struct key first = key_at(index, a), second = key_at(index, b);
    return key_compare(&first, &second) < 0;
}

/* Merges numbers[0, middle) with numbers[middle, count). `spare` has room for `middle`. */
static void merge_runs(const struct log_index *index, uint32_t *numbers, uint32_t middle,
                       uint32_t count, uint32_t *spare) {
    memcpy(spare, numbers, middle * sizeof *numbers);
    for (uint32_t left = 0, right = middle, out = 0; left < middle; out++) {
        bool from_right = right < count && precedes(index, numbers[right], spare[left]);
        numbers[out] = from_right ? numbers[right++] : spare[left++];
    }
}

static void sort_numbers(const struct log_index *index, uint32_t *numbers, uint32_t count,
                         uint32_t *spare) {
    if (count <= 1)
        return;
    uint32_t half = count / 2;
    sort_numbers(index, numbers, half, spare);
    sort_numbers(index, numbers + half, count - half, spare);
    merge_runs(index, numbers, half, count, spare);
}

/* Each word is an entry's number under the first 32 bits in which positions differ. */
static void make_sort_words(const struct log_index *index, uint32_t count, uint64_t *words) {
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (uint32_t i = 0; i < count; i++) {
        lowest = min_u64(lowest, entry_at(index, i)->position.group);
        highest = max_u64(highest, entry_at(index, i)->position.group);
    }
    uint32_t width = bits_width(highest - lowest);
    for (uint32_t i = 0; i < count; i++) {
        struct position position = entry_at(index, i)->position;
        uint64_t prefix = width ? (position.group - lowest) << (64 - width) : 0;
        prefix |= width < 64 ? position.hash << (64 - HASH_BITS) >> width : 0;
        words[i] = prefix >> 32 << 32 | i;
    }
}

/* Returns whichever of the two arrays ends up with the words, sorted by their top halves. */
static uint64_t *radix_sort(uint64_t *words, uint64_t *spare, uint32_t count) {
    for (uint32_t shift = 32; shift < 64; shift += RADIX_BITS) {
        uint32_t starts[(1 << RADIX_BITS) + 1] = {0};
        for (uint32_t i = 0; i < count; i++)
            starts[(words[i] >> shift & bits_mask(RADIX_BITS)) + 1]++;
        for (uint32_t digit = 0; digit < 1 << RADIX_BITS; digit++)
            starts[digit + 1] += starts[digit];
        for (uint32_t i = 0; i < count; i++)
            spare[starts[words[i] >> shift & bits_mask(RADIX_BITS)]++] = words[i];
        uint64_t *sorted = spare;
        spare = words;
        words = sorted;
    }
    return words;
}

/* Comparing keys misses the processor's cache, so that is left for the few that a prefix ties. */
uint32_t *log_index_sort(const struct log_index *index) {
    uint32_t count = index->count;
    uint32_t *numbers = malloc(((size_t)count + count / 2 + 1) * sizeof *numbers);
    uint64_t *words = malloc((2 * (size_t)count + 1) * sizeof *words);
    if (!numbers || !words) {
        free(numbers);
        free(words);
        return NULL;
    }
    make_sort_words(index, count, words);
    const uint64_t *sorted = radix_sort(words, words + count, count);
    for (uint32_t start = 0, end = 0; start < count; start = end) {
        for (; end < count && sorted[end] >> 32 == sorted[start] >> 32; end++)
            numbers[end] = (uint32_t)sorted[end];
        sort_numbers(index, numbers + start, end - start, numbers + count);
    }
    free(words);
    return numbers;
}

static uint32_t *order_of(const struct log_index *index) {
    return (uint32_t *)(void *)index->order.data;
}

/* Needs the lock. */
static int update_order(struct log_index *index) {
    uint32_t *starts = index->run_starts;
    uint32_t ordered = starts[index->run_count], count = index->count;
    if (ordered == count)
        return 0;
    index->order.failed = false;
    if (!buffer_reserve(&index->order, 2 * (size_t)count * sizeof(uint32_t) - index->order.size))
        return -ENOMEM;
    index->order.size = count * sizeof(uint32_t);
    uint32_t *order = order_of(index), *spare = order + count;

    for (uint32_t number = ordered; number < count; number++)
        order[number] = number;
    sort_numbers(index, order + ordered, count - ordered, spare);
    uint32_t run = index->run_count;
    for (; run > 0 && starts[run] - starts[run - 1] <= 2 * (count - starts[run]); run--) {
        uint32_t start = starts[run - 1];
        merge_runs(index, order + start, starts[run] - start, count - start, spare);
    }
    index->run_count = run + 1;
    starts[index->run_count] = count;
    return 0;
}

/* Needs the lock. */
static uint32_t seek_in_run(const struct log_index *index, uint32_t run, const struct key *key,
                            bool exclusive) {
    uint32_t low = index->run_starts[run], high = index->run_starts[run + 1];
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        struct key candidate = key_at(index, order_of(index)[middle]);
        int order = key_compare(&candidate, key);
        if (order < 0 || (order == 0 && exclusive))
            low = middle + 1;
        else
            high = middle;
    }
    return low < index->run_starts[run + 1] ? order_of(index)[low] : NO_ENTRY;
}

int log_index_seek(struct log_index *index, const struct key *key, bool exclusive,
                   struct log_entry *entry) {
    pthread_mutex_lock(&index->lock);
    int error = update_order(index);
    uint32_t best = NO_ENTRY;
    for (uint32_t run = 0; !error && run < index->run_count; run++) {
        uint32_t number = seek_in_run(index, run, key, exclusive);
        if (number != NO_ENTRY && (best == NO_ENTRY || precedes(index, number, best)))
            best = number;
    }
    if (best != NO_ENTRY) {
        struct log_change found = log_index_at(index, best);
        memcpy(entry->name_storage, found.key.name.data, found.key.name.size);
        entry->key = (struct key){found.key.position, {entry->name_storage, found.key.name.size}};
        entry->location = found.location;
    }
    pthread_mutex_unlock(&index->lock);
    return error ? error : best != NO_ENTRY;
}
