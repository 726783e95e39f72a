/* Editing a timeline, and its encoding in the manifest. */
#include "kv/engine/view/timeline.h"

#include <errno.h>

int timeline_copy(struct timeline *to, const struct timeline *from) {
    *to = *from;
    to->snapshots = to->voids = (struct buffer){0};
    if (from->snapshots.size)
        buffer_put_bytes(&to->snapshots, from->snapshots.data, from->snapshots.size);
    if (from->voids.size)
        buffer_put_bytes(&to->voids, from->voids.data, from->voids.size);
    return to->snapshots.failed || to->voids.failed ? -ENOMEM : 0;
}

void timeline_destroy(struct timeline *timeline) {
    buffer_free(&timeline->snapshots);
    buffer_free(&timeline->voids);
}

struct silt_snapshot_info *timeline_find(const struct timeline *timeline, const char *name) {
    for (size_t i = 0; i < timeline_count(timeline); i++) {
        if (strcmp(timeline_at(timeline, i)->name, name) == 0)
            return timeline_at(timeline, i);
    }
    return NULL;
}

int timeline_add(struct timeline *timeline, const struct silt_snapshot_info *snapshot) {
    if (timeline_find(timeline, snapshot->name))
        return -EEXIST;
    if (timeline_count(timeline) == SILT_SNAPSHOTS_MAX)
        return -EMLINK;
    buffer_put_bytes(&timeline->snapshots, snapshot, sizeof *snapshot);
    return buffer_error(&timeline->snapshots);
}

void timeline_remove(struct timeline *timeline, struct silt_snapshot_info *snapshot) {
    timeline->snapshots.size -= sizeof *snapshot;
    memmove(snapshot, snapshot + 1,
            timeline->snapshots.size - (size_t)((uint8_t *)snapshot - timeline->snapshots.data));
}

int timeline_void(struct timeline *timeline, struct void_span span) {
    timeline->has_draft = false;
    struct visibility visibility = timeline_visibility(timeline, AT_LATEST);
    while (visibility.void_count > 0 &&
           visibility.voids[visibility.void_count - 1].through >= span.after)
        span.after = min_u64(span.after, visibility.voids[--visibility.void_count].after);
    timeline->voids.size = visibility.void_count * sizeof span;
    if (span.through > span.after)
        buffer_put_bytes(&timeline->voids, &span, sizeof span);
    return buffer_error(&timeline->voids);
}

uint64_t timeline_reach(const struct timeline *timeline) {
    struct visibility visibility = timeline_visibility(timeline, AT_LATEST);
    size_t count = timeline_count(timeline);
    uint64_t reach = count ? timeline_at(timeline, count - 1)->sequence : 0;
    reach = max_u64(
        reach, visibility.void_count ? visibility.voids[visibility.void_count - 1].through : 0);
    return max_u64(reach, timeline->has_draft ? timeline->draft_base : 0);
}

void timeline_encode(const struct timeline *timeline, struct buffer *out) {
    buffer_put_varint(out, timeline->rollbacks);
    buffer_put_varint(out, timeline->has_draft ? timeline->draft_base + 1 : 0);
    buffer_put_varint(out, timeline_count(timeline));
    for (size_t i = 0; i < timeline_count(timeline); i++) {
        const struct silt_snapshot_info *snapshot = timeline_at(timeline, i);
        buffer_put_string(out, slice_of_text(snapshot->name));
        buffer_put_bytes(out, snapshot->id, sizeof snapshot->id);
        buffer_put_signed(out, snapshot->seconds);
        buffer_put_varint(out, snapshot->sequence);
        buffer_put_u8(out, snapshot->is_damaged);
    }
    struct visibility visibility = timeline_visibility(timeline, AT_LATEST);
    buffer_put_varint(out, visibility.void_count);
    for (size_t i = 0; i < visibility.void_count; i++) {
        buffer_put_varint(out, visibility.voids[i].after);
        buffer_put_varint(out, visibility.voids[i].through);
        buffer_put_varint(out, visibility.voids[i].clean_segment);
    }
}

static int decode_snapshot(struct timeline *timeline, struct cursor *cursor) {
    struct silt_snapshot_info snapshot = {0};
    struct slice name = cursor_string(cursor, SILT_SNAPSHOT_NAME_MAX);
    struct slice id = cursor_bytes(cursor, sizeof snapshot.id);
    snapshot.seconds = cursor_signed(cursor);
    snapshot.sequence = cursor_bounded(cursor, INT64_MAX);
    snapshot.is_damaged = cursor_u8(cursor);
    if (!cursor_require(cursor, name.size > 0 && !memchr(name.data, 0, name.size) &&
                                    snapshot.sequence >= timeline_reach(timeline)))
        return -EBADMSG;
    memcpy(snapshot.name, name.data, name.size);
    memcpy(snapshot.id, id.data, id.size);
    buffer_put_bytes(&timeline->snapshots, &snapshot, sizeof snapshot);
    return buffer_error(&timeline->snapshots);
}

int timeline_decode(struct timeline *timeline, struct cursor *cursor) {
    timeline->rollbacks = cursor_varint(cursor);
    uint64_t draft = cursor_bounded(cursor, INT64_MAX), end = 0;
    int error = 0;
    for (uint64_t left = cursor_bounded(cursor, SILT_SNAPSHOTS_MAX); !error && left > 0; left--)
        error = decode_snapshot(timeline, cursor);
    cursor_require(cursor, draft == 0 || draft > timeline_reach(timeline));
    timeline->has_draft = draft > 0;
    timeline->draft_base = draft - timeline->has_draft;
    for (uint64_t left = cursor_varint(cursor); !error && !cursor->failed && left > 0; left--) {
        struct void_span span = {.after = cursor_varint(cursor)};
        span.through = cursor_bounded(cursor, INT64_MAX);
        span.clean_segment = cursor_varint(cursor);
        cursor_require(cursor, span.after >= end && span.through > span.after);
        end = span.through;
        buffer_put_bytes(&timeline->voids, &span, sizeof span);
        error = buffer_error(&timeline->voids);
    }
    return error || !cursor->failed ? error : -EBADMSG;
}
