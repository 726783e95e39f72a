/* A disk in memory that knows which writes are not yet synced, and can fail on demand. */
#ifndef SILTFS_SIM_DISK_H
#define SILTFS_SIM_DISK_H

#include "kv/device/device.h"

enum sim_operation { SIM_READ, SIM_WRITE, SIM_SYNC, SIM_RESERVE, SIM_DISCARD, SIM_ANNOUNCE };

/* As a hook's result: pretend to succeed, and do nothing. */
enum { SIM_IGNORE = 1 };

struct sim_event {
    enum sim_operation operation;
    uint64_t offset;
    uint64_t size;
};

/* Called before each operation, with no lock held. Returns 0, SIM_IGNORE or an error to give. A
 * write that fails may still store some or all of its bytes. */
typedef int sim_hook(void *context, struct sim_event event);

struct sim_disk;

/* A growable disk is like a file on a host that has `size_bytes` free. */
struct sim_disk *sim_disk_new(uint64_t size_bytes, bool growable);
void sim_disk_free(struct sim_disk *disk);
void sim_disk_set_hook(struct sim_disk *disk, sim_hook *hook, void *context);

/* Closing the device leaves the disk as it is, unsynced writes and all. */
struct device *sim_disk_device(struct sim_disk *disk);

/* What a killed process would leave. */
struct sim_disk *sim_disk_copy(struct sim_disk *disk);

/* What power loss might leave: each unsynced change is dropped, applied out of order, torn or
 * garbled. The original is not affected. */
struct sim_disk *sim_disk_after_power_loss(struct sim_disk *disk, uint64_t *random);

/* These damage the medium itself. Spoiling leaves zeros or noise. */
void sim_disk_flip(struct sim_disk *disk, uint64_t offset, uint8_t bits);
void sim_disk_spoil(struct sim_disk *disk, uint64_t offset, uint64_t size, uint64_t *random);

/* Something else takes all that the host has free, now and whenever more is given back. */
void sim_disk_crowd_host(struct sim_disk *disk);

/* How much of its host a growable disk takes. */
uint64_t sim_disk_held_bytes(struct sim_disk *disk);

#endif
