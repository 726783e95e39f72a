/* The decoders that need no image, called directly, which is a thousand times as quick. Whatever
 * one accepts must survive being encoded and decoded again. */
#include "kv/index/cuckoo.h"
#include "kv/index/ect.h"
#include "kv/store/log/log_format.h"
#include "kv/store/table/block.h"
#include "kv/store/table/table_index.h"
#include "kv/store/value_log.h"
#include "meta/item/inode.h"
#include "meta/item/patch_list.h"
#include "meta/xattr/acl.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

static void try_inode(struct slice bytes, struct buffer *out) {
    struct inode first = {0}, second = {0};
    if (!inode_decode(bytes, &first))
        return;
    (first.home == HOME_OWN ? link_encode : inode_encode)(&first, out);
    expect(inode_decode(buffer_slice(out), &second) && slice_equal(first.data, second.data));
    expect(first.ino == second.ino && first.size == second.size && first.nlink == second.nlink);
}

static void try_small_items(struct slice bytes, struct buffer *out) {
    struct item_key key = key_parse((struct silt_key){bytes.size % 2, bytes.data, bytes.size});
    expect(key.kind == ITEM_UNKNOWN || key.name.size <= META_NAME_MAX);
    struct patch_list list;
    struct place place;
    struct counters counters;
    struct value_pointer pointer;
    if (patch_list_decode(bytes, &list))
        expect_that(list.patches[0].start + list.patches[0].size, <=, CHUNK_BYTES);
    if (place_decode(bytes, &place))
        expect_ok(entry_name_check(place_name(&place)));
    if (counters_decode(bytes, &counters))
        expect_that(counters.files, <=, counters.next_ino);
    if (value_pointer_decode(bytes, &pointer))
        expect_that(pointer.stored_bytes, <=, SILT_VALUE_MAX);
    if (acl_is_valid(bytes)) {
        buffer_put_bytes(out, bytes.data, bytes.size);
        acl_set_permissions(out, 0751);
        expect_equal(acl_permissions(buffer_slice(out)), 0751);
    }
}

static void try_records(struct slice bytes, struct buffer *out) {
    struct block_reader reader = block_reader_over(bytes);
    for (struct record record; block_next(&reader, &record);)
        record_encode(&record, out);
    expect_that(out->size, <=, bytes.size);
    struct frame frame;
    for (struct cursor cursor = cursor_over(bytes); cursor.left > 0;)
        witness_line_decode(&cursor, &frame);
}

static void try_indexes(struct slice bytes, struct buffer *out) {
    (void)out;
    struct cursor cursor = cursor_over(bytes);
    struct position position = position_decode(&cursor);
    bytes = cursor_bytes(&cursor, cursor.left);
    uint32_t count = 1 + position.group % 5000;
    expect_that(ect_rank(bytes, count, position.hash), <, count);
    cuckoo_filter_contains(bytes, position.hash);
    struct table_index index;
    if (!table_index_decode(bytes, &index))
        return;
    struct block_span span = table_index_find(&index, position);
    expect(span.count == 0 ||
           (span.likely - span.first < span.count && span.likely < index.block_count));
    table_index_block(&index, span.likely);
}

void fuzz_decoders(struct slice input) {
    static void (*const tries[])(struct slice, struct buffer *) = {try_inode, try_small_items,
                                                                   try_records, try_indexes};
    struct cursor cursor = cursor_over(input);
    struct buffer out = {0};
    int choice = cursor_u8(&cursor) % COUNT_OF(tries);
    tries[choice](cursor_bytes(&cursor, cursor.left), &out);
    buffer_free(&out);
}
