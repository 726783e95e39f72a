/* All of it lies in one mapping, so that large pages can cover it and a range is dropped without a
 * call to free. A page starts with a link to the range's page before. A term's postings are a chain
 * of strips, each twice as long as the last up to a limit, and each followed by a link to the next.
 */
#include "meta/search/index/terms.h"

#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "kv/base/bits.h"
#include "kv/base/hash.h"

enum {
    POOL_PAGE_BYTES = 1024,
    LINK_BYTES = 4,
    FIRST_STRIP_BYTES = 12,
    STRIP_MAX_BYTES = 244,
    BUDGET_BYTES_PER_SLOT = 64,
    RANGE_MAX_BYTES = 2 << 20,

    /* The budget is checked between pieces of text, and not at all if nothing can be written. */
    SPARE_BYTES = 8 << 20,
    HUGE_PAGES_FROM_BYTES = 32 << 20,
};

static_assert(FIRST_STRIP_BYTES + LINK_BYTES >= WORD_SLACK_BYTES, "a term's text needs slack");

struct term {
    struct term_range *range;
    struct posting last;
    uint32_t sibling;
    uint32_t hash;
    uint32_t postings_bytes;
    uint32_t next_byte, strip_end;
    uint8_t strip_bytes;
    uint8_t size;
    uint8_t text[]; /* and then the first strip */
};

/* A slot is a term's hash over its offset, or 0. They are probed in order. */
static uint64_t *slot_at(const struct terms *terms, uint64_t index) {
    return (uint64_t *)(void *)terms->pool + (index & terms->slot_mask);
}

static struct term *term_at(const struct terms *terms, uint64_t offset) {
    return (struct term *)(void *)(terms->pool + (uint32_t)offset);
}

int terms_init(struct terms *terms, uint64_t budget_bytes, uint64_t hash_key) {
    uint64_t page_bytes = min_u64(budget_bytes + budget_bytes / 2 + SPARE_BYTES, INT32_MAX);
    terms->hash_key = hash_key;
    terms->slot_mask = bits_mask(bits_width(page_bytes / BUDGET_BYTES_PER_SLOT));
    terms->unused_page = (uint32_t)((terms->slot_mask + 1) * sizeof(uint64_t));
    terms->pool_bytes = terms->unused_page + page_bytes;
    void *pool = mmap(NULL, terms->pool_bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    terms->pool = pool == MAP_FAILED ? NULL : pool;
    if (terms->pool && budget_bytes >= HUGE_PAGES_FROM_BYTES)
        madvise(pool, terms->pool_bytes, MADV_HUGEPAGE);
    return terms->pool ? 0 : -ENOMEM;
}

void terms_destroy(struct terms *terms) {
    ranges_free(&terms->ranges);
    if (terms->pool)
        munmap(terms->pool, terms->pool_bytes);
}

/* ---- Ranges ---- */

struct term_range *ranges_extend(struct buffer *ranges) {
    struct term_range *range =
        buffer_reserve(ranges, sizeof(struct term_range *)) ? calloc(1, sizeof *range) : NULL;
    if (range)
        buffer_put_bytes(ranges, &range, sizeof(struct term_range *));
    return range;
}

void ranges_free(struct buffer *ranges) {
    for (size_t i = 0; i < ranges->size / sizeof(struct term_range *); i++)
        free(((struct term_range **)(void *)ranges->data)[i]);
    buffer_free(ranges);
}

size_t terms_find_range(const struct terms *terms, struct slice text) {
    size_t low = 0;
    for (size_t high = terms_range_count(terms); high - low > 1;) {
        size_t middle = (low + high) / 2;
        if (word_compare(range_start(terms_ranges(terms)[middle]), text) <= 0)
            low = middle;
        else
            high = middle;
    }
    return low;
}

int terms_add_ranges(struct terms *terms, const struct term_range *after, struct buffer *ranges) {
    size_t start = (terms_find_range(terms, range_start(after)) + 1) * sizeof(struct term_range *);
    size_t later_bytes = terms->ranges.size - start;
    if (ranges->size == 0 || !buffer_extend(&terms->ranges, ranges->size))
        return buffer_error(&terms->ranges);
    memmove(terms->ranges.data + start + ranges->size, terms->ranges.data + start, later_bytes);
    memcpy(terms->ranges.data + start, ranges->data, ranges->size);
    ranges->size = 0;
    return 0;
}

void terms_remove_range(struct terms *terms, struct term_range *range) {
    size_t number = terms_find_range(terms, range_start(range));
    terms->ranges.size -= sizeof(struct term_range *);
    memmove(&terms_ranges(terms)[number], &terms_ranges(terms)[number + 1],
            terms->ranges.size - number * sizeof(struct term_range *));
    free(range);
}

/* ---- Finding terms ---- */

/* These two take sixteen bytes at a time, so that for most words their loops are predicted. */
static inline uint32_t hash_of(const struct terms *terms, struct slice text) {
    uint64_t hash = terms->hash_key;
    for (size_t done = 0; done < text.size; done += 16)
        hash = hash_pair(hash ^ word_part(text, done), word_part(text, done + 8));
    return (uint32_t)hash;
}

static inline bool has_text(const struct term *term, struct slice text) {
    struct slice own = {term->text, text.size};
    uint64_t difference = term->size ^ text.size;
    for (size_t done = 0; !difference && done < text.size; done += 16)
        difference = (word_part(own, done) ^ word_part(text, done)) |
                     (word_part(own, done + 8) ^ word_part(text, done + 8));
    return !difference;
}

/* The term's slot, or else the empty one where it would go. */
static inline uint64_t *probe(const struct terms *terms, struct slice text, uint32_t hash) {
    for (uint64_t index = hash;; index++) {
        uint64_t *slot = slot_at(terms, index);
        if (*slot == 0 || (*slot >> 32 == hash && has_text(term_at(terms, *slot), text)))
            return slot;
    }
}

const struct term *terms_find(const struct terms *terms, struct slice text) {
    uint64_t slot = *probe(terms, text, hash_of(terms, text));
    return slot ? term_at(terms, slot) : NULL;
}

/* ---- Adding ---- */

static bool add_page(struct terms *terms, struct term_range *range) {
    uint32_t page = terms->free_page ? terms->free_page : terms->unused_page;
    if (page + POOL_PAGE_BYTES > terms->pool_bytes) {
        terms->lacks_memory = true;
        return false;
    }
    if (terms->free_page)
        terms->free_page = load_u32(terms->pool + page);
    else
        terms->unused_page += POOL_PAGE_BYTES;
    store_u32(terms->pool + page, range->page);
    range->page = page;
    range->page_used = alignof(struct term);
    range->bytes += POOL_PAGE_BYTES;
    terms->memory_bytes += POOL_PAGE_BYTES;
    terms->overfull = range->bytes > RANGE_MAX_BYTES ? range : terms->overfull;
    return true;
}

/* 0 if the pool is used up. */
static uint32_t allocate(struct terms *terms, struct term_range *range, size_t size) {
    size = round_up(size, alignof(struct term));
    if ((!range->page || range->page_used + size > POOL_PAGE_BYTES) && !add_page(terms, range))
        return 0;
    range->page_used += (uint32_t)size;
    return range->page + range->page_used - (uint32_t)size;
}

static uint8_t next_strip_bytes(size_t bytes) {
    return (uint8_t)min_u64(2 * bytes + LINK_BYTES, STRIP_MAX_BYTES);
}

static void put_byte(struct terms *terms, struct term *term, uint8_t byte) {
    if (term->next_byte == term->strip_end) {
        uint8_t bytes = next_strip_bytes(term->strip_bytes);
        uint32_t strip = allocate(terms, term->range, (size_t)bytes + LINK_BYTES);
        if (!strip)
            return;
        store_u32(terms->pool + term->strip_end, strip);
        term->next_byte = strip;
        term->strip_end = strip + bytes;
        term->strip_bytes = bytes;
    }
    terms->pool[term->next_byte++] = byte;
    term->postings_bytes++;
}

static void put_varint(struct terms *terms, struct term *term, uint64_t value) {
    for (; value >= 0x80; value >>= 7)
        put_byte(terms, term, (uint8_t)(value | 0x80));
    put_byte(terms, term, (uint8_t)value);
}

/* A varint of up to three bytes, with no branch. Returns its size, but stores four. */
static uint32_t store_short_varint(uint8_t *out, uint32_t value) {
    uint32_t has_second = value >= 1 << 7, has_third = value >= 1 << 14;
    store_u32(out, (value & 0x7f) | (value << 1 & 0x7f00) | (value << 2 & 0x7f0000) |
                       has_second << 7 | has_third << 15);
    return 1 + has_second + has_third;
}

/* What is stored past the end of a strip falls on its link, which is not yet set. */
static void add_posting(struct terms *terms, struct term *term) {
    struct posting last = term->last, now = terms->now;
    bool moves_on = now.document != last.document;
    uint64_t document_step = (now.document - last.document) << 1 | 1;
    uint64_t position_step = (now.position - last.position * !moves_on) << 1;
    term->last = now;
    if ((document_step | position_step) < 1 << 21) {
        uint8_t *out = terms->pool + term->next_byte;
        uint32_t room = term->strip_end - term->next_byte;
        uint32_t size = store_short_varint(out, (uint32_t)document_step) * moves_on;
        if (size < room &&
            (size += store_short_varint(out + size, (uint32_t)position_step)) <= room) {
            term->next_byte += size;
            term->postings_bytes += size;
            return;
        }
    }
    if (moves_on)
        put_varint(terms, term, document_step);
    put_varint(terms, term, position_step);
}

/* New terms tend to come in families, with a prefix in common. */
static struct term_range *range_for(struct terms *terms, struct slice text) {
    struct term_range **ranges = terms_ranges(terms);
    size_t next = terms->recent_range + 1;
    if (next >= terms_range_count(terms) || word_compare(text, range_start(ranges[next])) >= 0 ||
        word_compare(text, range_start(ranges[next - 1])) < 0)
        terms->recent_range = terms_find_range(terms, text);
    return ranges[terms->recent_range];
}

/* A word that is read again may be in its range's block already. */
static void add_term(struct terms *terms, const struct queued_word *word, uint64_t *slot) {
    struct term_range *range = range_for(terms, (struct slice){word->text, word->size});
    uint32_t text_end = (uint32_t)offsetof(struct term, text) + word->size;
    uint32_t offset = posting_precedes(terms->now, range->record.merged)
                          ? 0
                          : allocate(terms, range, text_end + FIRST_STRIP_BYTES + LINK_BYTES);
    if (!offset)
        return;
    struct term *term = term_at(terms, offset);
    *term = (struct term){range,
                          {0},
                          range->terms,
                          word->hash,
                          0,
                          offset + text_end,
                          offset + text_end + FIRST_STRIP_BYTES,
                          FIRST_STRIP_BYTES,
                          word->size};
    memcpy(term->text, word->text, word->size);
    if (!range->terms) {
        range->first_document = terms->now.document;
        range->first_text_byte = terms->document_text_byte;
    }
    range->terms = offset;
    *slot = (uint64_t)word->hash << 32 | offset;
}

void terms_drain(struct terms *terms) {
    const struct queued_word *end = terms->queue + terms->queued;
    for (const struct queued_word *word = terms->queue; word < end; word++) {
        uint64_t slot = *slot_at(terms, word->hash);
        slot = slot >> 32 == word->hash ? slot : *slot_at(terms, word->hash + 1);
        __builtin_prefetch(term_at(terms, slot));
        __builtin_prefetch(term_at(terms, slot)->text + word->size);
    }
    for (const struct queued_word *word = terms->queue; word < end; word++, terms->now.position++) {
        uint64_t *slot =
            word->size ? probe(terms, (struct slice){word->text, word->size}, word->hash) : NULL;
        if (slot && *slot == 0)
            add_term(terms, word, slot);
        if (slot && *slot)
            add_posting(terms, term_at(terms, *slot));
    }
    terms->queued = 0;
}

void terms_add_word(void *context, struct slice word) {
    struct terms *terms = context;
    struct queued_word *queued = &terms->queue[terms->queued++];
    queued->hash = hash_of(terms, word);
    queued->size = (uint8_t)word.size;
    for (size_t i = 0; i < word.size; i += WORD_SLACK_BYTES)
        memcpy(queued->text + i, word.data + i, WORD_SLACK_BYTES);
    __builtin_prefetch(slot_at(terms, queued->hash));
    if (terms->queued == TERMS_QUEUE_WORDS)
        terms_drain(terms);
}

/* ---- Reading and dropping ---- */

struct slice term_text(const struct term *term) {
    return (struct slice){term->text, term->size};
}

uint64_t term_last_document(const struct term *term) {
    return term->last.document;
}

size_t term_postings_bytes(const struct term *term) {
    return term->postings_bytes;
}

void term_postings(const struct terms *terms, const struct term *term, struct buffer *out) {
    const uint8_t *strip = term->text + term->size;
    out->size = 0;
    size_t left = term->postings_bytes;
    for (size_t bytes = FIRST_STRIP_BYTES; left > bytes; bytes = next_strip_bytes(bytes)) {
        buffer_put_bytes(out, strip, bytes);
        left -= bytes;
        strip = terms->pool + load_u32(strip + bytes);
    }
    buffer_put_bytes(out, strip, left);
}

static int compare_terms(const void *a, const void *b) {
    return word_compare(term_text(*(struct term *const *)a), term_text(*(struct term *const *)b));
}

int terms_sort(const struct terms *terms, const struct term_range *range, struct buffer *sorted) {
    for (uint32_t page = range->page; page; page = load_u32(terms->pool + page)) {
        for (size_t line = 0; line < POOL_PAGE_BYTES; line += 64)
            __builtin_prefetch(terms->pool + page + line);
    }
    for (uint32_t offset = range->terms; offset; offset = term_at(terms, offset)->sibling) {
        const struct term *term = term_at(terms, offset);
        buffer_put_bytes(sorted, &term, sizeof(struct term *));
    }
    if (sorted->size)
        qsort(sorted->data, sorted->size / sizeof(struct term *), sizeof(struct term *),
              compare_terms);
    return buffer_error(sorted);
}

/* Later slots move back into the gap, unless that would put them before their own place. */
static void empty_slot(struct terms *terms, uint32_t hash, uint32_t offset) {
    uint64_t gap = hash;
    while ((uint32_t)*slot_at(terms, gap) != offset)
        gap++;
    for (uint64_t index = gap + 1, slot; (slot = *slot_at(terms, index)) != 0; index++) {
        if (((index - (slot >> 32)) & terms->slot_mask) >= index - gap) {
            *slot_at(terms, gap) = slot;
            gap = index;
        }
    }
    *slot_at(terms, gap) = 0;
}

void terms_drop(struct terms *terms, struct term_range *range) {
    for (uint32_t offset = range->terms; offset; offset = term_at(terms, offset)->sibling)
        __builtin_prefetch(slot_at(terms, term_at(terms, offset)->hash));
    for (; range->terms; range->terms = term_at(terms, range->terms)->sibling)
        empty_slot(terms, term_at(terms, range->terms)->hash, range->terms);
    for (uint32_t page; (page = range->page) != 0; terms->free_page = page) {
        range->page = load_u32(terms->pool + page);
        store_u32(terms->pool + page, terms->free_page);
    }
    terms->memory_bytes -= range->bytes;
    terms->overfull = terms->overfull == range ? NULL : terms->overfull;
    range->bytes = 0;
}
