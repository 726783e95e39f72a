/* Writing items that share another's value. */
#include <stdlib.h>

#include "kv/engine/engine.h"

static int locate(struct silt *db, struct share_source source, struct value_pointer *pointer) {
    struct vantage vantage = snapshot_vantage(source.at);
    int result = reader_locate(db->reader, vantage, source.key, pointer);
    view_release(vantage.view);
    return result;
}

static bool has_sharing(struct silt *db) {
    struct view *view = manifest_retain_view(db->manifest);
    bool has = view->has_sharing;
    view_release(view);
    return has;
}

int silt_batch_share(struct silt *db, struct silt_batch *batch, struct silt_key key,
                     const struct silt_snapshot *at, struct silt_key source) {
    struct value_pointer pointer;
    int result = has_sharing(db) ? locate(db, (struct share_source){at, source}, &pointer) : 0;
    if (result > 0)
        batch_add_share(batch, key, (struct share_source){at, source});
    if (result)
        return result < 0 ? result : 0;
    struct silt_value value = {0};
    result = silt_get_at(db, at, source, &value);
    if (!result)
        silt_batch_put(batch, key, value.data, value.size);
    free(value.data);
    return result;
}

static int aim(struct silt *db, struct share_source source, struct value_pointer *pointer) {
    int result = db->storage->read_only ? -EROFS : locate(db, source, pointer);
    if (result <= 0)
        return result ? result : -EINVAL;
    segment_set_shared(view_find_segment(manifest_view(db->manifest), pointer->segment), true);
    return 0;
}

int engine_aim_shares(struct silt *db, const struct silt_batch *batch) {
    const struct batch_size *size = batch_size(batch);
    int error = 0;
    for (size_t i = 0; !error && size->shares && i < size->records; i++) {
        struct share_source source;
        struct value_pointer *pointer = batch_share(batch, i, &source);
        error = pointer ? aim(db, source, pointer) : 0;
    }
    return error;
}
