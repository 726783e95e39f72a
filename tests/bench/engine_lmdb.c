/* LMDB, with one unsynced transaction for each put. It has no cache but the system's, and no
 * checksums. */
#include <lmdb.h>
#include <string.h>

#include "tests/bench/engines.h"

static MDB_env *environment;
static MDB_txn *reader;
static MDB_dbi table;

static void check(int error) {
    if (error)
        bench_die("LMDB", mdb_strerror(error));
}

static void open_store(const char *directory) {
    check(mdb_env_create(&environment));
    check(mdb_env_set_mapsize(environment, (size_t)1 << 38));
    check(mdb_env_open(environment, directory, MDB_NOSYNC | MDB_NORDAHEAD | MDB_NOTLS, 0644));
    check(mdb_txn_begin(environment, NULL, MDB_RDONLY, &reader));
    check(mdb_dbi_open(reader, NULL, 0, &table));
    mdb_txn_reset(reader);
}

static void close_store(void) {
    mdb_txn_abort(reader);
    mdb_env_close(environment);
}

static void put(const uint8_t *key, const uint8_t *value) {
    MDB_txn *writer;
    check(mdb_txn_begin(environment, NULL, 0, &writer));
    check(mdb_put(writer, table, &(MDB_val){KEY_BYTES, (void *)key},
                  &(MDB_val){VALUE_BYTES, (void *)value}, 0));
    check(mdb_txn_commit(writer));
}

static bool get(const uint8_t *key, uint8_t *value) {
    MDB_val found;
    check(mdb_txn_renew(reader));
    int error = mdb_get(reader, table, &(MDB_val){KEY_BYTES, (void *)key}, &found);
    check(error == MDB_NOTFOUND ? 0 : error);
    if (!error)
        memcpy(value, found.mv_data, VALUE_BYTES);
    mdb_txn_reset(reader);
    return !error;
}

const struct engine lmdb_engine = {"LMDB", open_store, close_store, put, get, NULL};
