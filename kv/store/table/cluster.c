/* A cluster is pages of equal size, and a key's digest picks one, so it needs no index. An entry is
 * other bits of the digest, and the table's number. */
#include "kv/store/table/cluster.h"

#include "kv/store/table/table_private.h"

enum {
    TABLE_BITS = 6,
    WORD_BYTES = sizeof(uint32_t),
    /* Five standard deviations short of full. A page that overflows all the same says so. */
    MEAN_ENTRIES = 870,
};

/* Behind its seal a page has a count, and then this many entries. */
static size_t page_entries(size_t seal_bytes) {
    return (CLUSTER_PAGE_BYTES - seal_bytes) / WORD_BYTES - 1;
}

static struct structure page_at(uint8_t *pages, uint64_t offset) {
    return (struct structure){pages + offset, CLUSTER_PAGE_BYTES, 0};
}

static uint64_t page_of(uint64_t digest, uint64_t page_count) {
    return (digest >> 32) * page_count >> 32;
}

static uint32_t entry_of(uint64_t digest, uint64_t table) {
    return (uint32_t)(digest & ~bits_mask(TABLE_BITS)) | (uint32_t)table;
}

static void add_digests(struct buffer *all, const struct buffer *digests, uint64_t table) {
    for (size_t i = 0; i < numbers_count(digests); i++)
        numbers_add(all, (numbers_of(digests)[i] & ~bits_mask(TABLE_BITS)) | table);
    all->failed |= digests->failed;
}

static int read_digests(struct table *table, struct buffer *digests) {
    struct source *source = table_read_all(table);
    struct table_indexer indexer = {.with_filter = true};
    int result = source ? 1 : -ENOMEM;
    while (result > 0 && (result = source->next(source)) > 0)
        table_indexer_add_key(&indexer, source->record.key.position);
    if (source)
        source->close(source);
    *digests = indexer.digests;
    return result;
}

static void fill_pages(const struct buffer *all, uint8_t *pages, uint64_t page_count,
                       size_t seal_bytes) {
    memset(pages, 0, page_count * CLUSTER_PAGE_BYTES);
    for (size_t i = 0; i < numbers_count(all); i++) {
        uint64_t digest = numbers_of(all)[i];
        uint8_t *words = pages + page_of(digest, page_count) * CLUSTER_PAGE_BYTES + seal_bytes;
        size_t count = load_u32(words);
        if (count < page_entries(seal_bytes))
            store_u32(words + (1 + count) * WORD_BYTES, (uint32_t)digest);
        store_u32(words, (uint32_t)count + 1);
    }
}

/* Appends the pages, unsealed. */
static int build_pages(const struct buffer *digests, struct pile under, size_t seal_bytes,
                       struct buffer *out) {
    struct buffer all = {0};
    add_digests(&all, digests, 0);
    int error = 0;
    for (size_t i = 0; !error && i < under.count; i++) {
        struct buffer older;
        error = read_digests(under.tables[i], &older);
        add_digests(&all, &older, i + 1);
        buffer_free(&older);
    }
    uint64_t page_count = divide_up(numbers_count(&all), MEAN_ENTRIES);
    uint8_t *pages =
        error || all.failed ? NULL : buffer_extend(out, page_count * CLUSTER_PAGE_BYTES);
    if (pages)
        fill_pages(&all, pages, page_count, seal_bytes);
    buffer_free(&all);
    return error || pages ? error : -ENOMEM;
}

int cluster_build(const struct buffer *digests, struct pile under, const struct segment *segment,
                  uint64_t offset, struct buffer *out) {
    size_t start = out->size;
    int error = build_pages(digests, under, segment_seal_bytes(segment), out);
    for (size_t at = 0; !error && start + at < out->size; at += CLUSTER_PAGE_BYTES)
        segment_seal(segment, offset + at, page_at(out->data, start + at));
    return error;
}

static void note_bad_cluster(struct table *table, uint64_t offset) {
    table->has_bad_part = true;
    segment_report_damage(table->segment, offset, "cluster of filters");
}

int cluster_find(struct table *table, struct position position, uint64_t *mask) {
    struct byte_range cluster = table_part_range(table, TABLE_CLUSTER);
    uint64_t digest = position_digest(position);
    uint64_t offset =
        cluster.offset + page_of(digest, cluster.size / CLUSTER_PAGE_BYTES) * CLUSTER_PAGE_BYTES;
    uint8_t page[CLUSTER_PAGE_BYTES];
    int error = segment_read(table->segment, offset, page, sizeof page);
    if (error && !is_damage(error))
        return error;
    if (error || !segment_unseal(table->segment, offset, page_at(page, 0))) {
        note_bad_cluster(table, offset);
        return 0;
    }
    size_t seal_bytes = segment_seal_bytes(table->segment);
    uint32_t count = load_u32(page + seal_bytes), sought = entry_of(digest, 0);
    bool has_overflowed = count > page_entries(seal_bytes);
    *mask = 0;
    for (size_t i = 1; !has_overflowed && i <= count; i++) {
        uint32_t number = load_u32(page + seal_bytes + i * WORD_BYTES) ^ sought;
        *mask |= number >> TABLE_BITS ? 0 : (uint64_t)1 << number;
    }
    return !has_overflowed;
}

/* Leaves zeros for their seals, as build_pages does. */
static bool unseal_pages(const struct segment *segment, uint64_t offset, struct buffer *pages) {
    for (size_t at = 0; at < pages->size; at += CLUSTER_PAGE_BYTES) {
        if (!segment_unseal(segment, offset + at, page_at(pages->data, at)))
            return false;
        memset(pages->data + at, 0, segment_seal_bytes(segment));
    }
    return true;
}

/* Damage to the tables themselves is for others to report. */
int cluster_verify(struct pile pile) {
    struct table *table = pile.tables[0];
    struct byte_range cluster = table_part_range(table, TABLE_CLUSTER);
    struct buffer digests, expected = {0}, stored = {0};
    int error = read_digests(table, &digests);
    if (!error)
        error = build_pages(&digests, (struct pile){pile.tables + 1, pile.count - 1},
                            segment_seal_bytes(table->segment), &expected);
    if (!error) {
        error = segment_load(table->segment, cluster.offset, cluster.size, &stored);
        if (is_damage(error) ||
            (!error && !(unseal_pages(table->segment, cluster.offset, &stored) &&
                         slice_equal(buffer_slice(&stored), buffer_slice(&expected)))))
            note_bad_cluster(table, cluster.offset);
    }
    buffer_free(&digests);
    buffer_free(&expected);
    buffer_free(&stored);
    return is_damage(error) ? 0 : error;
}
