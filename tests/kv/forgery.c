/* In a bucket, encrypted bytes are found by searching for them, since no two are alike. */
#include "tests/kv/forgery.h"

#include "kv/bucket/commit.h"
#include "kv/bucket/pack.h"
#include "kv/image/image.h"

static int note_read(void *last, struct sim_event event) {
    if (event.operation == SIM_READ)
        *(struct sim_event *)last = event;
    return 0;
}

struct spot spot_read(struct medium medium, const struct storage_segment *segment, uint64_t offset,
                      uint64_t size) {
    struct spot spot = {.segment = segment->id, .offset = offset};
    struct sim_event read = {0};
    expect(buffer_extend(&spot.bytes, size));
    if (medium.disk)
        sim_disk_set_hook(medium.disk, note_read, &read);
    expect_ok(segment->storage->ops->read(segment, offset, spot.bytes.data, size));
    if (medium.disk)
        sim_disk_set_hook(medium.disk, NULL, NULL);
    spot.disk_offset = read.size == size ? read.offset : 0;
    return spot;
}

static void write_disk(struct sim_disk *disk, uint64_t offset, struct slice bytes) {
    struct device *device = sim_disk_device(disk);
    expect_ok(device->ops->write(device, offset, bytes.data, bytes.size));
}

/* ---- Objects ---- */

/* The commit's body then lies in `bytes`. False if the object is no commit. */
static bool open_commit(const struct sim_object *object, struct buffer *bytes,
                        struct commit *commit) {
    uint64_t number;
    if (!name_parse_commit(object->name, &number))
        return false;
    buffer_reset(bytes, 0);
    buffer_put_bytes(bytes, object->bytes.data, object->bytes.size);
    expect_ok(commit_decode(bytes, number, commit));
    return true;
}

static void put_commit(struct sim_objects *objects, const struct commit *commit) {
    struct buffer bytes = {0};
    expect_ok(commit_encode(commit, &bytes));
    sim_objects_put(objects, name_of_commit(commit->number).text, buffer_slice(&bytes));
    buffer_free(&bytes);
}

static bool substitute(uint8_t *data, size_t size, const struct spot *spot, struct slice bytes) {
    uint8_t *found = memmem(data, size, spot->bytes.data, spot->bytes.size);
    if (found)
        memcpy(found, bytes.data, bytes.size);
    return found;
}

static bool forge_in_commit(struct sim_objects *objects, size_t index, const struct spot *spot,
                            struct slice bytes) {
    struct buffer plain = {0};
    struct commit commit;
    bool is_there = open_commit(sim_objects_at(objects, index), &plain, &commit) &&
                    substitute(plain.data, plain.size, spot, bytes);
    if (is_there)
        put_commit(objects, &commit);
    buffer_free(&plain);
    return is_there;
}

static bool forge_in_pack(struct sim_objects *objects, size_t index, const struct spot *spot,
                          struct slice bytes) {
    const struct sim_object *object = sim_objects_at(objects, index);
    size_t size = object->bytes.size;
    struct pack_ref pack = {.size = size - divide_up(size, PAGE_BYTES) * CHECKSUM_BYTES};
    if (!name_parse_pack(object->name, &pack.id))
        return false;
    uint8_t *plain = malloc(size);
    expect(plain);
    pages_extract(pages_around(pack, 0, pack.size), object->bytes.data, 0, plain, pack.size);
    bool is_there = substitute(plain, pack.size, spot, bytes);
    if (is_there) {
        pack_seal(pack, plain);
        sim_objects_put(objects, name_of_pack(pack.id).text, (struct slice){plain, size});
    }
    free(plain);
    return is_there;
}

void forge_spot(struct medium medium, const struct spot *spot, struct slice bytes) {
    bytes.size = min_u64(bytes.size, spot->bytes.size);
    if (medium.disk) {
        expect(spot->disk_offset);
        write_disk(medium.disk, spot->disk_offset, bytes);
        return;
    }
    int count = 0;
    for (size_t i = 0; i < sim_objects_count(medium.objects); i++)
        count += forge_in_commit(medium.objects, i, spot, bytes) ||
                 forge_in_pack(medium.objects, i, spot, bytes);
    expect_that(count, >, 0);
}

/* ---- Roots ---- */

struct root_commit {
    struct buffer bytes;
    struct commit commit;
    struct bucket_root root;
    struct cursor rest;
};

static struct root_commit newest_root(struct sim_objects *objects) {
    struct root_commit found = {0};
    for (size_t i = 0; !open_commit(sim_objects_at(objects, i), &found.bytes, &found.commit) ||
                       found.commit.kind != COMMIT_ROOT;)
        expect_that(++i, <, sim_objects_count(objects));
    found.rest = cursor_over(found.commit.body);
    expect_ok(bucket_root_decode(&found.rest, &found.root));
    return found;
}

static void put_root(struct sim_objects *objects, struct root_commit *edited) {
    struct buffer body = {0};
    bucket_root_encode(&edited->root, &body);
    buffer_put_bytes(&body, edited->rest.data, edited->rest.left);
    edited->commit.body = buffer_slice(&body);
    put_commit(objects, &edited->commit);
    buffer_free(&body);
    buffer_free(&edited->bytes);
    buffer_free(&edited->root.manifest);
}

static struct superblock superblock_of(struct sim_disk *disk) {
    struct superblock superblock;
    expect_ok(superblock_read(sim_disk_device(disk), &(struct silt_reporter){0}, &superblock,
                              &(struct superblock_copies){0}));
    return superblock;
}

struct storage_root stored_root(struct medium medium) {
    if (medium.disk)
        return superblock_of(medium.disk).root;
    struct root_commit found = newest_root(medium.objects);
    buffer_free(&found.bytes);
    buffer_free(&found.root.manifest);
    return found.root.settings;
}

void forge_root(struct medium medium, const struct storage_root *root) {
    if (medium.objects) {
        struct root_commit found = newest_root(medium.objects);
        found.root.settings = *root;
        put_root(medium.objects, &found);
        return;
    }
    struct superblock superblock = superblock_of(medium.disk);
    uint8_t bytes[SUPERBLOCK_BYTES];
    superblock.root = *root;
    superblock_encode(&superblock, bytes);
    for (uint64_t i = 0; i < SUPERBLOCK_COPIES; i++)
        write_disk(medium.disk, i * COPY_DISTANCE_BYTES, (struct slice){bytes, sizeof bytes});
}

static int keep_manifest(void *kept, const struct storage_root *root, struct slice manifest) {
    (void)root;
    buffer_put_bytes(kept, manifest.data, manifest.size);
    return buffer_error(kept);
}

static struct storage *load_image(struct sim_disk *disk, struct buffer *manifest) {
    struct storage *storage = image_new(sim_disk_device(disk), (struct silt_reporter){0});
    expect(storage);
    expect_ok(storage->ops->load(storage, keep_manifest, manifest));
    return storage;
}

struct buffer stored_manifest(struct medium medium) {
    if (medium.objects) {
        struct root_commit found = newest_root(medium.objects);
        buffer_free(&found.bytes);
        return found.root.manifest;
    }
    struct buffer manifest = {0};
    struct storage *storage = load_image(medium.disk, &manifest);
    storage->ops->close(storage);
    return manifest;
}

static void forge_image_manifest(struct medium medium, struct slice manifest) {
    struct buffer old = {0};
    struct storage *storage = load_image(medium.disk, &old);
    expect_equal(manifest.size, old.size);
    const struct superblock *superblock = image_superblock(image_of(storage));
    const struct storage_segment *segment = image_manifest(image_of(storage));
    uint64_t size = cursor_varint(
        &(struct cursor){superblock->manifest_address, superblock->manifest_address_size, false});
    const uint64_t offsets[] = {0, segment->size - size};
    for (int i = 0; i < COUNT_OF(offsets); i++) {
        struct spot copy = spot_read(medium, segment, offsets[i], size);
        memcpy(copy.bytes.data + size - manifest.size, manifest.data, manifest.size);
        checksum_seal(
            copy.bytes.data, size,
            storage_salt_at(storage_root_salt(&superblock->root), segment->id, offsets[i]));
        forge_spot(medium, &copy, buffer_slice(&copy.bytes));
        buffer_free(&copy.bytes);
    }
    storage->ops->close(storage);
    buffer_free(&old);
}

void forge_manifest(struct medium medium, struct slice manifest) {
    if (medium.disk) {
        forge_image_manifest(medium, manifest);
        return;
    }
    struct root_commit found = newest_root(medium.objects);
    buffer_reset(&found.root.manifest, 0);
    buffer_put_bytes(&found.root.manifest, manifest.data, manifest.size);
    put_root(medium.objects, &found);
}
