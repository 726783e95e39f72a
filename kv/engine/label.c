/* Changing the label, which is one commit of the root. */
#include "kv/engine/engine.h"

/* The sync is for an image's second superblock. */
int silt_set_label(struct silt *db, const char *label) {
    if (strlen(label) > SILT_LABEL_MAX)
        return -EINVAL;
    manifest_lock_urgently(db->manifest);
    int error = manifest_may_edit(db->manifest);
    if (!error)
        error = manifest_store_label(db->manifest, label);
    if (!error)
        error = db->storage->ops->sync(db->storage);
    manifest_unlock(db->manifest);
    return error ? public_error(error) : storage_upload(db->storage, UPLOAD_CHANGES);
}
