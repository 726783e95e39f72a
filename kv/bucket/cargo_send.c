/* Filling packs and uploading them, a few at once. */
#include <errno.h>
#include <sys/mman.h>

#include "kv/base/error.h"
#include "kv/base/parallel.h"
#include "kv/bucket/cargo.h"
#include "kv/bucket/reading.h"

enum { UPLOAD_THREADS = 4, WAVE_PACKS = 32, BUFFER_BYTES = PACK_MAX_PAGES * PAGE_BYTES };

/* The parcels of each pack run up to the start of the next. */
struct wave {
    struct bucket *bucket;
    const struct parcel *starts[WAVE_PACKS + 1];
    uint8_t *buffers; /* one for each thread */
};

/* A pack that cannot be read stays where it is, and the round is planned again. A spool that cannot
 * be read leaves nothing to upload. */
static int gather(struct bucket *bucket, const struct parcel *parcel, uint8_t *data) {
    struct piece piece = parcel->piece;
    int error = bucket_read(bucket, parcel->segment, piece.offset, data, piece.size);
    if (!is_damage(error) && error != -ESTALE)
        return error;
    pthread_mutex_lock(&bucket->lock);
    struct pack *from = pieces_find(&parcel->segment->pieces, piece.offset, piece.size).pack;
    if (from)
        from->is_unreadable = true;
    pthread_mutex_unlock(&bucket->lock);
    return from ? -EAGAIN : bucket_fail(bucket);
}

/* Nobody else can have the name, so if it is taken, an earlier attempt has arrived. */
static int upload_pack(void *context, size_t number, size_t thread) {
    const struct wave *wave = context;
    struct bucket *bucket = wave->bucket;
    const struct parcel *first = wave->starts[number], *end = wave->starts[number + 1];
    struct pack_ref pack = first->piece.pack->ref;
    struct pages pages = pages_around(pack, 0, pack.size);
    uint8_t *bytes = wave->buffers + thread * BUFFER_BYTES;
    int error = 0;
    for (const struct parcel *parcel = first; !error && parcel < end; parcel++)
        error = gather(bucket, parcel, bytes + parcel->piece.source);
    if (error)
        return error;
    pack_seal(pack, bytes);
    error = remote_create(bucket->remote, name_of_pack(pack.id).text,
                          (struct slice){bytes, pages_stored_size(pages)});
    if (error && error != -EEXIST)
        return error;
    copies_write(&bucket->copies, pages, bytes);

    error = 0;
    pthread_mutex_lock(&bucket->lock);
    for (const struct parcel *parcel = first; !error && parcel < end; parcel++) {
        struct bucket_segment *segment = parcel->segment;
        error = pieces_put(&segment->pieces, parcel->piece);
        if (segment->literals.size && pieces_bytes_in(&segment->pieces, IN_COMMIT) == 0)
            buffer_free(&segment->literals);
    }
    pthread_mutex_unlock(&bucket->lock);
    return error;
}

/* The buffers are mapped, since malloc would keep them in the arena of each thread that ever had
 * one. */
static int send_wave(struct wave *wave, size_t count) {
    size_t threads = wave->bucket->settings.has_threads ? min_u64(count, UPLOAD_THREADS) : 1;
    wave->buffers = mmap(NULL, threads * BUFFER_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (wave->buffers == MAP_FAILED)
        return -ENOMEM;
    int error = parallel_run(upload_pack, wave, count, threads);
    munmap(wave->buffers, threads * BUFFER_BYTES);
    return error;
}

static int take_literals(struct bucket *bucket, struct cargo *cargo) {
    struct buffer bytes = {0};
    int error = 0;
    for (; !error && cargo->sent < cargo_count(cargo); cargo->sent++) {
        const struct parcel *parcel = &cargo_parcels(cargo)[cargo->sent];
        error =
            buffer_reset(&bytes, parcel->piece.size) ? gather(bucket, parcel, bytes.data) : -ENOMEM;
        pthread_mutex_lock(&bucket->lock);
        if (!error)
            error = bucket_segment_put_literal(parcel->segment, parcel->piece.offset,
                                               buffer_slice(&bytes), true);
        pthread_mutex_unlock(&bucket->lock);
    }
    buffer_free(&bytes);
    return error;
}

int cargo_send_some(struct bucket *bucket, struct cargo *cargo) {
    const struct parcel *next = cargo_parcels(cargo) + cargo->sent;
    const struct parcel *end = cargo_parcels(cargo) + cargo_count(cargo);
    struct wave wave = {bucket, {next}, NULL};
    size_t count = 0;
    while (count < WAVE_PACKS && next < end && next->piece.pack) {
        for (const struct pack *pack = next->piece.pack; next < end && next->piece.pack == pack;)
            next++;
        wave.starts[++count] = next;
    }
    if (count == 0)
        return take_literals(bucket, cargo);
    cargo->sent = (size_t)(next - cargo_parcels(cargo));
    return send_wave(&wave, count);
}
