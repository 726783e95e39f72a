/* The daemon stops packing when this end of the channel is closed, as it is by a signal. */
#include "tools/bulk/pack.h"

#include "tools/bulk/call.h"

/* Shortening would hold up a mount's writers. */
json_t *pack_run(const struct target *target) {
    return call_run(target, "pack", json_pack("{sb}", "shortens", target->directory_fd < 0),
                    (struct channel_sink){0});
}
