/* Whatever file a URL leads to at the moment. Any thread may read it. */
#ifndef SILT_WEB_FILE_H
#define SILT_WEB_FILE_H

#include "kv/silt.h"
#include "kv/web/response.h"

struct web_file;

/* Makes no request. A failure other than -ENOMEM sets the cause. */
int web_file_open(const char *url, struct web_file **file, char cause[OBJECT_CAUSE_BYTES]);
void web_file_close(struct web_file *file);

/* One attempt to fill the span, as far as the file goes. Errors are those of response_judge. */
int web_file_read(struct web_file *file, struct object_call *call, struct span span,
                  struct file_version *version);

/* For answers that should have been of one version, and are not. Returns -EAGAIN. */
int web_file_keeps_changing(struct object_call *call);

/* Sets the numbers of requests and of their bytes, with redirects and failures among them. */
void web_file_count(const struct web_file *file, struct silt_bucket_stats *stats);

#endif
