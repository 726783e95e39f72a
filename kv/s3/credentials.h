/* Finding keys where the AWS CLI does, and again when they run out. Any thread may ask for them. */
#ifndef SILT_S3_CREDENTIALS_H
#define SILT_S3_CREDENTIALS_H

#include "kv/s3/keys.h"
#include "kv/s3/profile.h"

struct credentials;

/* The profile's source must outlive them. */
int credentials_new(const struct profile *profile, struct credentials **credentials,
                    char cause[OBJECT_CAUSE_BYTES]);
void credentials_free(struct credentials *credentials);

/* -EAGAIN if they have expired, and no others are to be had now. */
int credentials_get(struct credentials *credentials, struct object_call *call, struct keys *keys);

/* For keys that the store has refused. Returns true if it has replaced them with others. */
bool credentials_replace(struct credentials *credentials, const struct object_call *call,
                         struct keys *keys);

/* Whether they are from the environment or absent, and so will never be replaced. */
bool credentials_are_fixed(const struct credentials *credentials);

#endif
