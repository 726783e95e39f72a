/* Syncing during heavy writing. */
#include "kv/base/worker.h"
#include "kv/image/image_private.h"
#include "tests/support/sim_disk.h"
#include "tests/support/test.h"

static int fail_syncs(void *context, struct sim_event event) {
    (void)context;
    return event.operation == SIM_SYNC ? -EIO : 0;
}

TEST(heavy_writing_brings_a_sync_whose_failure_is_not_lost) {
    static uint8_t bytes[1 << 20];
    struct sim_disk *disk = sim_disk_new(sizeof bytes, false);
    sim_disk_set_hook(disk, fail_syncs, NULL);
    struct storage *storage = image_new(sim_disk_device(disk), (struct silt_reporter){0});
    struct image *image = image_of(storage);
    expect_ok(image_start_flusher(image));
    int written = 0;
    while (image_write(image, 0, bytes, sizeof bytes) == 0)
        written++;
    expect_that(written, >=, 4);
    worker_stop(image->flusher);
    image->flusher = NULL;
    sim_disk_set_hook(disk, NULL, NULL);
    expect_equal(image_sync(storage), -EIO);
    storage->ops->close(storage);
    sim_disk_free(disk);
}
