/* libsilt. All keys are in one group, which is its hardest case. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "kv/silt.h"
#include "tests/bench/engines.h"

struct silt *bench_silt;
struct silt_options bench_silt_options = {.cache_bytes = CACHE_BYTES};

static void check(int error) {
    if (error)
        bench_die("libsilt", strerror(-error));
}

static void open_store(const char *directory) {
    char path[4096];
    snprintf(path, sizeof path, "%s/image", directory);
    int error = silt_format(path, &(struct silt_format_options){.compression = SILT_COMPRESS_NONE});
    check(error == -EEXIST ? 0 : error);
    check(silt_handle_sigbus());
    check(silt_open(path, &bench_silt_options, &bench_silt));
}

static void close_store(void) {
    check(silt_close(bench_silt));
    bench_silt = NULL;
}

static void put(const uint8_t *key, const uint8_t *value) {
    check(silt_put(bench_silt, (struct silt_key){1, key, KEY_BYTES}, value, VALUE_BYTES));
}

static bool get(const uint8_t *key, uint8_t *value) {
    static struct silt_value found;
    int error = silt_get(bench_silt, (struct silt_key){1, key, KEY_BYTES}, &found);
    if (error == -ENOENT)
        return false;
    check(error || found.size == VALUE_BYTES ? error : -EBADMSG);
    memcpy(value, found.data, VALUE_BYTES);
    return true;
}

const struct engine silt_engine = {"libsilt", open_store, close_store, put, get, NULL};
