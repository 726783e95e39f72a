/* Making an empty store. */
#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/engine/engine.h"

enum { DEFAULT_COMPRESSION = 1 };

int engine_check_format_options(const struct silt_format_options *options) {
    const struct silt_reporter *reporter = &options->reporter;
    if (options->label && strlen(options->label) > SILT_LABEL_MAX)
        return report(reporter, -EINVAL, "the label is longer than %d bytes", SILT_LABEL_MAX);
    if (options->compression < SILT_COMPRESS_NONE || options->compression > SILT_COMPRESS_MAX)
        return report(reporter, -EINVAL, "zstd levels run from 1 to %d", SILT_COMPRESS_MAX);
    if (options->capacity_bytes && options->capacity_bytes < SILT_CAPACITY_MIN)
        return report(reporter, -EINVAL, "the size must be at least %d MiB",
                      SILT_CAPACITY_MIN >> 20);
    return options->passphrase.data || options->passphrase.size
               ? key_slot_check(options->passphrase, options->passphrase_cost, reporter)
               : 0;
}

static int fill_root(struct storage_root *root, const struct silt_format_options *options) {
    if (options->label)
        memcpy(root->label, options->label, strlen(options->label) + 1);
    int32_t level = options->compression ? options->compression : DEFAULT_COMPRESSION;
    root->compression = level == SILT_COMPRESS_NONE ? 0 : (uint8_t)level;
    root->hash_bits =
        (uint8_t)(options->hash_bits ? min_u64(options->hash_bits, HASH_BITS) : HASH_BITS);
    root->horizon = SILT_NO_HORIZON;
    root->has_sharing = !options->without_sharing;
    store_u64(root->key, options->seed);
    return options->seed ? 0 : entropy_draw(&options->reporter, root->key, HASH_KEY_BYTES);
}

int engine_format(struct storage *storage, const struct silt_format_options *options) {
    if (!storage)
        return report(&options->reporter, -ENOMEM, "not enough memory to make it");
    struct storage_root root = {0};
    int error = engine_check_format_options(options);
    if (!error)
        error = fill_root(&root, options);
    if (!error)
        error = manifest_format(storage, options, &root);
    storage->ops->close(storage);
    return error;
}
