/* The block's encoding. */
#include "meta/search/index/block.h"

enum { SHORT_POSTINGS_BYTES = 32 };

bool entry_take(struct cursor *cursor, struct block_context *context, struct block_entry *entry) {
    if (cursor->left == 0)
        return false;
    size_t shared = cursor_bounded(cursor, context->size);
    struct slice rest = cursor_string(cursor, WORD_MAX_BYTES - shared);
    if (!cursor_require(cursor, rest.size > 0 && (shared == context->size ||
                                                  rest.data[0] > context->term[shared])))
        return false;
    memcpy(context->term + shared, rest.data, rest.size);
    context->size = shared + rest.size;
    entry->term = (struct slice){context->term, context->size};
    uint64_t head = cursor_varint(cursor);
    entry->pieces = head & 1 ? cursor_string(cursor, SIZE_MAX) : (struct slice){0};
    entry->last_document = head >> 1 > SHORT_POSTINGS_BYTES ? cursor_varint(cursor) : 0;
    entry->postings = cursor_bytes(cursor, head >> 1);
    return !cursor->failed;
}

void entry_put(struct buffer *block, struct block_context *context,
               const struct block_entry *entry) {
    size_t shared = 0;
    while (shared < context->size && shared < entry->term.size &&
           context->term[shared] == entry->term.data[shared])
        shared++;
    struct slice rest = {entry->term.data + shared, entry->term.size - shared};
    buffer_put_varint(block, shared);
    buffer_put_string(block, rest);
    buffer_put_varint(block, entry->postings.size << 1 | (entry->pieces.size > 0));
    if (entry->pieces.size)
        buffer_put_string(block, entry->pieces);
    if (entry->postings.size > SHORT_POSTINGS_BYTES)
        buffer_put_varint(block, entry->last_document);
    buffer_put_bytes(block, entry->postings.data, entry->postings.size);
    memcpy(context->term + shared, rest.data, rest.size);
    context->size = entry->term.size;
}
