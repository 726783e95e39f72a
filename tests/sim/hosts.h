/* What a host can do. Each of these is one call of the library or a few, and has it judged. Those
 * that need an open store do nothing without one. */
#ifndef SILTFS_SIM_HOSTS_H
#define SILTFS_SIM_HOSTS_H

#include "tests/sim/world.h"

struct manner {
    bool is_reader;
    bool may_not_list;
    bool takes_over;
    bool has_grace;
    bool is_durable_on_host;
    bool is_sheltered;
    const char *directory; /* for its cache, if not the host's own */
};

void host_empty_cache(struct host *host);

/* Returns whether the call succeeded, and the process has survived it. */
bool host_call(struct host *host, const char *name, int (*call)(struct silt *db));

/* For host_call: sets the process's state to what its store has. */
int host_identify(struct silt *db);

/* These two need a host with no store open. */
void host_format(struct host *host, struct manner manner);
void host_open(struct host *host, struct manner manner);

void host_close(struct host *host);
void host_kill(struct host *host);

void host_write(struct host *host);
void host_fill_cache(struct host *host);
void host_change_snapshots(struct host *host);

/* Needs an encrypted store. */
void host_change_passphrases(struct host *host);

void host_sync(struct host *host);
void host_upload(struct host *host);

/* Deletes the cache directory under its writer, once nothing is pending. */
void host_delete_cache(struct host *host);

void host_flush(struct host *host);
void host_tidy(struct host *host);
void host_compact(struct host *host);

void host_read_one(struct host *host);
void host_read_all(struct host *host);
void host_verify(struct host *host);

/* Reads the whole store on the simulation's own host, whose cache is empty or another's. */
void hosts_audit(bool verifies);

#endif
