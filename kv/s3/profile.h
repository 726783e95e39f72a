/* One profile of the AWS CLI, from its config and credentials files. */
#ifndef SILT_S3_PROFILE_H
#define SILT_S3_PROFILE_H

#include "kv/objects/objects.h"

enum profile_file { PROFILE_CREDENTIALS, PROFILE_CONFIG, PROFILE_FILES };

/* Where to find it, in terms that outlast a change of directory. */
struct profile_source {
    char *name;
    bool is_named;   /* by the user, so that it must exist */
    char *directory; /* the working directory at the start, or null */
    char *paths[PROFILE_FILES];
};

struct profile {
    const struct profile_source *source;
    struct buffer texts[PROFILE_FILES];
};

/* A variable's value without white space around it. It is empty if the variable is not set. */
struct slice environment_get(const char *name);

/* The source is to be freed even if this fails. */
int profile_source_find(struct profile_source *source);
void profile_source_free(struct profile_source *source);

/* Expands ~/, and makes the path absolute. Allocates, and may return null. */
char *profile_source_resolve(const struct profile_source *source, struct slice path);

/* A file that is absent counts as empty. The profile is to be freed even if this fails. */
int profile_read(const struct profile_source *source, struct profile *profile,
                 char cause[OBJECT_CAUSE_BYTES]);
void profile_free(struct profile *profile);

/* The part of reading that follows once the texts are there. */
int profile_check(const struct profile *profile, char cause[OBJECT_CAUSE_BYTES]);

/* A value is empty if it is not set. `parent` is the key that it lies within, or empty. The
 * credentials file overrides the config file. */
struct slice profile_get(const struct profile *profile, const char *parent, const char *key);
struct slice profile_get_from(const struct profile *profile, enum profile_file file,
                              const char *key);

/* A setting for S3 in the services section that the profile names. */
struct slice profile_get_service(const struct profile *profile, const char *key);

#endif
