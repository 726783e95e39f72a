/* Reading a table: by key, by group, and whole. */
#include <errno.h>
#include <stdlib.h>

#include "kv/segment/segment_reader.h"
#include "kv/store/table/block.h"
#include "kv/store/table/table_private.h"

enum { RECORD_OVERHEAD_USUAL_BYTES = 6 };

struct table_source {
    struct source source;
    struct table *table;
    struct cache *cache; /* null when reading the whole table from front to back */
    struct segment_reader blocks;
    struct position from;
    struct position previous;
    bool started;
    struct loaded_part *index; /* borrowed */
    uint32_t next_block;
    uint32_t end_block;
    struct buffer bytes; /* of the block in hand */
    struct block_reader reader;
    uint64_t shrinkage; /* the block's stored size over its plain size, in 65536ths */

    uint64_t since; /* if not 0, blocks with nothing newer are passed over */
    struct buffer ages_bytes;
    struct packed_array ages;
};

static int note_damage(struct table *table, int error) {
    if (error == -EBADMSG)
        table->damaged = true;
    return error;
}

static int malformed(struct table *table, uint64_t offset) {
    segment_report_damage(table->segment, offset, "block");
    return note_damage(table, -EBADMSG);
}

/* The system caches the stored bytes, so only decompressing is worth saving, and for a get, which
 * pays for a whole block to have one record, decrypting. A damaged table is not served from the
 * cache, so that every reader sees the same damage. */
static int read_cached(struct table *table, struct cache *cache, struct byte_range block,
                       bool is_for_get, struct buffer *bytes, struct slice *plain) {
    struct key address = cache_key_of_block(segment_identity(table->segment), block.offset);
    if (table->has_cached_blocks && !table->damaged && cache_get(cache, &address, bytes)) {
        *plain = buffer_slice(bytes);
        return 0;
    }
    if (block.size > BLOCK_MAX_BYTES)
        return malformed(table, block.offset);
    int error = segment_load(table->segment, block.offset, block.size, bytes);
    if (!error)
        error = block_unpack(bytes, table->segment, block.offset, plain);
    if (!error && ((is_for_get && segment_env(table->segment)->cipher) ||
                   plain->size + block_header_bytes(table->segment) != block.size)) {
        cache_offer(cache, &address, *plain, CACHE_FOR_EVER);
        table->has_cached_blocks = true;
    }
    return note_damage(table, error);
}

static int find_block(struct table *table, struct position position, struct byte_range *block) {
    struct loaded_part *loaded;
    int error = table_borrow_part(table, TABLE_INDEX, false, &loaded);
    if (error)
        return error;
    struct block_span span = table_index_find(&loaded->index, position);
    if (span.count)
        *block = table_index_block(&loaded->index, span.likely);
    table_return_part(table, loaded);
    return span.count ? 0 : -ENOENT;
}

int table_find_group(struct table *table, uint64_t group, struct byte_range *blocks) {
    struct loaded_part *loaded;
    int error = table_borrow_part(table, TABLE_INDEX, false, &loaded);
    if (error)
        return error;
    struct block_span span = table_index_find(&loaded->index, (struct position){group, 0});
    *blocks = (struct byte_range){0};
    if (span.count) {
        struct byte_range last = table_index_block(&loaded->index, span.first + span.count - 1);
        blocks->offset = table_index_block(&loaded->index, span.first).offset;
        blocks->size = last.offset + last.size - min_u64(blocks->offset, last.offset);
    }
    table_return_part(table, loaded);
    return 0;
}

void table_announce(struct table *table, struct position position) {
    struct byte_range block;
    if (find_block(table, position, &block) == 0)
        segment_advise(table->segment, block.offset, min_u64(block.size, BLOCK_MAX_BYTES),
                       ADVICE_WILL_READ);
}

int table_get(struct table *table, struct cache *cache, const struct visibility *visibility,
              const struct key *key, struct buffer *bytes, struct record *record) {
    struct byte_range block;
    struct slice plain;
    int error = find_block(table, key->position, &block);
    if (!error)
        error = read_cached(table, cache, block, true, bytes, &plain);
    if (error)
        return error;

    error = block_find(plain, &segment_env(table->segment)->hasher, visibility, key, record);
    if (!error)
        record->stored_bytes =
            (uint32_t)((key->name.size + record->value.size + RECORD_OVERHEAD_USUAL_BYTES) *
                       block.size / plain.size);
    return error == -EBADMSG ? malformed(table, block.offset) : error;
}

static int sample_block(struct table *table, struct byte_range block, struct buffer *bytes,
                        struct samples *samples) {
    struct slice plain;
    int error =
        segment_load(table->segment, block.offset, min_u64(block.size, BLOCK_MAX_BYTES), bytes);
    if (!error)
        error = block_unpack(bytes, table->segment, block.offset, &plain);
    if (!error)
        samples_add(samples, plain);
    return is_damage(note_damage(table, error)) ? 0 : error;
}

int table_sample(struct table *table, uint64_t stride_bytes, struct samples *samples) {
    struct loaded_part *loaded;
    int error = table_borrow_part(table, TABLE_INDEX, false, &loaded);
    if (error)
        return is_damage(error) ? 0 : error;
    struct buffer bytes = {0};
    for (uint32_t number = 0; !error && number < loaded->index.block_count; number++) {
        struct byte_range block = table_index_block(&loaded->index, number);
        if (block.offset / stride_bytes != (block.offset + block.size) / stride_bytes)
            error = sample_block(table, block, &bytes, samples);
    }
    buffer_free(&bytes);
    table_return_part(table, loaded);
    return error;
}

static int read_ahead(struct table_source *self, struct byte_range block, struct slice *plain) {
    if (block.size > BLOCK_MAX_BYTES || block.offset > self->blocks.end)
        return malformed(self->table, block.offset);
    int error = segment_reader_copy(&self->blocks, block.offset, block.size, &self->bytes);
    if (error == -EIO)
        self->table->damaged = true; /* so that merges go around a bad sector */
    if (error)
        return note_damage(self->table, error);
    return note_damage(self->table,
                       block_unpack(&self->bytes, self->table->segment, block.offset, plain));
}

static int enter_block(struct table_source *self, uint32_t number) {
    struct byte_range block = table_index_block(&self->index->index, number);
    struct slice plain = {0};
    int error = self->cache
                    ? read_cached(self->table, self->cache, block, false, &self->bytes, &plain)
                    : read_ahead(self, block, &plain);
    self->reader = block_reader_over(error ? (struct slice){0} : plain);
    self->next_block = number + 1;
    self->shrinkage = (block.size << 16) / max_u64(plain.size, 1);
    return error;
}

static bool next_in_block(const struct table_source *self, struct block_reader *reader,
                          struct record *record) {
    size_t before = reader->cursor.left;
    if (!block_next(reader, record))
        return false;
    record->stored_bytes =
        (uint32_t)(((before - reader->cursor.left) * self->shrinkage + (1 << 15)) >> 16);
    const struct hasher *hasher = &segment_env(self->table->segment)->hasher;
    record->key.position.hash = hasher_hash(hasher, record->key.name);
    return true;
}

/* The trie is exact only for hashes that are present. For others it may overshoot. */
static int seek(struct table_source *self, struct block_span span) {
    for (uint32_t block = self->from.hash ? span.likely : span.first;; block--) {
        int error = enter_block(self, block);
        struct block_reader peek = self->reader;
        struct record first;
        if (error || block == span.first || !next_in_block(self, &peek, &first) ||
            position_compare(first.key.position, self->from) <= 0)
            return error;
    }
}

static int start_in_group(struct table_source *self) {
    if (position_compare(self->from, self->table->summary.last) > 0)
        return 0;
    int error = table_borrow_part(self->table, TABLE_INDEX, false, &self->index);
    if (error)
        return error;
    struct block_span span = table_index_find(&self->index->index, self->from);
    self->end_block = span.first + span.count;
    return span.count ? seek(self, span) : 0;
}

static int start_at_front(struct table_source *self) {
    int error = table_borrow_part(self->table, TABLE_INDEX, false, &self->index);
    if (error)
        return error;
    self->end_block = self->index->index.block_count;
    int result = self->since && !self->index->index.fences
                     ? table_load_ages(self->table, self->end_block, &self->ages_bytes, &self->ages)
                     : 0;
    self->since = result > 0 ? self->since : 0;
    return result < 0 ? result : 0;
}

static bool is_next_block_wanted(const struct table_source *self) {
    return !self->since ||
           self->table->summary.newest_sequence - packed_get(&self->ages, self->next_block) >
               self->since;
}

/* Going backwards, or beyond what the manifest says, is as bad as a wrong checksum. */
static bool is_in_order(struct table_source *self, struct position position) {
    bool in_order = position_compare(position, self->previous) >= 0 &&
                    position_compare(position, self->table->summary.last) <= 0;
    self->previous = in_order ? position : self->previous;
    return cursor_require(&self->reader.cursor, in_order);
}

static int next_record(struct source *source) {
    struct table_source *self = (struct table_source *)source;
    int error = 0;
    if (!self->started)
        error = self->cache ? start_in_group(self) : start_at_front(self);
    self->started = true;
    while (!error) {
        const struct position *position = &source->record.key.position;
        if (next_in_block(self, &self->reader, &source->record) && is_in_order(self, *position)) {
            if (position_compare(*position, self->from) >= 0)
                return !self->cache || position->group == self->from.group;
        } else if (self->reader.cursor.failed) {
            self->reader.cursor.failed = false;
            return malformed(self->table,
                             table_index_block(&self->index->index, self->next_block - 1).offset);
        } else if (self->next_block >= self->end_block) {
            return 0;
        } else if (is_next_block_wanted(self)) {
            error = enter_block(self, self->next_block);
        } else {
            self->next_block++;
            self->blocks.bytes.size = 0; /* so that reading ahead starts small again */
        }
    }
    return error;
}

uint32_t table_source_block(const struct source *source) {
    return ((const struct table_source *)source)->next_block - 1;
}

static void close_source(struct source *source) {
    struct table_source *self = (struct table_source *)source;
    table_return_part(self->table, self->index);
    buffer_free(&self->blocks.bytes);
    buffer_free(&self->bytes);
    buffer_free(&self->ages_bytes);
    free(self);
}

struct source *table_scan(struct table *table, struct cache *cache, struct position from) {
    struct table_source *self = malloc(sizeof *self);
    if (self)
        *self = (struct table_source){
            .source = {.next = next_record, .close = close_source},
            .table = table,
            .cache = cache,
            .blocks = {.segment = table->segment, .end = table->summary.data_bytes},
            .from = from,
            .previous = table->summary.first};
    return (struct source *)self;
}

struct source *table_read_all(struct table *table) {
    return table_scan(table, NULL, (struct position){0});
}

struct source *table_read_since(struct table *table, uint64_t since) {
    struct source *source = table_read_all(table);
    if (source)
        ((struct table_source *)source)->since = since;
    return source;
}
