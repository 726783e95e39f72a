/* Making a reader, and its counts. */
#include <stdlib.h>

#include "kv/engine/read/reader_private.h"

struct reader *reader_new(struct manifest *manifest, struct cache *cache) {
    struct reader *reader = malloc(sizeof *reader);
    if (reader)
        *reader =
            (struct reader){.manifest = manifest, .env = manifest_env(manifest), .cache = cache};
    return reader;
}

void reader_free(struct reader *reader) {
    free(reader);
}

struct reader_counts reader_counts(const struct reader *reader) {
    return (struct reader_counts){reader->gets, reader->cache_hits};
}
