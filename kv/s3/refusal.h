/* What a store's errors mean, as an errno and in words. */
#ifndef SILT_S3_REFUSAL_H
#define SILT_S3_REFUSAL_H

#include "kv/s3/request.h"

enum { REFUSAL_CODE_BYTES = 64, REFUSAL_MESSAGE_BYTES = 160 };

/* The fields of an Error element. All are empty if the reply has none. */
struct refusal {
    char code[REFUSAL_CODE_BYTES];
    char message[REFUSAL_MESSAGE_BYTES];
    char region[REGION_BYTES];
};

/* Takes in a child of the element, by its name. */
void refusal_note(struct refusal *refusal, const char *field, struct slice text);

/* 0, or -EBADMSG if the body is not an Error document, or -ENOMEM. */
int refusal_parse(struct slice body, struct refusal *refusal);

/* Returns an error of objects.h, or -EKEYEXPIRED, or -ETIME for a skewed clock. */
int refusal_explain(const struct refusal *refusal, const struct request *request,
                    struct reply *reply, char cause[OBJECT_CAUSE_BYTES]);

/* For a reply that no store should give. It may be a proxy's, or damaged, so this is -EAGAIN. */
int refusal_of_nonsense(const struct reply *reply, const char *fault,
                        char cause[OBJECT_CAUSE_BYTES]);

#endif
