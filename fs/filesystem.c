/* Opening and closing the two layers together. */
#include "fs/filesystem.h"

int filesystem_open(const char *image, const struct silt_options *options, struct filesystem *fs) {
    int error = silt_open(image, options, &fs->db);
    if (error)
        return error;
    error = meta_open(fs->db, options, &fs->meta);
    if (error)
        silt_close(fs->db);
    return error;
}

int filesystem_close(struct filesystem *fs) {
    meta_close(fs->meta);
    return silt_close(fs->db);
}
