/* A sorted array. Neighbours that lie together at their source become one. */
#include "kv/bucket/pieces.h"

#include <errno.h>

/* The index of the first piece that ends after the offset. */
static size_t search(const struct pieces *pieces, uint64_t offset) {
    size_t low = 0;
    for (size_t high = pieces_count(pieces); low < high;) {
        size_t middle = (low + high) / 2;
        if (piece_end(*pieces_at(pieces, middle)) <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct piece cut(struct piece piece, uint64_t offset, uint64_t end) {
    piece.size = min_u64(piece_end(piece), end) - offset;
    piece.source += offset - piece.offset;
    piece.offset = offset;
    return piece;
}

struct piece pieces_find(const struct pieces *pieces, uint64_t offset, uint64_t size) {
    size_t index = search(pieces, offset);
    if (index == pieces_count(pieces))
        return (struct piece){.offset = offset, .size = size};
    struct piece next = *pieces_at(pieces, index);
    if (next.offset > offset)
        return (struct piece){.offset = offset, .size = min_u64(size, next.offset - offset)};
    return cut(next, offset, offset + size);
}

/* Appends to a short list. */
static void join(struct piece *list, size_t *count, struct piece piece) {
    struct piece *last = *count ? &list[*count - 1] : NULL;
    if (last && piece_end(*last) == piece.offset && last->place == piece.place &&
        last->pack == piece.pack && last->source + last->size == piece.source)
        last->size += piece.size;
    else
        list[(*count)++] = piece;
}

int pieces_put(struct pieces *pieces, struct piece piece) {
    if (piece.size == 0)
        return 0;
    if (!buffer_reserve(&pieces->list, 2 * sizeof piece)) {
        pieces->list.failed = false;
        return -ENOMEM;
    }
    /* Those from `first` to `end` overlap it or touch it. */
    size_t count = pieces_count(pieces), first = search(pieces, max_u64(piece.offset, 1) - 1);
    size_t end = first;
    while (end < count && pieces_at(pieces, end)->offset <= piece_end(piece))
        end++;

    struct piece instead[3];
    size_t added = 0;
    const struct piece *all = pieces_at(pieces, 0);
    if (first < end && all[first].offset < piece.offset)
        join(instead, &added, cut(all[first], all[first].offset, piece.offset));
    join(instead, &added, piece);
    if (first < end && piece_end(all[end - 1]) > piece_end(piece))
        join(instead, &added, cut(all[end - 1], piece_end(piece), UINT64_MAX));

    memmove(pieces_at(pieces, first + added), all + end, (count - end) * sizeof piece);
    memcpy(pieces_at(pieces, first), instead, added * sizeof piece);
    pieces->list.size = (count - (end - first) + added) * sizeof piece;
    return 0;
}

int pieces_fill(struct pieces *pieces, struct piece piece) {
    int error = 0;
    for (uint64_t offset = piece.offset; !error && offset < piece_end(piece);) {
        struct piece found = pieces_find(pieces, offset, piece_end(piece) - offset);
        if (found.place == NOWHERE)
            error = pieces_put(pieces, cut(piece, offset, piece_end(found)));
        offset = piece_end(found);
    }
    return error;
}

void pieces_truncate(struct pieces *pieces, uint64_t size) {
    size_t count = search(pieces, size);
    if (count < pieces_count(pieces) && pieces_at(pieces, count)->offset < size) {
        struct piece *last = pieces_at(pieces, count++);
        last->size = size - last->offset;
    }
    pieces->list.size = count * sizeof(struct piece);
}

uint64_t pieces_bytes_in(const struct pieces *pieces, enum place place) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < pieces_count(pieces); i++)
        bytes += pieces_at(pieces, i)->place == place ? pieces_at(pieces, i)->size : 0;
    return bytes;
}
