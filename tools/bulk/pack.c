/* The daemon stops packing when this end of the channel is closed, as it is by a signal. */
#include "tools/bulk/pack.h"

#include "tools/bulk/call.h"
#include "tools/print/console.h"

static int show_progress(void *context, struct slice bytes) {
    (void)context;
    static const char *const stages[] = {[SILT_PACK_COMPARING] = "step 1 of 4, finding equal data",
                                         [SILT_PACK_VALUES] = "step 2 of 4, packing large files",
                                         [SILT_PACK_TABLES] =
                                             "step 3 of 4, packing names and small files",
                                         [SILT_PACK_COMPACTING] = "step 4 of 4, compacting"};
    struct cursor cursor = cursor_over(bytes);
    uint64_t stage = cursor_bounded(&cursor, SILT_PACK_COMPACTING), done = cursor_varint(&cursor);
    console_progress(stages[stage], done, max_u64(cursor_varint(&cursor), done + 1));
    return 0;
}

/* Shortening would hold up a mount's writers. */
json_t *pack_run(const struct target *target) {
    return call_run(target, "pack", json_pack("{sb}", "shortens", target->directory_fd < 0),
                    (struct channel_sink){NULL, show_progress, NULL});
}
