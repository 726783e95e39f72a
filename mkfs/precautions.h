/* What is checked of a SOURCE before the first write. A refusal is explained. */
#ifndef SILTFS_PRECAUTIONS_H
#define SILTFS_PRECAUTIONS_H

#include <stdbool.h>

/* Whether formatting the image would destroy the source or part of it, or would destroy the
 * image's data for the sake of an archive that is not whole. `from` is a path, or "-" for stdin. */
bool precautions_refuse(const char *from, const char *charset, const char *image, bool overwrite);

#endif
