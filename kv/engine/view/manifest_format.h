/* The manifest's bytes: a view, as it is stored. */
#ifndef SILT_MANIFEST_FORMAT_H
#define SILT_MANIFEST_FORMAT_H

#include "kv/engine/view/view.h"

/* The view must be settled. */
void manifest_encode(const struct view *view, struct buffer *out);

/* Fills a new view. The logs are not replayed. */
int manifest_decode(struct view *view, const struct segment_env *env, struct slice bytes);

#endif
