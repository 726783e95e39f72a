/* Judging a reply, of which nothing is trusted. */
#ifndef SILT_S3_REPLY_H
#define SILT_S3_REPLY_H

#include "kv/s3/request.h"

/* 0 if it shows that the request was carried out. Otherwise as refusal_explain. */
int reply_judge(const struct request *request, struct reply *reply, char cause[OBJECT_CAUSE_BYTES]);

#endif
