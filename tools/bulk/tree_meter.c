/* The work is taken to be the files' bytes, and a fixed amount more for each. */
#include "tools/bulk/tree_meter.h"

#include "tools/bulk/call.h"
#include "tools/print/meter.h"

enum { FILE_WEIGHT_BYTES = 16 << 10 };

/* Whatever keeps it from being counted is for the work itself to report. */
void tree_meter_start(struct tree_meter *meter, const struct target *target) {
    struct call call;
    if (!meter_is_shown() ||
        !call_begin(&call, target, "du", json_pack("{sb}", "ignores_sharing", true)))
        return;
    call.is_quiet = true;
    json_t *usage = call_end(&call, (struct channel_sink){0});
    meter->total =
        answer_count(usage, "apparent_bytes") +
        (answer_count(usage, "files") + answer_count(usage, "directories")) * FILE_WEIGHT_BYTES;
    json_decref(usage);
}

static uint64_t hole_bytes(const struct member *start) {
    uint64_t bytes = start->size;
    for (struct cursor extents = cursor_over(start->data); extents.left > 0;) {
        cursor_varint(&extents);
        bytes -= cursor_varint(&extents);
    }
    return bytes;
}

void tree_meter_count(struct tree_meter *meter, const struct member *member) {
    if (!meter_is_shown())
        return;
    bool is_file = member->kind == MEMBER_WHOLE || member->kind == MEMBER_START;
    uint64_t bytes =
        member->kind == MEMBER_WHOLE || member->kind == MEMBER_PIECE ? member->data.size : 0;
    uint64_t weight = bytes + (is_file ? FILE_WEIGHT_BYTES : 0U) +
                      (member->kind == MEMBER_START ? hole_bytes(member) : 0);
    meter->done += weight;
    meter->files += is_file;
    meter->bytes += bytes;
    meter_show(
        (struct progress){meter->activity, meter->done, meter->total, meter->files, meter->bytes});
}
